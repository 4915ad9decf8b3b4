"""Converts and checks A, in whatever form it is given."""

from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.validation import Array, as_numbers, check_shape, working_dtype
from .._runtime.weights import check_weights
from .dense import dense_dictionary
from .dictionary import Dictionary, check_norms, is_safe
from .implicit import ImplicitMatrix, SparseMatrix
from .operators import N_PROBES, OperatorMatrix


class Converted:
    """A dictionary that keeps its own conversions, as `PreparedDictionary` does."""

    _source: Any

    def _form(self, target_dtype: np.dtype[Any]) -> Dictionary:
        raise NotImplementedError


def implicit_kind(A: Any) -> str | None:
    """The feature that a solver needs to take `A`, or None if it is dense."""
    if type(A) is np.ndarray:
        return None
    if isinstance(A, Converted):
        return implicit_kind(A._source)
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
    if hasattr(A, "rmatvec"):
        return _from_operator(A, working_dtype(np.dtype(A.dtype), target_dtype), column_norms)
    refuse_norms(column_norms)
    if type(A) is not np.ndarray:
        if isinstance(A, Converted):
            return A._form(target_dtype)
        if isinstance(A, Dictionary):
            return A
        if sparse.issparse(A):
            check_shape(A.shape, "A")
            A = SparseMatrix(A, working_dtype(A.dtype, target_dtype))
        if isinstance(A, ImplicitMatrix):
            return _from_implicit(A)
    matrix = as_numbers(A, "A")
    check_shape(matrix.shape, "A")
    return dense_dictionary(matrix, working_dtype(matrix.dtype, target_dtype), y)


def refuse_norms(column_norms: Any) -> None:
    if column_norms is not None:
        raise ValueError(
            "column_norms is only for operators; a matrix or a prepared dictionary has its own"
        )


def _from_implicit(matrix: ImplicitMatrix) -> Dictionary:
    norms = check_norms(matrix.column_norms())
    if isinstance(matrix, SparseMatrix) and not is_safe(norms[norms > 0], matrix.dtype).all():
        return Dictionary(matrix.with_unit_columns(norms), norms, unit=True)
    return Dictionary(matrix, norms)


def _from_operator(A: Any, dtype: np.dtype[Any], column_norms: Any) -> Dictionary:
    check_shape(tuple(A.shape), "A")
    operator = OperatorMatrix(A, dtype)
    operator.check()
    if column_norms is not None:
        return Dictionary(operator, check_weights(column_norms, "column_norms", A.shape[1]))
    # A solve goes on to measure a few times as many columns as it has probes.
    if min(operator.shape) <= 4 * N_PROBES:
        return _from_implicit(operator)
    norms, least_norms = operator.estimate_norms()
    return Dictionary(operator, check_norms(norms), least_norms=least_norms)
