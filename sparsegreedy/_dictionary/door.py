"""The one way in for A: it is converted, then checked."""

from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.validation import Array, as_numbers, check_finite, check_shape, working_dtype
from .dense import dense_dictionary
from .dictionary import Dictionary
from .implicit import ImplicitMatrix, SparseMatrix
from .operators import OperatorMatrix


def implicit_kind(A: Any) -> str | None:
    """The feature that a solver needs to take `A`, or None if it is dense."""
    if type(A) is np.ndarray:
        return None
    if isinstance(A, Dictionary):
        return implicit_kind(A.matrix)
    if hasattr(A, "rmatvec") or isinstance(A, OperatorMatrix):
        return "operator"
    return "sparse" if sparse.issparse(A) or isinstance(A, ImplicitMatrix) else None


def as_dictionary(
    A: Any, target_dtype: np.dtype[Any], column_norms: Any = None, y: Array | None = None
) -> Dictionary:
    """Check `A`, and promote it to the dtype that it shares with the targets.

    Naming the only target, `y`, saves a pass over a large matrix.
    """
    if isinstance(A, Dictionary):
        return A
    if isinstance(A, ImplicitMatrix):
        return Dictionary(A, A.column_norms())
    if hasattr(A, "rmatvec"):
        check_shape(tuple(A.shape), "A")
        operator = OperatorMatrix(A, working_dtype(np.dtype(A.dtype), target_dtype))
        if column_norms is None:
            return Dictionary(operator, operator.column_norms())
        return Dictionary(operator, _check_norms(column_norms, A.shape[1]))
    if column_norms is not None:
        raise ValueError("column_norms is only for operators; a matrix has its norms computed")
    if type(A) is not np.ndarray and sparse.issparse(A):
        check_shape(A.shape, "A")
        return as_dictionary(SparseMatrix(A, working_dtype(A.dtype, target_dtype)), target_dtype)
    matrix = as_numbers(A, "A")
    check_shape(matrix.shape, "A")
    return dense_dictionary(matrix, working_dtype(matrix.dtype, target_dtype), y)


def _check_norms(column_norms: Any, n_columns: int) -> Array:
    norms = as_numbers(column_norms, "column_norms")
    if norms.shape not in ((), (n_columns,)):
        raise ValueError(
            f"column_norms must be one number or of shape ({n_columns},), not {norms.shape}"
        )
    check_finite(norms, "column_norms")
    if norms.dtype.kind == "c" or (norms < 0).any():
        raise ValueError("column_norms must be real and not negative")
    return np.full(n_columns, norms, float)
