"""Reduces a request to the plain problem that `Solver.select` is given.

Excluded columns are removed and included ones projected out, so an algorithm that knows
of neither still honours both.
"""

from typing import NamedTuple

import numpy as np

from ._dictionary import Dictionary
from ._engine import fit_columns
from ._twins import first_twins
from ._validation import Array, Request, rounding_level


class Reduction(NamedTuple):
    A: Array  # unit columns
    y: Array
    columns: Array  # each one's index in the dictionary
    n_included: int


def reduce(dictionary: Dictionary, y: Array, request: Request, merge_twins: bool) -> Reduction:
    A, usable, n_included = dictionary.unit_columns(), dictionary.norms > 0, 0
    usable[list(request.exclude + request.include)] = False
    if request.include:
        included = fit_columns(dictionary, y, request.include).support
        basis, n_included = np.linalg.qr(A[:, included])[0], len(included)
        for _ in range(2):
            A = A - basis @ (basis.conj().T @ A)
            y = y - basis @ (basis.conj().T @ y)
        lengths = np.linalg.norm(A, axis=0)
        usable &= lengths > rounding_level(A.dtype) / 4
        A[:, usable] /= lengths[usable]
    columns = np.flatnonzero(usable)
    if not usable.all():
        A = A[:, columns]
    if merge_twins and not (distinct := first_twins(A) == np.arange(len(columns))).all():
        A, columns = A[:, distinct], columns[distinct]
    A = A.view()
    A.flags.writeable = False
    return Reduction(A, y.copy(), columns, n_included)
