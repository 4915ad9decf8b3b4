"""An X whose categories are held as codes. It stands for a matrix with a column for each term."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.config import working_bytes
from .._runtime.validation import Array

#: The code of a level that the model has not seen, which is predicted as the average level.
UNSEEN = -1
#: Levels are refused if they would take more than the memory budget, and more than this.
LARGE_BYTES = 2**31


class TooManyLevels(ValueError):
    """Its arguments are the column of a category, and the bytes that it would take."""


class CodedMatrix:
    """Column j of `values` is a number if ``n_levels[j]`` is 0, and otherwise a level's code.

    A number is one term. A category has a term, an indicator, for each code from 1 on.
    `shares` has each level's share of the rows that were fitted, by the category's column.
    """

    def __init__(
        self, values: Array, n_levels: Array, shares: dict[int, Array] | None = None
    ) -> None:
        self.values, self.n_levels, self.shares = values, n_levels, shares or {}
        counts = np.where(n_levels > 0, n_levels - 1, 1)
        self.firsts = np.cumsum(counts) - counts  # each column's first term
        self.owners = np.repeat(np.arange(len(counts)), counts)
        self.is_level = n_levels[self.owners] > 0
        self.shape, self.dtype = (len(values), len(self.owners)), values.dtype

    def __getitem__(self, rows: slice | Array) -> "CodedMatrix":
        values = self.values[rows] if isinstance(rows, slice) else self.values.T[:, rows].T
        return CodedMatrix(values, self.n_levels, self.shares)

    def codes(self, j: int) -> Array:
        return self.values[:, j].astype(np.intp)

    def level_weights(self, weights: Array | None) -> dict[int, Array]:
        """For each category, the total weight of each level."""
        return {
            j: np.bincount(self.codes(j), weights, self.n_levels[j]).astype(float)
            for j in np.flatnonzero(self.n_levels).tolist()
        }

    def as_seen_from(self, totals: dict[int, Array]) -> "CodedMatrix":
        """For a model of other rows, whose `level_weights` are `totals`."""
        values = self.values.copy(order="F")
        for j, total in totals.items():
            values[total[self.codes(j)] == 0, j] = UNSEEN
        return CodedMatrix(values, self.n_levels, {j: t / t.sum() for j, t in totals.items()})

    def read(self, terms: Array, rows: slice | Array) -> Array:
        """Dense, with a row for each term."""
        columns = self.owners[terms]
        index: Any = (columns, rows) if isinstance(rows, slice) else np.ix_(columns, rows)
        block, is_level = self.values.T[index], self.is_level[terms]
        block[is_level] = block[is_level] == (terms - self.firsts[columns] + 1)[is_level, None]
        return block

    def multiply(self, terms: Array, origin: Array, coef: Array) -> Array:
        """``coef @ (X[:, terms] - origin).T``"""
        is_level, columns = self.is_level[terms], self.owners[terms]
        product = np.zeros((len(coef), len(self.values)), np.result_type(coef, self.dtype))
        for i in np.flatnonzero(~is_level):
            product += coef[:, i, None] * (self.values[:, columns[i]] - origin[i])
        for j in np.unique(columns[is_level]).tolist():
            effects = np.zeros((len(coef), self.n_levels[j] + 1))
            effects[:, terms[columns == j] - self.firsts[j] + 1] = coef[:, columns == j]
            if j in self.shares:
                effects[:, UNSEEN] = effects[:, :-1] @ self.shares[j]
            product += effects[:, self.codes(j)]
        product -= (coef[:, is_level] @ origin[is_level])[:, None]
        return product

    def __matmul__(self, coef: Array) -> Array:
        terms = np.flatnonzero(coef.reshape(len(coef), -1).any(axis=1))
        product = self.multiply(
            terms, np.zeros(len(terms), self.dtype), np.atleast_2d(coef[terms].T)
        )
        return product.T if coef.ndim == 2 else product[0]

    @cached_property
    def indicators(self) -> sparse.csr_array:
        """The transpose of the matrix, with the rows of its numbers left empty."""
        columns = np.flatnonzero(self.n_levels)
        codes = self.values.T[columns].astype(np.intp)
        which, rows = np.nonzero(codes > 0)
        terms = self.firsts[columns][which] + codes[which, rows] - 1
        return sparse.csr_array((np.ones(len(rows)), (terms, rows)), self.shape[::-1])

    def to_sparse(self) -> sparse.csc_array:
        """For a solver, which holds the terms that it measures as dense columns."""
        n_bytes = 2 * self.dtype.itemsize * len(self.values) * int(self.n_levels.max())
        if n_bytes > max(working_bytes(), LARGE_BYTES):
            raise TooManyLevels(int(self.n_levels.argmax()), n_bytes)
        terms, n_rows = np.flatnonzero(~self.is_level), len(self.values)
        starts = np.r_[0, np.cumsum(~self.is_level)] * n_rows
        entries = self.values.T[self.owners[terms]].ravel(), np.tile(np.arange(n_rows), len(terms))
        numbers = sparse.csc_array((*entries, starts), self.shape)
        return numbers + self.indicators.T.astype(self.dtype)
