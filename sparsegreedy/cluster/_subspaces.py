"""Moves the points that another cluster's subspace explains far better than their own."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from .._runtime.threads import for_each
from .._runtime.validation import Array

_MAX_PASSES = 5
# A point moves only if it is this many times further out in its own cluster.
_MARGIN = 2
_BLOCK_SIZE = 2**13


def reassign(
    points: Array, graph: sparse.csr_array, labels: Array, noise: float, n_threads: int
) -> Array:
    """New labels for unit `points`, whose `noise` is the length of a typical residual.

    Each cluster is a Gaussian about the origin, of which only directions are seen. A point
    is tried in the clusters that it has an edge to, and no cluster loses half its points.
    The label -1 stays.
    """
    if not (is_placed := labels >= 0).all():
        labels, graph = labels.copy(), graph[is_placed][:, is_placed]
        labels[is_placed] = reassign(points[is_placed], graph, labels[is_placed], noise, n_threads)
        return labels
    ridge = max(noise**2, 1e-6) / points.shape[1]
    for _ in range(_MAX_PASSES):
        members = sparse.csr_array(
            (np.ones(len(labels), graph.dtype), labels, np.arange(len(labels) + 1))
        )
        costs = _costs(
            points, labels, sparse.csc_array(graph @ members + members), ridge, n_threads
        )
        is_own = costs.col == labels[costs.row]
        gains = np.zeros(len(labels))
        gains[costs.row[is_own]] = costs.data[is_own]
        gains = gains[costs.row] - costs.data
        moves = np.flatnonzero(gains > np.log(_MARGIN))
        moves = moves[np.argsort(-gains[moves], kind="stable")]
        moves = moves[np.unique(costs.row[moves], return_index=True)[1]]  # each point's best
        sizes, sources = np.bincount(labels), labels[costs.row[moves]]
        moves = moves[(2 * np.bincount(sources, minlength=len(sizes)) < sizes)[sources]]
        labels = labels.copy()
        labels[costs.row[moves]] = costs.col[moves]
        if len(moves) <= len(labels) // 2000:
            break
    return labels


def _costs(
    points: Array, labels: Array, tried: sparse.csc_array, ridge: float, n_threads: int
) -> sparse.coo_array:
    """``log(xᵀ S⁻¹ x) + log(det S) / n_features`` for each point x and cluster of `tried`.

    That is the angular Gaussian's negative log-likelihood, in units of ``n_features / 2``. The
    cluster's scatter S leaves x out, or a small cluster would fit whatever it holds.
    """
    costs, n_features = np.empty(tried.nnz), points.shape[1]

    def fill(cluster: int) -> None:
        span = slice(tried.indptr[cluster], tried.indptr[cluster + 1])
        rows = tried.indices[span]
        is_member = labels[rows] == cluster
        scatter = np.count_nonzero(is_member) * ridge * np.eye(n_features)
        for block in _blocks(points, rows[is_member]):
            scatter += block.T @ block
        factor = linalg.cholesky(scatter)
        inverse = linalg.solve_triangular(factor, np.eye(n_features))
        squares = np.concatenate(
            [np.square(x @ inverse).sum(axis=1) for x in _blocks(points, rows)]
        )
        rest = np.where(is_member, np.maximum(1 - squares, 1e-12), 1)  # det S falls by this factor
        log_det = 2 * np.log(factor.diagonal()).sum() + np.log(rest)
        costs[span] = np.log(np.maximum(squares, 1e-300) / rest) + log_det / n_features

    for_each(fill, range(tried.shape[1]), n_threads)
    return sparse.csc_array((costs, tried.indices, tried.indptr), tried.shape).tocoo()


def _blocks(points: Array, rows: Array) -> Iterator[Array]:
    for first in range(0, len(rows), _BLOCK_SIZE):
        yield points[rows[first : first + _BLOCK_SIZE]].astype(float)
