"""Reduces a request to the plain problem that `Solver.select` is given.

Excluded columns are removed and included ones projected out, so an algorithm that knows
of neither still honours both.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ._dictionary import Dictionary
from ._engine import fit_columns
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
    if merge_twins:
        usable[_later_twins(A, np.flatnonzero(usable))] = False
    if not usable.all():
        A = A[:, usable]
    A = A.view()
    A.flags.writeable = False
    return Reduction(A, y.copy(), np.flatnonzero(usable), n_included)


def _later_twins(A: Array, columns: Array) -> list[int]:
    """Those of `columns` that are a multiple of an earlier one."""
    noise = rounding_level(A.dtype) / 4
    # Twins have the same length along any direction, so sorting by one brings them together.
    direction = np.random.default_rng(0).normal(size=len(A)).astype(A.dtype)
    keys = np.abs(direction @ A)[columns] / linalg.norm(direction)
    order = np.argsort(keys)
    close = np.diff(keys[order]) <= noise
    edges = np.flatnonzero(np.diff(close, prepend=False, append=False))
    twins: list[int] = []
    for first, last in edges.reshape(-1, 2):
        group = np.sort(columns[order[first : last + 1]])
        while len(group) > 1:
            a, others = A[:, group[0]], A[:, group[1:]]
            same = np.linalg.norm(others - np.outer(a, a.conj() @ others), axis=0) <= noise
            twins.extend(group[1:][same])
            group = group[1:][~same]
    return twins
