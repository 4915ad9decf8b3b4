"""A dictionary without the rows that a mask hides."""

from typing import Any

import numpy as np

from .._runtime.config import block_length
from .._runtime.validation import Array
from .convert import as_dictionary
from .dictionary import Dictionary, inverse_norms
from .implicit import ImplicitMatrix, SparseMatrix


def without_rows(Y: Any, rows: Array) -> Any:
    """``Y[rows]``. With no rows left it has one of zeros, which asks as little of a fit."""
    if len(rows) == Y.shape[0]:
        return Y
    return Y[rows] if len(rows) else np.zeros((1, *Y.shape[1:]), Y.dtype)


def drop_rows(dictionary: Dictionary, rows: Array, copies: bool = True) -> Dictionary:
    """The dictionary that goes with `without_rows`, with the norms of what is left.

    Unless it `copies`, a dense one becomes implicit.
    """
    matrix = dictionary.matrix
    if len(rows) == dictionary.shape[0]:
        return dictionary
    if not len(rows):
        return as_dictionary(np.zeros((1, matrix.shape[1]), matrix.dtype), matrix.dtype)
    if isinstance(matrix, np.ndarray) and not copies:
        view = _RowsInPlace(dictionary, rows)
        return Dictionary(view, view.lengths * (dictionary.norms if dictionary.unit else 1), True)
    if isinstance(matrix, np.ndarray):
        part = matrix[rows]
        if dictionary.offsets is not None:
            part -= dictionary.offsets
    elif isinstance(matrix, SparseMatrix):
        part = matrix.matrix[rows]
    else:
        part = _some_rows(matrix, rows)
    smaller = as_dictionary(part, matrix.dtype)
    if not dictionary.unit:
        return smaller
    norms = smaller.norms * dictionary.norms
    if not smaller.unit:
        smaller = as_dictionary(part * inverse_norms(smaller.norms, matrix.dtype), matrix.dtype)
    return Dictionary(smaller.matrix, norms, True)


def _some_rows(matrix: ImplicitMatrix, rows: Array) -> Any:
    from scipy.sparse.linalg import LinearOperator

    def multiply(x: Array) -> Array:
        return matrix.multiply(x.ravel())[rows]

    def correlate(vector: Array) -> Array:
        filled = np.zeros((matrix.shape[0], 1), matrix.dtype)
        filled[rows, 0] = vector.ravel()
        return matrix.correlate(filled)[:, 0]

    shape = len(rows), matrix.shape[1]
    return LinearOperator(shape, matvec=multiply, rmatvec=correlate, dtype=matrix.dtype)


class _RowsInPlace(ImplicitMatrix):
    """Some rows of a dense dictionary, with unit columns, and without a copy."""

    def __init__(self, dictionary: Dictionary, rows: Array) -> None:
        self.matrix, self.offsets = np.asarray(dictionary.matrix), dictionary.offsets
        self.rows, self.shape, self.dtype = rows, (len(rows), dictionary.shape[1]), dictionary.dtype
        width = max(1, block_length(2**20, 4 * self.dtype.itemsize) // len(rows))
        blocks = (self._block(slice(j, j + width)) for j in range(0, self.shape[1], width))
        self.lengths = np.concatenate([as_dictionary(b, self.dtype).norms for b in blocks])
        self.divisors = np.where(self.lengths > 0, self.lengths, 1)

    def _block(self, columns: int | slice) -> Array:
        block = self.matrix[self.rows, columns]
        return block if self.offsets is None else block - self.offsets[columns]

    def column(self, j: int) -> Array:
        return self._block(j) / self.divisors[j]

    def multiply(self, x: Array) -> Array:
        x = (x / self.divisors).astype(self.dtype)
        return (self.matrix @ x)[self.rows] - (0 if self.offsets is None else self.offsets @ x)

    def correlate(self, vectors: Array) -> Array:
        filled = np.zeros((vectors.shape[1], len(self.matrix)), self.dtype)
        filled[:, self.rows] = vectors.conj().T
        products = filled @ self.matrix
        if self.offsets is not None:
            products -= np.outer(filled.sum(axis=1), self.offsets)
        return (products.conj() / self.divisors).T

    def column_norms(self) -> Array:
        return (self.lengths > 0).astype(float)
