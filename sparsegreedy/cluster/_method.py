"""The steps from distinct unit points to their codes and labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._runtime.parallel import count_workers
from .._runtime.threads import single_threaded_blas
from .._runtime.validation import Array
from . import _graph, _neighbours
from ._coding import Coder, Codes, Dictionaries, consensus
from ._partition import find_cuts, subgraph
from ._subspaces import Subspaces

# Up to this many points, one dictionary of them all takes about as long as bounded ones.
_MAX_WHOLE = 3000
_MIN_DICTIONARY, _ATOMS_PER_CLUSTER = 768, 64
# Subspaces among few features overlap, and only a large dictionary tells them apart; it is cheap.
_FEW_FEATURES, _MIN_NARROW_DICTIONARY = 16, 6000
# Points that are less loose than this, such as motion tracks, truly lie on subspaces, and their
# cut needs no preference for even sizes. Images, speech and spectra are looser.
_MAX_TIGHT = 0.35
# Strays are labelled by at most this many points, as their number has no bound.
_MAX_VOTERS = 20_000


@dataclass
class Method:
    """The estimator's options, checked."""

    coder: Coder
    n_clusters: int
    n_subsamples: int | None
    dropout: float
    dictionary_size: int | str | None
    assign_labels: str
    rng: np.random.Generator

    def run(self, points: Any, n_copies: Array) -> tuple[Codes, Array]:
        """`n_copies` counts the samples that each point stands for.

        A point that is orthogonal to every cluster gets the label -1.
        """
        size, n_threads = points.shape[0], count_workers(self.coder.n_jobs)
        max_size = self._max_size(*points.shape)
        with single_threaded_blas():
            # A tight group that is a quarter of a mean cluster may be a cluster itself.
            max_twins = size // (4 * self.n_clusters)
            owners = _neighbours.near_twins(points, max_twins, self.rng, n_threads)
            is_plain = self.assign_labels == "spectral" and max_size is None
            sketch = None if is_plain or not size else _neighbours.sketch(points, self.rng)
            dictionaries = Dictionaries(owners, sketch, max_size, self.rng, self.coder.n_jobs)
            n_subsamples = self.n_subsamples or self._default_subsamples(size, max_size)
            codes = consensus(self.coder, points, dictionaries, n_subsamples, self.dropout)
            if not size:
                return codes, np.zeros(0, np.intp)
            leaders, n_copies = dictionaries.leaders, np.bincount(owners, n_copies)
            sketch = None if sketch is None else sketch[leaders]
            labels = self._label(points, leaders, n_copies[leaders], sketch, codes)
        return codes, labels[np.searchsorted(leaders, owners)]

    def _max_size(self, size: int, n_features: int) -> int | None:
        """The bound on a dictionary, or None if it holds all the points."""
        bound = self.dictionary_size
        if isinstance(bound, str):
            least = _MIN_NARROW_DICTIONARY if n_features <= _FEW_FEATURES else _MIN_DICTIONARY
            bound = max(least, _ATOMS_PER_CLUSTER * self.n_clusters)
            return bound if size > max(bound, _MAX_WHOLE) else None
        return bound if bound is not None and size > bound else None

    @staticmethod
    def _default_subsamples(size: int, max_size: int | None) -> int:
        if max_size is None:
            return int(np.clip(round(8e8 / max(size, 1) ** 2), 1, 8))
        return int(np.clip(round(3e4 / size), 2, 8))

    def _label(
        self, points: Any, leaders: Array, n_copies: Array, sketch: Array | None, codes: Codes
    ) -> Array:
        """The labels of the `leaders`, for which `n_copies` and `sketch` have a row each."""
        rng, n_threads = self.rng, count_workers(self.coder.n_jobs)
        residuals = codes.residuals[leaders]
        edges = _graph.code_edges(subgraph(codes.shares, leaders), residuals)
        if (method := self.assign_labels) == "spectral":
            sketch = None
        if sketch is not None:
            looseness = _graph.looseness(edges, sketch, residuals)
            near = _graph.near_edges(edges, sketch, looseness, rng, n_threads)
            far = _graph.far_edges(
                self.coder, points, leaders, sketch, residuals, self.n_clusters, rng
            )
            edges = edges + near + far
            method = "uneven" if looseness < _MAX_TIGHT else method
        sizes = _graph.line_sizes(n_copies, residuals)
        graph = _graph.symmetric(edges, sizes)
        nodes, cuts = find_cuts(graph, sizes, self.n_clusters, method, rng, n_threads)
        labels = np.full(len(leaders), -1)
        if sketch is None:
            labels[nodes] = cuts[0]
        else:
            noise = float(np.median(residuals))
            labels[nodes] = Subspaces(
                sketch[nodes], subgraph(graph, nodes), noise, n_threads
            ).settle(cuts)
        if len(nodes) < len(leaders):
            self._adopt_strays(points, leaders, graph, labels)
        return labels

    def _adopt_strays(
        self, points: Any, leaders: Array, graph: sparse.csr_array, labels: Array
    ) -> None:
        """Give each component without a label the one that its points' codes use most, if any."""
        strays = np.flatnonzero(labels < 0)
        voters = np.sort(self.rng.permutation(np.flatnonzero(labels >= 0))[:_MAX_VOTERS])
        each = vote(self.coder, points[leaders[voters]], labels[voters], points[leaders[strays]])
        n_components, components = connected_components(subgraph(graph, strays), directed=False)
        votes = np.zeros((n_components, each.shape[1]))
        np.add.at(votes, components, each)
        labels[strays] = np.where(votes.any(axis=1), votes.argmax(axis=1), -1)[components]


def vote(coder: Coder, points: Any, labels: Array, samples: Any) -> Array:
    """The l1 norm of each sample's code on each cluster."""
    if not len(labels):
        return np.zeros((samples.shape[0], 1))
    members = sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), labels)))
    return (abs(coder.code(points, samples)[0]) @ members).toarray()
