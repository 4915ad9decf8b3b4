"""The matrix A of a problem, checked and with its column norms."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ._implicit import ImplicitMatrix, OperatorMatrix, SparseMatrix
from ._kernels import engine_for
from ._threads import count_threads
from ._validation import Array, as_numbers, check_finite, check_shape, working_dtype

# Reading this much takes several times as long as starting a thread.
_THREAD_BYTES = 2**23
_PROBE_BYTES = 2**20


class Dictionary(NamedTuple):
    matrix: Array | ImplicitMatrix  # an array is contiguous, in C or Fortran order
    norms: Array  # of the caller's columns, in float64
    unit: bool = False  # `matrix` is divided by them already
    offsets: Array | None = None  # A is `matrix` less these, one for each column
    probe: tuple[Array, Array] | None = None  # a target y and Aᴴy, from the same pass as the norms

    @property
    def shape(self) -> tuple[int, ...]:
        return self.matrix.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.matrix.dtype

    def unit_columns(self) -> Array:
        """The dense matrix in Fortran order, each column of length 1 or 0."""
        assert isinstance(self.matrix, np.ndarray)
        if self.unit:
            return np.asfortranarray(self.matrix)
        matrix = self.matrix if self.offsets is None else self.matrix - self.offsets
        return np.multiply(matrix, _inverse(self.norms, self.dtype), order="F")

    def columns(self, indices: Array) -> Array:
        """Some columns, none of them zero, dense and of length 1."""
        if isinstance(self.matrix, np.ndarray):
            chosen = self.matrix[:, indices] - (
                0 if self.offsets is None else self.offsets[indices]
            )
        else:
            chosen = np.array([self.matrix.column(j) for j in indices]).reshape(-1, self.shape[0]).T
        return chosen if self.unit else chosen / self.norms[indices]


def implicit_kind(A: Any) -> str | None:
    """What to call `A` in an error message, or None if it is dense."""
    if hasattr(A, "rmatvec"):
        return "an operator"
    return "a sparse matrix" if sparse.issparse(A) or isinstance(A, ImplicitMatrix) else None


def as_dictionary(
    A: Any, target_dtype: np.dtype[Any], column_norms: Any = None, y: Array | None = None
) -> Dictionary:
    """Check `A`, and promote it to the dtype that it shares with the targets.

    Naming the only target, `y`, saves a pass over a large matrix.
    """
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
    return _dense(matrix, working_dtype(matrix.dtype, target_dtype), y)


def centre_without_copy(matrix: Array) -> Dictionary | None:
    """A large matrix less its column means, or None unless that is safe to leave implicit."""
    flags = matrix.flags
    if matrix.dtype != float or matrix.nbytes <= _PROBE_BYTES or not (flags.forc and flags.aligned):
        return None
    norms, all_safe, sums = _norms(matrix, np.ones(len(matrix)))
    if not all_safe:
        return None
    squares = norms**2 - sums**2 / len(matrix)
    if (squares < 0.05 * norms**2).any():  # more than a digit would cancel
        return None
    return Dictionary(matrix, np.sqrt(squares), offsets=sums / len(matrix))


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


def _dense(matrix: Array, dtype: np.dtype[Any], y: Array | None) -> Dictionary:
    flags = matrix.flags
    if matrix.dtype != dtype or not (flags.forc and flags.aligned):
        matrix = np.array(matrix, dtype, order="K")
    pays = matrix.nbytes > _PROBE_BYTES and dtype.kind == "f"
    y = np.array(y, dtype).ravel() if pays and y is not None and y.size == len(matrix) else None
    norms, all_safe, products = _norms(matrix, y)
    if all_safe:
        return Dictionary(matrix, norms, probe=None if y is None else (y, products))
    limit = 1e12 if dtype.char in "fF" else 1e100
    unsafe = np.flatnonzero(~((1 / limit < norms) & (norms < limit)))
    if not any(matrix[:, part].any() for part in np.array_split(unsafe, len(unsafe) // 64 + 1)):
        return Dictionary(matrix, norms)  # they are only zero columns
    check_finite(matrix, "A")
    # Squares overflow or underflow, so work on a copy with unit columns.
    largest = np.abs(matrix).max(axis=0)
    largest[largest == 0] = 1
    matrix = np.divide(matrix, largest, order="F")
    norms = _norms(matrix, None)[0]
    matrix *= _inverse(norms, dtype)
    return Dictionary(matrix, norms * largest, unit=True)


def _norms(matrix: Array, y: Array | None) -> tuple[Array, bool, Any]:
    """The column norms, whether all are finite and far from the dtype's limits, and Aᴴy."""
    engine = engine_for(matrix.dtype)
    with engine.Crew(count_threads(matrix.nbytes // _THREAD_BYTES)) as crew:
        return engine.column_norms(matrix, crew, y)


def _inverse(norms: Array, dtype: np.dtype[Any]) -> Array:
    inverse = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    return inverse.astype(np.finfo(dtype).dtype)
