"""The lengths of dense samples, at any scale."""

import numpy as np

from .._runtime.validation import Array


def row_lengths(X: Array) -> Array:
    """``np.linalg.norm(X, axis=1)`` as float64, also where the squares are out of range."""
    with np.errstate(over="ignore", under="ignore"):
        lengths = np.sqrt(np.einsum("ij,ij->i", X, X)).astype(float)
        is_extreme = ~((lengths > 1e-12) & (lengths < 1e12))
        lengths[is_extreme] = np.hypot.reduce(X[is_extreme], axis=1, dtype=float, initial=0)
    return lengths
