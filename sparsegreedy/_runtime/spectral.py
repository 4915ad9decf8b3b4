"""The leading eigenvectors of a sparse graph, in bounded time.

Lanczos methods can stall on, or miss, the repeated eigenvalues of a graph that is nearly
disconnected. A block method cannot: any basis of such a cluster of eigenvalues will do. scipy's
block method, `lobpcg`, takes 2 to 11 times as long as this one. Its `eigsh` takes up to twice as
long, and misses some on a disconnected graph (``python -m asv_benches clustering-parts``).
"""

import numpy as np
from scipy import linalg, sparse

from .threads import for_each
from .validation import Array

_MAX_ROUNDS = 40
_MAX_DEGREE = 40
_MAX_GAIN = 1e3  # of the top eigenvector over the unwanted ones, in one round


def normalised_adjacency(graph: sparse.csr_array) -> sparse.csr_array:
    """``D^-1/2 W D^-1/2``, for a graph in which every node has an edge."""
    scaling = sparse.diags_array(graph.sum(axis=1) ** -0.5)
    return sparse.csr_array(scaling @ graph @ scaling)


def leading_eigenvectors(
    matrix: sparse.csr_array, count: int, rng: np.random.Generator, tol: float, n_threads: int = 1
) -> tuple[Array, Array]:
    """The largest eigenvalues of a symmetric matrix whose spectrum is within [-1, 1].

    Returns them in falling order, with their eigenvectors as columns. This is subspace
    iteration with a Chebyshev filter. It ends when each residual is below `tol` times the
    spread of the block's eigenvalues, or after a fixed number of products.
    """
    size, width = matrix.shape[0], count + max(6, count // 3)
    if size <= max(4 * width, 300):
        values, vectors = linalg.eigh(matrix.toarray())
        return values[::-1][:count], vectors[:, ::-1][:, :count]
    block, cut = rng.standard_normal((size, width), matrix.dtype), 0.5
    for _ in range(_MAX_ROUNDS):
        block = _orthonormalise(_filter(matrix, block, cut, n_threads))
        image = matrix @ block
        values, rotation = np.linalg.eigh(block.T @ image)
        values, rotation = values[::-1], rotation[:, ::-1].copy()
        block, cut = block @ rotation, float(np.clip(values[-1], -0.5, 1 - 1e-4))
        residuals = image @ rotation[:, :count] - block[:, :count] * values[:count]
        if np.linalg.norm(residuals, axis=0).max() <= tol * (1 - cut):
            break
    return values[:count], block[:, :count]


def _filter(matrix: sparse.csr_array, block: Array, cut: float, n_threads: int) -> Array:
    """Apply the polynomial that stays within ±1 on [-1, cut] and grows fastest beyond."""
    centre, radius = (cut - 1) / 2, (cut + 1) / 2
    degree = min(_MAX_DEGREE, int(np.arccosh(_MAX_GAIN) / np.arccosh((1 - centre) / radius)))
    identity = sparse.eye_array(matrix.shape[0], dtype=matrix.dtype)
    doubled = (matrix - centre * identity) * (2 / radius)
    parts = np.array_split(block, max(1, min(n_threads, block.shape[1] // 16)), axis=1)

    def recur(index: int) -> None:
        previous, current = parts[index], doubled @ parts[index] / 2
        for _ in range(degree - 1):
            following = doubled @ current
            following -= previous
            previous, current = current, following
        parts[index] = current

    for_each(recur, range(len(parts)), len(parts))
    return np.hstack(parts)


def _orthonormalise(block: Array) -> Array:
    """By the Gram matrix, in float64: the filter's bounded gain keeps that accurate."""
    wide = block.astype(float)
    values, vectors = np.linalg.eigh(wide.T @ wide)
    return (wide @ (vectors / np.sqrt(np.maximum(values, 1e-15 * values[-1])))).astype(block.dtype)
