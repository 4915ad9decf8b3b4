"""Cuts a weighted graph into clusters."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._runtime.spectral import leading_eigenvectors, normalised_adjacency
from .._runtime.validation import Array
from ._annealing import anneal

# Every start takes a few steps of k-means, and the most promising go on to the end.
_N_STARTS, _N_FINALISTS = 10, 3
_FIRST_STEPS, _MAX_STEPS = 3, 100
_EIGEN_TOLERANCE = 0.02
# A crumb is below this share of the mean cluster, and below this size.
_CRUMB_SHARE, _MAX_CRUMB = 0.05, 10


def find_cuts(
    graph: sparse.csr_array,
    sizes: Array,
    n_clusters: int,
    method: str,
    rng: np.random.Generator,
    n_threads: int,
) -> tuple[Array, list[Array]]:
    """The nodes that the graph can place, and one or more cuts of them, the best first.

    It cannot place nodes without edges, nor crumbs: components far smaller than a cluster. If
    more components remain than there are clusters, it places only the largest.
    """
    components = connected_components(graph, directed=False)[1]
    totals = np.bincount(components, sizes)
    is_kept = totals >= np.clip(_CRUMB_SHARE * totals.sum() / n_clusters, 2, _MAX_CRUMB)
    if np.count_nonzero(is_kept[components]) <= n_clusters:
        is_kept = totals >= 2
    if np.count_nonzero(is_kept) >= n_clusters:
        ranks = np.argsort(np.argsort(-totals, kind="stable"))[components]
        return np.flatnonzero(ranks < n_clusters), [ranks[ranks < n_clusters]]
    nodes = np.flatnonzero(is_kept[components])
    if len(nodes) <= n_clusters:  # too few to group
        nodes = np.sort(np.argsort(~is_kept[components], kind="stable")[:n_clusters])
        return nodes, [np.arange(len(nodes))]
    graph = subgraph(graph, nodes)
    adjacency = normalised_adjacency(graph)
    vectors = leading_eigenvectors(adjacency, n_clusters, rng, _EIGEN_TOLERANCE, n_threads)[1]
    vectors = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)
    labels = rank_by_size(_k_means(vectors, n_clusters, rng))
    if method == "spectral":
        return nodes, [labels]
    return nodes, [*anneal(graph, sizes[nodes], labels, method == "even", rng, n_threads), labels]


def subgraph(graph: sparse.csr_array, nodes: Array) -> sparse.csr_array:
    """Without a copy if the sorted `nodes` are all."""
    return graph if len(nodes) == graph.shape[0] else graph[nodes][:, nodes]


def rank_by_size(labels: Array) -> Array:
    """Number the groups from the largest down; of two alike, the first to appear is first."""
    _, firsts, groups, sizes = np.unique(labels, True, True, True)
    return np.argsort(np.lexsort((firsts, -sizes)))[groups]


def _k_means(points: Array, n_clusters: int, rng: np.random.Generator) -> Array:
    """The best of several runs of Lloyd's algorithm on unit vectors.

    scikit-learn's `KMeans` seeds one run at a time, and takes 3 to 10 times as long for ten
    runs that fit about as well (``python -m asv_benches clustering-parts``). It also uses OpenMP.
    """
    runs = [_lloyd(points, centres, _FIRST_STEPS) for centres in _seed(points, n_clusters, rng)]
    finalists = sorted(runs, key=lambda run: -run.explained)[:_N_FINALISTS]
    runs = [_lloyd(points, run.centres, _MAX_STEPS) for run in finalists]
    return max(runs, key=lambda run: run.explained).labels


def _seed(points: Array, n_clusters: int, rng: np.random.Generator) -> Array:
    """Greedy k-means++ for all starts at once, on a sample of the points."""
    points = points[rng.permutation(len(points))[: 500 + 15 * n_clusters]]
    columns, starts, n_trials = points.T.copy(), np.arange(_N_STARTS), 2 + int(np.log(n_clusters))
    centres = np.empty((_N_STARTS, n_clusters, points.shape[1]), points.dtype)
    distances = np.full((_N_STARTS, len(points)), 2, points.dtype)  # half the squared ones
    for cluster in range(n_clusters):
        totals = distances.cumsum(axis=1)
        draws = rng.random((_N_STARTS, n_trials), np.float32) * totals[:, -1:]
        trials = points[np.array(list(map(np.searchsorted, totals, draws)))]
        cosines = (np.vstack(trials) @ columns).reshape(_N_STARTS, n_trials, -1)
        nearer = np.minimum(np.abs(1 - cosines), distances[:, None])
        best = nearer.sum(axis=2).argmin(axis=1)
        centres[:, cluster], distances = trials[starts, best], nearer[starts, best]
    return centres


class _Run(NamedTuple):
    labels: Array
    centres: Array
    explained: float  # the total sum of squares less that within the clusters


def _lloyd(points: Array, centres: Array, max_steps: int) -> _Run:
    size, labels = len(points), np.full(len(points), -1)
    ones, offsets = np.ones(size, points.dtype), np.arange(size + 1)
    for _ in range(max_steps):
        closeness = points @ centres.T
        closeness -= np.square(centres).sum(axis=1) / 2
        previous, labels = labels, closeness.argmax(axis=1)
        counts = np.bincount(labels, minlength=len(centres))
        sums = sparse.csc_array((ones, labels, offsets), shape=(len(centres), size)) @ points
        centres = sums / np.maximum(counts, 1).astype(points.dtype)[:, None]
        if not counts.all():  # an empty cluster starts again at a badly served point
            worst = np.argsort(closeness.max(axis=1))[: np.count_nonzero(counts == 0)]
            centres[counts == 0] = points[worst]
        elif np.count_nonzero(labels != previous) <= size // 2000:
            break
    return _Run(labels, centres, float((sums * centres).sum()))
