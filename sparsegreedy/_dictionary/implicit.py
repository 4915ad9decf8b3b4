"""Matrices that are never stored dense, reduced to the few things that solvers ask for."""

from abc import ABC, abstractmethod
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.config import block_length
from .._runtime.validation import Array, as_finite, check_finite

# scipy adds a column's products one by one, which for more of them needs double precision.
_LONG_COLUMN = 2**13


class ImplicitMatrix(ABC):
    """A matrix that is never stored dense."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @abstractmethod
    def column(self, j: int) -> Array:
        """``A[:, j]``"""

    @abstractmethod
    def multiply(self, x: Array) -> Array:
        """``A @ x``, for a 1-dimensional `x`."""

    @abstractmethod
    def correlate(self, vectors: Array) -> Array:
        """``A.conj().T @ vectors``, for a 2-dimensional `vectors`."""

    @abstractmethod
    def column_norms(self) -> Array:
        """``np.linalg.norm(A, axis=0)``, in float64."""

    def gram(self, indices: Array) -> Array:
        """``A[:, indices].T @ A[:, indices]`` in float64, for a real A."""
        columns = np.array([self.column(j) for j in indices], float)
        return columns @ columns.T


class Scaled(ImplicitMatrix):
    """``matrix * factors``, with a factor for each column."""

    def __init__(self, matrix: ImplicitMatrix, factors: Array) -> None:
        self.matrix, self.factors = matrix, factors
        self.shape, self.dtype = matrix.shape, matrix.dtype

    def column(self, j: int) -> Array:
        return self.matrix.column(j) * self.factors[j]

    def multiply(self, x: Array) -> Array:
        return self.matrix.multiply(x * self.factors)

    def correlate(self, vectors: Array) -> Array:
        return self.matrix.correlate(vectors) * self.factors[:, None]

    def column_norms(self) -> Array:
        return self.matrix.column_norms() * self.factors


class Stacked(ImplicitMatrix):
    """``np.vstack([matrix - offsets, np.diag(roots)])``, for a real `matrix`."""

    def __init__(self, matrix: Array | ImplicitMatrix, offsets: Array, roots: Array) -> None:
        self.matrix, self.offsets, self.roots, self.dtype = matrix, offsets, roots, matrix.dtype
        self.n_rows = matrix.shape[0]
        self.shape = self.n_rows + len(roots), len(roots)

    def column(self, j: int) -> Array:
        matrix, column = self.matrix, np.zeros(self.shape[0], self.dtype)
        own = matrix[:, j] if isinstance(matrix, np.ndarray) else matrix.column(j)
        column[: self.n_rows], column[self.n_rows + j] = own - self.offsets[j], self.roots[j]
        return column

    def multiply(self, x: Array) -> Array:
        own = self.matrix @ x if isinstance(self.matrix, np.ndarray) else self.matrix.multiply(x)
        return np.r_[own - self.offsets @ x, self.roots * x].astype(self.dtype)

    def correlate(self, vectors: Array) -> Array:
        matrix, upper, lower = self.matrix, vectors[: self.n_rows], vectors[self.n_rows :]
        own = matrix.T @ upper if isinstance(matrix, np.ndarray) else matrix.correlate(upper)
        rest = self.roots[:, None] * lower - np.outer(self.offsets, upper.sum(axis=0))
        return (own + rest).astype(own.dtype)

    def column_norms(self) -> Array:
        return np.array([np.linalg.norm(self.column(j)) for j in range(self.shape[1])], float)


class SparseMatrix(ImplicitMatrix):
    def __init__(self, matrix: Any, dtype: np.dtype[Any]) -> None:
        self.shape, self.dtype = matrix.shape, dtype
        self.matrix = sparse.csc_array(matrix)
        if not self.matrix.has_canonical_format:
            self.matrix = self.matrix.copy()
            self.matrix.sum_duplicates()
        if self.matrix.dtype != dtype:
            arrays = (
                as_finite(self.matrix.data, "A", dtype),
                self.matrix.indices,
                self.matrix.indptr,
            )
            self.matrix = sparse.csc_array(arrays, self.shape)
        check_finite(self.matrix.data, "A")
        self.adjoint = self.matrix.T.conj(copy=False)
        if np.diff(self.matrix.indptr).max() > _LONG_COLUMN:
            self.adjoint = self.adjoint.astype(np.result_type(dtype, float), copy=False)

    def column(self, j: int) -> Array:
        entries = slice(*self.matrix.indptr[j : j + 2])
        column = np.zeros(self.shape[0], self.dtype)
        column[self.matrix.indices[entries]] = self.matrix.data[entries]
        return column

    def multiply(self, x: Array) -> Array:
        return self.matrix @ x

    def correlate(self, vectors: Array) -> Array:
        return (self.adjoint @ vectors).astype(np.result_type(self.dtype, vectors), copy=False)

    def gram(self, indices: Array) -> Array:
        chosen = self.matrix[:, indices].astype(float)
        return (chosen.T @ chosen).toarray()

    def column_norms(self) -> Array:
        """By blocks of columns, each with about the same number of entries."""
        pointers = self.matrix.indptr
        edges = np.searchsorted(pointers, np.arange(0, pointers[-1], block_length(2**20, 32)))
        blocks = pairwise(np.unique([0, *edges, self.shape[1]]))
        return np.concatenate([self._block_norms(pointers[i : j + 1]) for i, j in blocks])

    def _block_norms(self, pointers: Array) -> Array:
        counts, data = np.diff(pointers), self.matrix.data[pointers[0] : pointers[-1]]
        starts, norms = pointers[:-1][counts > 0] - pointers[0], np.zeros(len(counts))
        if starts.size:
            wide = data.astype(np.result_type(self.dtype, float), copy=False)
            with np.errstate(over="ignore", invalid="ignore"):  # the caller checks the result
                sizes = np.abs(wide)
                # Dividing by each column's largest entry keeps the squares in range.
                largest = np.maximum(np.maximum.reduceat(sizes, starts), np.finfo(float).tiny)
                sizes /= np.repeat(largest, counts[counts > 0])
                norms[counts > 0] = largest * np.sqrt(np.add.reduceat(sizes * sizes, starts))
        return norms

    def with_unit_columns(self, norms: Array) -> "SparseMatrix":
        unit = self.matrix.copy()
        for _ in range(2):  # a norm near the smallest float has few digits
            divisors = np.repeat(np.where(norms > 0, norms, 1), np.diff(unit.indptr))
            parts = unit.data.view(np.finfo(self.dtype).dtype).reshape(len(divisors), -1)
            parts /= divisors[:, None]
            norms = SparseMatrix(unit, self.dtype).column_norms()
        return SparseMatrix(unit, self.dtype)
