"""Matrices less their column means, which are not subtracted in a copy."""

from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.validation import Array
from .dense import PROBE_BYTES, measure_columns
from .dictionary import Dictionary
from .implicit import ImplicitMatrix, SparseMatrix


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
        self.rest = (weights / weights.sum()) @ matrix
        self.mean = shift + self.rest

    def column(self, j: int) -> Array:
        return self.roots * (self.shifted.column(j) - self.rest[j])

    def multiply(self, x: Array) -> Array:
        return self.roots * (self.shifted.multiply(x) - self.rest @ x)

    def correlate(self, vectors: Array) -> Array:
        weighted = self.roots[:, None] * vectors
        return self.shifted.correlate(weighted) - np.outer(self.rest, weighted.sum(axis=0))

    def gram(self, indices: Array) -> Array:
        chosen, rest = self.shifted.matrix[:, indices].astype(float), self.rest[indices]
        products = (chosen.T @ (sparse.diags_array(self.weights) @ chosen)).toarray()
        return products - self.weights.sum() * np.outer(rest, rest)

    def column_norms(self) -> Array:
        matrix, n_columns = self.shifted.matrix, self.shape[1]
        owners, weights = np.repeat(np.arange(n_columns), self.counts), self.weights[matrix.indices]
        # Dividing by each column's largest entry keeps the squares in range.
        largest = np.full(n_columns, np.finfo(float).tiny)
        starts = matrix.indptr[:-1][self.counts > 0]
        largest[self.counts > 0] += np.maximum.reduceat(np.abs(matrix.data), starts)
        deviations, rest = (matrix.data - self.rest[owners]) / largest[owners], self.rest / largest
        stored = np.bincount(owners, weights * deviations**2, n_columns)
        unstored = np.maximum(self.weights.sum() - np.bincount(owners, weights, n_columns), 0)
        return largest * np.sqrt(stored + (self.counts < self.shape[0]) * unstored * rest**2)


def centre_without_copy(matrix: Array) -> Dictionary | None:
    """A large matrix less its column means, or None unless that is safe to leave implicit."""
    flags = matrix.flags
    if matrix.dtype != float or matrix.nbytes <= PROBE_BYTES or not (flags.forc and flags.aligned):
        return None
    # A few rows tell of most refusals, which saves a pass over all of them.
    rows = matrix[:: max(1, len(matrix) // 8)]
    with np.errstate(all="ignore"):
        if (np.ptp(rows, axis=0) < 0.1 * np.abs(rows[0])).any():
            return None
    norms, all_safe, sums = measure_columns(matrix, np.ones(len(matrix)))
    if not all_safe:
        return None
    squares = norms**2 - sums**2 / len(matrix)
    if (squares < 0.05 * norms**2).any():  # more than a digit would cancel
        return None
    return Dictionary(matrix, np.sqrt(squares), offsets=sums / len(matrix))
