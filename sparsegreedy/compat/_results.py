"""The engine's solutions in scikit-learn's shapes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._problem import BatchSolution, Outcomes
from .._runtime.config import block_length
from .._runtime.validation import Array

# From supports of shape (n_targets, size), the R of each one's QR factorisation.
Factoriser = Callable[[Array], Array]


def fill_coef(coef: Array, outcomes: Outcomes) -> Array:
    """`coef` is zero, and of shape (n_features, n_targets)."""
    targets = np.repeat(np.arange(len(outcomes.sizes)), outcomes.sizes)
    coef[outcomes.indices, targets] = _narrow(outcomes.values, coef.dtype)
    return coef


def coef_path(
    outcomes: Outcomes, shape: tuple[int, ...], dtype: Any, factorise: Factoriser
) -> Array:
    """The coefficients after each step, of shape (n_features, n_targets, n_steps).

    `shape` is that of the matrix which `factorise` reads. A path that ends early keeps its last
    coefficients.
    """
    (n_rows, n_features), sizes = shape, outcomes.sizes
    supports, values = BatchSolution(outcomes, n_features).to_padded()
    path = np.zeros((n_features, *supports.shape), dtype)
    for size in np.unique(sizes[sizes > 0]).tolist():
        alike, steps = np.flatnonzero(sizes == size), np.minimum(range(path.shape[2]), size - 1)
        count = block_length(len(alike), 24 * size * max(n_rows, len(steps)))
        for targets in np.split(alike, range(count, len(alike), count)):
            support = supports[targets, :size]
            triangles = factorise(support)
            # With z = R x, column i of R⁻¹ diag(z) is what step i adds to the coefficients.
            z = np.einsum("tij,tj->ti", triangles, values[targets, :size])
            coef = np.cumsum(np.linalg.inv(triangles) * z[:, None], axis=2)
            coef[:, :, -1] = values[targets, :size]
            path[support, targets[:, None]] = _narrow(coef[:, :, steps], path.dtype)
    return path


def factorise_columns(X: Array, supports: Array) -> Array:
    return np.asarray(np.linalg.qr(X.T[supports].astype(float).swapaxes(1, 2), mode="r"))


def factorise_gram(gram: Array, supports: Array) -> Array:
    # The lower triangles hold the entries that the solve has read.
    blocks, size = gram[supports[:, None], supports[:, :, None]].astype(float), supports.shape[1]
    # Raising the diagonal by the factorisation's own rounding error keeps every pivot positive.
    blocks[:, range(size), range(size)] *= 1 + size * np.finfo(float).eps
    return np.linalg.cholesky(blocks).swapaxes(1, 2)


def count_steps(sizes: Array) -> int | list[int]:
    """scikit-learn's ``n_iter``: a list only for several targets."""
    return int(sizes[0]) if len(sizes) == 1 else sizes.tolist()


def _narrow(values: Array, dtype: np.dtype[Any]) -> Array:
    if dtype.itemsize < values.itemsize and np.abs(values).max(initial=0) > np.finfo(dtype).max:
        raise ValueError(f"the coefficients are too large for {dtype}; give the data as float64")
    return values
