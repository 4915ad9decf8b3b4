"""Masks by dropping rows: for one mask, and for the solvers and matrices that have no view."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._dictionary import Dictionary, ImplicitMatrix, SparseMatrix, as_dictionary
from ..._dictionary.dictionary import inverse_norms
from ..._runtime.threads import check_cancelled
from ..._runtime.validation import Array
from ..request import Request
from ..solution import Outcomes, Solution
from .job import MaskedJob, MaskedTargets


def without_rows(Y: Any, rows: Array) -> Any:
    """``Y[rows]``. With no rows left it has one of zeros, which asks as little of a fit."""
    if len(rows) == Y.shape[0]:
        return Y
    return Y[rows] if len(rows) else np.zeros((1, *Y.shape[1:]), Y.dtype)


def drop_rows(dictionary: Dictionary, rows: Array) -> Dictionary:
    """The dictionary that goes with `without_rows`, with the norms of what is left."""
    matrix = dictionary.matrix
    if len(rows) == dictionary.shape[0]:
        return dictionary
    if not len(rows):
        return as_dictionary(np.zeros((1, matrix.shape[1]), matrix.dtype), matrix.dtype)
    if isinstance(matrix, np.ndarray):
        part = matrix[rows] if dictionary.offsets is None else matrix[rows] - dictionary.offsets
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


class MaskByMask(MaskedJob):
    """Solves each target on its own rows."""

    def __init__(
        self,
        solve: Callable[[Dictionary, Array, Array, Request], Solution],
        dictionary: Dictionary,
        request: Request,
        n_targets: int,
    ) -> None:
        self.solve, self.dictionary, self.request = solve, dictionary, request
        self.task_size = max(1, min(16, n_targets // 64))

    def run(self, task: MaskedTargets) -> Outcomes:
        assert task.observed is not None
        parts = []
        for y, observed in zip(task.checked(self.dictionary.dtype).T, task.observed.T, strict=True):
            check_cancelled()
            solution = self.solve(self.dictionary, y, observed, self.request)
            parts.append(Outcomes.of(solution))
        return Outcomes.join(parts, self.dictionary.dtype)
