"""Sparse matrices and operators, reduced to the three things that the engine asks for."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ._validation import Array, check_finite


class ImplicitMatrix(ABC):
    """A matrix that is never stored dense."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @abstractmethod
    def column(self, j: int) -> Array:
        """``A[:, j]``"""

    @abstractmethod
    def correlate(self, vectors: Array) -> Array:
        """``A.conj().T @ vectors``, for a 2-dimensional `vectors`."""

    @abstractmethod
    def column_norms(self) -> Array:
        """``np.linalg.norm(A, axis=0)``, in float64."""


class SparseMatrix(ImplicitMatrix):
    def __init__(self, matrix: Any, dtype: np.dtype[Any]) -> None:
        self.shape, self.dtype = matrix.shape, dtype
        self.matrix = sparse.csc_array(matrix)
        if not self.matrix.has_canonical_format:
            self.matrix = self.matrix.copy()
            self.matrix.sum_duplicates()
        self.matrix = self.matrix.astype(dtype, copy=False)
        check_finite(self.matrix.data, "A")
        self.adjoint = self.matrix.T.conj(copy=False)

    def column(self, j: int) -> Array:
        entries = slice(*self.matrix.indptr[j : j + 2])
        column = np.zeros(self.shape[0], self.dtype)
        column[self.matrix.indices[entries]] = self.matrix.data[entries]
        return column

    def correlate(self, vectors: Array) -> Array:
        return self.adjoint @ vectors

    def column_norms(self) -> Array:
        counts = np.diff(self.matrix.indptr)
        starts = self.matrix.indptr[:-1][counts > 0]
        norms = np.zeros(self.shape[1])
        if starts.size:
            sizes = np.abs(self.matrix.data).astype(float, copy=False)
            # Dividing by each column's largest entry keeps the squares in range.
            largest = np.maximum(np.maximum.reduceat(sizes, starts), np.finfo(float).tiny)
            sizes /= np.repeat(largest, counts[counts > 0])
            norms[counts > 0] = largest * np.sqrt(np.add.reduceat(sizes * sizes, starts))
        return norms


class CentredMatrix(ImplicitMatrix):
    """``sqrt(weights)[:, None] * (X - mean)`` for a real sparse X and its weighted mean."""

    def __init__(self, X: Any, weights: Array) -> None:
        self.shape, self.dtype, self.weights = X.shape, X.dtype, weights
        self.roots = np.sqrt(weights).astype(X.dtype)
        self.shifted = SparseMatrix(sparse.csc_array(X, copy=True), X.dtype)
        matrix = self.shifted.matrix
        self.counts = np.diff(matrix.indptr)
        # A full column may be far from zero, and can be shifted without filling anything in.
        is_full, shift = self.counts == X.shape[0], np.zeros(X.shape[1], X.dtype)
        shift[is_full] = matrix.data[matrix.indptr[:-1][is_full]]
        matrix.data -= np.repeat(shift, self.counts)
        self.rest = weights @ matrix / weights.sum()
        self.mean = shift + self.rest

    def column(self, j: int) -> Array:
        return self.roots * (self.shifted.column(j) - self.rest[j])

    def correlate(self, vectors: Array) -> Array:
        weighted = self.roots[:, None] * vectors
        return self.shifted.correlate(weighted) - np.outer(self.rest, weighted.sum(axis=0))

    def column_norms(self) -> Array:
        matrix, n_columns = self.shifted.matrix, self.shape[1]
        owners, weights = np.repeat(np.arange(n_columns), self.counts), self.weights[matrix.indices]
        stored = np.bincount(owners, weights * (matrix.data - self.rest[owners]) ** 2, n_columns)
        unstored = np.maximum(self.weights.sum() - np.bincount(owners, weights, n_columns), 0)
        return np.sqrt(stored + (self.counts < self.shape[0]) * unstored * self.rest**2)


class OperatorMatrix(ImplicitMatrix):
    """A scipy ``LinearOperator`` or a PyLops operator.

    It is given flat vectors, one at a time. scipy's ``rmatmat`` would pass columns of shape
    (n, 1), which a function built on an FFT silently transforms along the wrong axis.
    """

    def __init__(self, operator: Any, dtype: np.dtype[Any]) -> None:
        self.operator, self.shape, self.dtype = operator, tuple(map(int, operator.shape)), dtype
        self.is_real = np.dtype(operator.dtype).kind != "c"

    def column(self, j: int) -> Array:
        return self._apply(self.operator.matvec, self._unit_vector(j, self.shape[1]))

    def correlate(self, vectors: Array) -> Array:
        return np.stack([self._adjoint(vector) for vector in np.ascontiguousarray(vectors.T)]).T

    def column_norms(self) -> Array:
        """Takes min(n, m) products: the columns one by one, or the rows if they are fewer."""
        n_rows, n_columns = self.shape
        if n_columns <= n_rows:
            return np.array([np.sqrt(_squares(self.column(j)).sum()) for j in range(n_columns)])
        squares = np.zeros(n_columns)
        for i in range(n_rows):
            squares += _squares(self._adjoint(self._unit_vector(i, n_rows)))
        return np.sqrt(squares)

    def _adjoint(self, vector: Array) -> Array:
        if self.is_real and vector.dtype.kind == "c":  # a real operator may discard the rest
            return self._adjoint(vector.real.copy()) + 1j * self._adjoint(vector.imag.copy())
        try:
            return self._apply(self.operator.rmatvec, vector)
        except NotImplementedError:
            raise TypeError("A is an operator without an adjoint; define its rmatvec") from None

    def _apply(self, product: Callable[[Array], Any], vector: Array) -> Array:
        result = np.array(product(vector)).ravel()  # a copy: the operator may reuse its output
        if self.is_real and result.dtype.kind == "c":
            raise TypeError(f"A has dtype {self.operator.dtype} but returned complex values")
        check_finite(result, "a product with A")
        return result

    def _unit_vector(self, i: int, size: int) -> Array:
        vector = np.zeros(size, np.finfo(self.dtype).dtype if self.is_real else self.dtype)
        vector[i] = 1
        return vector


def _squares(values: Array) -> Array:
    return np.square(np.abs(values) if values.dtype.kind == "c" else values, dtype=float)
