"""Reduces a request to the plain problem that `Solver.select` is given.

Excluded columns are removed and included ones projected out, so an algorithm that knows
of neither still honours both.
"""

from typing import Any

import numpy as np

from .._dictionary import Dictionary, ImplicitMatrix, first_twins
from .._engine import fit_columns
from .._problem import Request
from .._runtime.validation import Array, rounding_level


class Reduction:
    """The part that does not depend on the target, and so serves a whole batch."""

    A: Any  # unit columns: a read-only array, or an operator if the dictionary is implicit
    columns: Array  # each one's index in the dictionary
    lengths: Array  # what is left of each outside the span of the included ones

    def __init__(self, dictionary: Dictionary, request: Request, merge_twins: bool) -> None:
        n_rows, n_columns = dictionary.shape
        usable, self.included = dictionary.norms > 0, np.empty(0, np.intp)
        usable[list(request.exclude + request.include)] = False
        self.basis = np.empty((n_rows, 0), dictionary.dtype)
        if request.include:
            anything = np.zeros(n_rows, dictionary.dtype)
            keep_all = Request(None, 0.0, include=request.include)
            self.included = fit_columns(dictionary, anything, (), keep_all).support
            columns = dictionary.columns(self.included).astype(dictionary.dtype)
            self.basis = np.linalg.qr(columns)[0]
        self.lengths = np.ones(n_columns)
        if isinstance(dictionary.matrix, np.ndarray):
            self._reduce_dense(dictionary.unit_columns(), usable, merge_twins)
        else:
            lengths = np.ones(n_columns) if dictionary.unit else dictionary.norms
            self._reduce_implicit(dictionary.matrix, lengths, usable)
        self.lengths = self.lengths[self.columns]

    def project(self, vectors: Array) -> Array:
        """A copy, less its part in the span of the included columns."""
        for _ in range(2 if self.included.size else 0):
            vectors = vectors - self.basis @ (self.basis.conj().T @ vectors)
        return vectors if self.included.size else vectors.copy()

    def _reduce_dense(self, A: Array, usable: Array, merge_twins: bool) -> None:
        if self.included.size:
            A = self.project(A)
            self.lengths = np.linalg.norm(A, axis=0)
            usable &= self.lengths > rounding_level(A.dtype) / 4
            A[:, usable] /= self.lengths[usable]
        self.columns = np.flatnonzero(usable)
        if not usable.all():
            A = A[:, self.columns]
        if merge_twins and not (distinct := first_twins(A) == np.arange(A.shape[1])).all():
            A, self.columns = A[:, distinct], self.columns[distinct]
        self.A = A.view()
        self.A.flags.writeable = False

    def _reduce_implicit(self, matrix: ImplicitMatrix, norms: Array, usable: Array) -> None:
        from scipy.sparse.linalg import LinearOperator

        if self.included.size:
            overlaps = matrix.correlate(self.basis)[usable] / norms[usable, None]
            squares = 1 - np.square(np.abs(overlaps)).sum(axis=1)
            self.lengths[usable] = np.sqrt(np.maximum(squares, 0))
            usable &= self.lengths**2 > rounding_level(matrix.dtype)
        self.columns = columns = np.flatnonzero(usable)
        scales, dtype = (norms * self.lengths)[columns], matrix.dtype

        def multiply(x: Array) -> Array:
            coef = np.zeros(matrix.shape[1], dtype)
            coef[columns] = x.ravel() / scales
            return self.project(matrix.multiply(coef))

        def correlate(vector: Array) -> Array:
            products = matrix.correlate(self.project(vector.reshape(-1, 1)))
            return (products[columns, 0] / scales).astype(dtype, copy=False)

        shape = matrix.shape[0], len(columns)
        self.A = LinearOperator(shape, matvec=multiply, rmatvec=correlate, dtype=dtype)
