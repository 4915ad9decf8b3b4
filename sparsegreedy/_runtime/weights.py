"""The check on weights and lengths, which are given for all at once or one by one."""

from typing import Any

import numpy as np

from .validation import Array, as_finite, as_numbers


def check_weights(value: Any, name: str, length: int) -> Array:
    """One number or `length` of them, none negative, as a new vector of float64."""
    weights = as_numbers(value, name)
    if weights.shape not in ((), (length,)):
        raise ValueError(
            f"{name} must have shape ({length},) or be one number, not {weights.shape}"
        )
    if weights.dtype.kind == "c" or (weights < 0).any():
        raise ValueError(f"{name} must be real and not negative")
    return as_finite(np.broadcast_to(weights, length), name, np.dtype(float))


def zero_weights(sample_weight: Any) -> Array | None:
    """Which rows have a weight of zero, or None if none has. `check_weights` comes later."""
    if sample_weight is None:
        return None
    is_zero = as_numbers(sample_weight, "sample_weight") == 0
    return is_zero if is_zero.ndim == 1 and is_zero.any() else None
