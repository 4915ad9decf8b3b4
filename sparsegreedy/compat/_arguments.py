"""Checks on arguments. They cost far less than scikit-learn's, which outlast a small solve."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.validation import Array, as_numbers, check_finite, check_flag, check_shape
from .._tables import Labels, from_tensor, is_reordering
from .._warnings import warn


class ArgumentError(ValueError, TypeError):
    """A script may catch either, as with scikit-learn's ``InvalidParameterError``."""


def checked(check: Callable[..., Any], value: Any, name: str, *limits: Any) -> Any:
    try:
        return check(value, name, *limits)
    except (TypeError, ValueError) as error:
        raise ArgumentError(str(error)) from None


def as_floats(value: Any, name: str) -> Array:
    """A dense array of float32 or float64, without a copy where it is one already."""
    array = as_numbers(require_dense(value, name), name)
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must be real; `Solver` takes it")
    return array.astype(np.float32 if array.dtype.char == "f" else float, copy=False)


def as_matrix(value: Any, name: str) -> Array:
    matrix = as_floats(value, name)
    check_shape(matrix.shape, name)
    return matrix


def as_targets(value: Any, name: str, n_rows: int, other: str) -> Array:
    """A target a column. `other` is the matrix whose rows they must match."""
    targets = as_floats(value, name)
    if targets.ndim not in (1, 2) or len(targets) != n_rows or not targets.size:
        raise ValueError(
            f"{name} has shape {targets.shape}, but {other} has {n_rows} rows, so it must be "
            f"({n_rows},) or ({n_rows}, n_targets)"
        )
    return targets.reshape(n_rows, -1)


def as_gram(value: Any, name: str) -> Array:
    """In C order. Since it must be symmetric, its transpose will do."""
    gram = as_matrix(value, name)
    if gram.shape[0] != gram.shape[1]:
        raise ValueError(f"{name} must be square, as X.T @ X is, but has shape {gram.shape}")
    return np.require(gram.T if gram.flags.f_contiguous else gram, requirements=("C", "A"))


def require_dense(value: Any, name: str) -> Any:
    value = from_tensor(value, name)
    if sparse.issparse(value):
        raise ArgumentError(
            f"Sparse data was passed for {name}, but dense data is required, as in scikit-learn. "
            "Use its toarray(), or `Solver` and `GreedyRegressor`, which take it as it is"
        )
    return value


def warn_of_order(found: Labels | None, wanted: Labels | None, name: str, other: str) -> None:
    """scikit-learn pairs by position, whatever the labels say."""
    if is_reordering(found, wanted):
        warn(
            f"{name} has the labels of {other} in another order. They are paired by position, as "
            f"in scikit-learn; to say that this is right, pass {name} as an array"
        )


def check_flags(**flags: Any) -> None:
    for name, value in flags.items():
        checked(check_flag, value, name)


def is_precomputed(precompute: Any, X: Array) -> bool:
    """Whether scikit-learn would use the Gram matrix. Its dtypes and warnings depend on that."""
    if isinstance(precompute, bool | np.bool_):
        return bool(precompute)
    if not (isinstance(precompute, str) and precompute == "auto"):
        raise ArgumentError(f"precompute must be True, False or 'auto', not {precompute!r}")
    return X.shape[0] > X.shape[1]


@contextmanager
def naming_missing_values(**arrays: Array) -> Iterator[None]:
    """The engine finds NaN as it reads, but would speak of its own A and Y."""
    try:
        yield
    except ValueError:
        try:
            for name, array in arrays.items():
                check_finite(array, name)
        except ValueError as error:
            raise error from None
        raise
