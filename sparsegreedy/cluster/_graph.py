"""Turns the codes into the weighted graph that is cut."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.validation import Array
from ._coding import Cell, Coder, as_shares
from ._embedding import unit_rows
from ._neighbours import nearest

# An edge that is this many times its point's residual counts half.
_NOISE_FACTOR = 3
_N_NEIGHBOURS = 8
# The most weight that each further kind of edge has, beside the codes' 1.
_NEAR_WEIGHT, _FAR_WEIGHT = 0.5, 0.3
# Added to the variances that the metric divides by, as a share of their mean.
_METRIC_RIDGE = 0.3
_METRIC_SAMPLES = 5000
_FAR_ATOMS_PER_CLUSTER = 32
# A code with a residual above this does not show a subspace.
_MAX_FAR_RESIDUAL = 0.05


def code_edges(shares: sparse.csr_array, residuals: Array) -> sparse.csr_array:
    """A coefficient below its point's residual mostly fits noise, and is discounted."""
    edges = sparse.csr_array(shares, dtype=float, copy=True)
    edges.eliminate_zeros()
    floors = _NOISE_FACTOR * np.repeat(residuals, np.diff(edges.indptr))
    edges.data = edges.data**2 / (edges.data + floors)
    return edges


def looseness(edges: sparse.csr_array, sketch: Array, residuals: Array) -> float:
    """A typical code's residual over that of its strongest atom alone, up to 1.

    It is small if the points truly lie on subspaces, and large if they only lie close.
    """
    return min(1.0, float(np.median(residuals / _distance_to_atoms(sketch, edges))))


def near_edges(
    edges: sparse.csr_array,
    sketch: Array,
    looseness: float,
    rng: np.random.Generator,
    n_threads: int,
) -> sparse.csr_array:
    """Edges to each point's nearest neighbours, in a metric that is learnt from the codes."""
    size, count = len(sketch), min(_N_NEIGHBOURS, len(sketch) - 2)
    if count < 1 or not edges.nnz:
        return sparse.csr_array(edges.shape)
    sample = np.sort(rng.permutation(size)[:_METRIC_SAMPLES])
    others, closeness = nearest(_in_learnt_metric(sketch, edges, sample), count + 1, rng, n_threads)
    excess = closeness[:, :1] - closeness
    weights = np.exp(-2 * excess[:, :-1] / (excess[:, -1:] + 1e-9))
    is_coded = np.diff(edges.indptr) > 0  # any other point is orthogonal to all
    weights *= is_coded[:, None] & is_coded[others[:, :-1]] & (closeness[:, :-1] > 1e-3)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1)
    weights *= _NEAR_WEIGHT * edges.sum() / size * looseness**2
    starts = np.arange(0, weights.size + 1, count)
    return sparse.csr_array((weights.ravel(), others[:, :-1].ravel(), starts), edges.shape)


def _in_learnt_metric(sketch: Array, edges: sparse.csr_array, sample: Array) -> Array:
    """Shrink the directions in which linked points differ, such as a face's lighting."""
    links = edges[sample].tocoo()
    n_drawn = min(links.nnz, 4 * _METRIC_SAMPLES)
    strongest = np.argpartition(links.data, -n_drawn)[links.nnz - n_drawn :]
    first, second = sketch[sample[links.row[strongest]]], sketch[links.col[strongest]]
    steps = first - np.sign(np.einsum("ij,ij->i", first, second))[:, None] * second
    steps *= np.sqrt(links.data[strongest, None])
    variances, axes = np.linalg.eigh((steps.T @ steps).astype(float))
    metric = axes / np.sqrt(variances + _METRIC_RIDGE * variances.mean() + 1e-30)
    # A direction that all points share would leave their cosines too close to 1 for float32.
    mapped = sketch[sample] @ metric
    energies, axes = np.linalg.eigh(mapped.T @ mapped)
    if len(energies) > 1 and energies[-1] > 9 * energies[-2] > 0:
        axes[:, -1] *= 3 * np.sqrt(energies[-2] / energies[-1])
    return unit_rows(sketch @ (metric @ axes).astype(np.float32))


def _distance_to_atoms(sketch: Array, edges: sparse.csr_array) -> Array:
    """The residual that each point's strongest atom would leave on its own."""
    strongest, is_coded = np.arange(len(sketch)), np.diff(edges.indptr) > 0
    peaks = np.maximum.reduceat(edges.data, edges.indptr[:-1][is_coded])
    places = np.flatnonzero(edges.data == np.repeat(peaks, np.diff(edges.indptr)[is_coded]))
    strongest[is_coded] = edges.indices[
        places[np.searchsorted(places, edges.indptr[:-1][is_coded])]
    ]
    cosines = np.einsum("ij,ij->i", sketch, sketch[strongest])
    return np.sqrt(np.maximum(1 - cosines**2, 1e-7))


def far_edges(
    coder: Coder,
    points: Any,
    leaders: Array,
    sketch: Array,
    residuals: Array,
    n_clusters: int,
    rng: np.random.Generator,
) -> sparse.csr_array:
    """Edges from the codes on a small random dictionary, where those are nearly as good.

    Among many points of a plane each is coded by its next neighbours, and the graph becomes a
    thin ring. Distant points of the plane code it just as well, which no other points do.
    `sketch`, `residuals` and the result have a row for each of the `leaders` among the points.
    """
    size = len(leaders)
    rows = np.flatnonzero(residuals < _MAX_FAR_RESIDUAL)
    n_atoms = min(_FAR_ATOMS_PER_CLUSTER * n_clusters, size // 4)
    if not len(rows) or n_atoms < 2 * n_clusters:
        return sparse.csr_array((size, size))
    cell = Cell(leaders[rows], leaders[rows], np.sort(rng.choice(leaders, n_atoms, replace=False)))
    codes, far_residuals = replace(coder, progress=False).code_cell(points, cell)
    place = sparse.eye_array(size, format="csr")[rows].T
    edges = sparse.csr_array(place @ code_edges(as_shares(codes), far_residuals)[:, leaders])
    floor = np.sqrt(np.finfo(points.dtype).eps) / 10
    limits = np.minimum(2 * residuals + floor, _distance_to_atoms(sketch, edges) / 4)
    is_good = place @ (far_residuals <= limits[rows])
    return sparse.diags_array(_FAR_WEIGHT * is_good) @ edges


def line_sizes(n_copies: Array, residuals: Array) -> Array:
    """The copies of each point that is a line of its own, and 1 for any other point.

    Twins that the others code as well as usual are repeats within a cluster, and count once.
    """
    usual = np.quantile(residuals, 0.9, method="lower")
    is_rare = n_copies > 2 * np.median(n_copies)
    return np.where(is_rare & (residuals > usual), n_copies / np.median(n_copies), 1.0)


def symmetric(edges: sparse.csr_array, sizes: Array) -> sparse.csr_array:
    """The undirected graph. A node's further copies are linked to it, which makes a loop."""
    graph = edges + edges.T
    if (sizes > 1).any():
        graph = graph + sparse.diags_array((sizes - 1) * (graph.sum() / len(sizes) or 1.0))
    graph = sparse.csr_array(graph, dtype=np.float32)
    graph.data[graph.data < 1e-20] = 0  # their products would underflow
    graph.eliminate_zeros()
    return graph
