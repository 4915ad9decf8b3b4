"""Finds columns that are multiples of one another."""

from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.validation import Array, rounding_level


def first_twins(A: Any) -> Array:
    """For each column of length 1 or 0, the first one that it is a multiple of.

    That is the column itself if it has no earlier twin, or is zero. `A` may be sparse.
    """
    noise = rounding_level(A.dtype) / 4
    # Twins have the same length along any direction, so sorting by one brings them together.
    direction = np.random.default_rng(0).normal(size=A.shape[0])
    keys = np.abs((direction / np.linalg.norm(direction)).astype(A.dtype) @ A)
    order = np.argsort(keys)[np.count_nonzero(keys == 0) :]
    edges = np.flatnonzero(np.diff(np.diff(keys[order]) <= noise, prepend=False, append=False))
    firsts = np.arange(A.shape[1])
    for start, end in edges.reshape(-1, 2):
        group = np.sort(order[start : end + 1])
        columns = A[:, group].toarray() if sparse.issparse(A) else A[:, group]
        while len(group) > 1:
            a = columns[:, 0]
            same = np.linalg.norm(columns - np.outer(a, a.conj() @ columns), axis=0) <= noise
            same[0] = True
            firsts[group[same]] = group[0]
            group, columns = group[~same], columns[:, ~same]
    return firsts
