"""Checks a cut against the subspaces of its clusters.

Each cluster is taken for a Gaussian about the origin, of which only the directions are seen.
Most real data fit that loosely, so it overrules the graph only on strong evidence.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse, special

from .._runtime.threads import for_each
from .._runtime.validation import Array

_MAX_PASSES = 5
# A point moves only if it lies this many times further out in its own cluster, in squares.
_MARGIN = 2
_BLOCK_SIZE = 2**13


@dataclass
class Subspaces:
    points: Array  # of length 1
    graph: sparse.csr_array
    noise: float  # the length of a typical residual
    n_threads: int

    def settle(self, cuts: list[Array]) -> Array:
        """The first of the `cuts`, corrected; or the likeliest, if that one halves a subspace."""
        labels = self._reassign(cuts[0])
        if len(cuts) == 1 or self._halves(labels) is None:
            return labels
        cuts = [labels, *map(self._reassign, cuts[1:])]
        return min([*cuts, *map(self._rejoin, cuts)], key=self._total_cost)

    def _rejoin(self, labels: Array) -> Array:
        """Join a subspace's halves, and give the free label to the points that fit nowhere."""
        if (halves := self._halves(labels)) is None:
            return labels
        costs = self._costs(labels, _members(labels)).sum(axis=1)
        joined = np.where(labels == halves[1], halves[0], labels)
        joined[costs > np.median(costs) + np.log(_MARGIN)] = halves[1]
        return self._reassign(joined) if len(set(joined)) == len(set(labels)) else labels

    def _reassign(self, labels: Array) -> Array:
        """Try each point in the clusters that it has an edge to. No cluster loses half."""
        labels = labels.copy()
        for _ in range(_MAX_PASSES):
            members = _members(labels)
            costs = self._costs(labels, self.graph @ members + members)
            is_own, own_costs = costs.col == labels[costs.row], np.zeros(len(labels))
            own_costs[costs.row[is_own]] = costs.data[is_own]
            gains = own_costs[costs.row] - costs.data
            moves = np.flatnonzero(gains > np.log(_MARGIN))
            moves = moves[np.argsort(-gains[moves], kind="stable")]
            moves = moves[np.unique(costs.row[moves], return_index=True)[1]]  # each point's best
            sizes, sources = np.bincount(labels), labels[costs.row[moves]]
            moves = moves[(2 * np.bincount(sources, minlength=len(sizes)) < sizes)[sources]]
            labels[costs.row[moves]] = costs.col[moves]
            if len(moves) <= len(labels) // 2000:
                break
        return labels

    def _halves(self, labels: Array) -> tuple[int, int] | None:
        """A cluster and the one that it is most linked to, if they are likelier as one."""
        members, sizes = _members(labels), np.bincount(labels)
        links = (members.T @ (self.graph @ members)).toarray()
        np.fill_diagonal(links, 0)
        scatters = [self._scatter(np.flatnonzero(labels == label)) for label in range(len(sizes))]

        def cost(*clusters: int) -> float:
            size, scatter = sizes[list(clusters)].sum(), sum(scatters[i] for i in clusters)
            return float(size * (np.linalg.slogdet(scatter / size)[1] / 2 - np.log(size)))

        for first, second in enumerate(links.argmax(axis=1)):
            if links[first, second] and cost(first, second) < cost(first) + cost(second):
                return first, second
        return None

    def _total_cost(self, labels: Array) -> float:
        """The negative log-likelihood of the points and their labels, but for a constant."""
        fit = self._costs(labels, _members(labels)).sum() * self.points.shape[1] / 2
        return float(fit + special.entr(np.bincount(labels)).sum())

    def _costs(self, labels: Array, pattern: sparse.csr_array) -> sparse.coo_array:
        """``log(xᵀ S⁻¹ x) + log(det S) / n_features`` for each point and cluster in `pattern`.

        That is the negative log-likelihood, in units of ``n_features / 2``. The cluster's
        scatter S leaves x out, or a small cluster would fit whatever it holds.
        """
        tried, n_features = sparse.csc_array(pattern), self.points.shape[1]
        costs = np.empty(tried.nnz)

        def fill(cluster: int) -> None:
            span = slice(tried.indptr[cluster], tried.indptr[cluster + 1])
            rows = tried.indices[span]
            is_member = labels[rows] == cluster
            factor = linalg.cholesky(self._scatter(rows[is_member]))
            inverse = linalg.solve_triangular(factor, np.eye(n_features))
            squares = np.hstack([np.square(x @ inverse).sum(axis=1) for x in self._blocks(rows)])
            rest = np.where(is_member, np.maximum(1 - squares, 1e-12), 1)  # of det S, without x
            log_det = 2 * np.log(factor.diagonal()).sum() + np.log(rest)
            costs[span] = np.log(np.maximum(squares, 1e-300) / rest) + log_det / n_features

        for_each(fill, range(tried.shape[1]), self.n_threads)
        return sparse.csc_array((costs, tried.indices, tried.indptr), tried.shape).tocoo()

    def _scatter(self, rows: Array) -> Array:
        n_features = self.points.shape[1]
        ridge = len(rows) * max(self.noise**2, 1e-6) / n_features * np.eye(n_features)
        return sum((block.T @ block for block in self._blocks(rows)), ridge)

    def _blocks(self, rows: Array) -> Iterator[Array]:
        for first in range(0, len(rows), _BLOCK_SIZE):
            yield self.points[rows[first : first + _BLOCK_SIZE]].astype(float)


def _members(labels: Array) -> sparse.csr_array:
    """A row for each point, with a 1 in its cluster's column."""
    return sparse.csr_array((np.ones(len(labels), np.float32), labels, np.arange(len(labels) + 1)))
