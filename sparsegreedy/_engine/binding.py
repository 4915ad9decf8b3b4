"""The kernels' view of a dictionary."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._dictionary import Dictionary
from .._kernels import engine_for
from .._runtime.config import block_length

if TYPE_CHECKING:
    from .._kernels import _interface as kernels

# Entries of an operator's columns that are kept after they have been measured.
_KEPT_ENTRIES = 2**22


def bind(
    dictionary: Dictionary, exclude: Sequence[int], team: "kernels.ThreadTeam | None" = None
) -> "kernels.Dictionary":
    engine, matrix, norms = engine_for(dictionary.dtype), dictionary.matrix, dictionary.norms
    if isinstance(matrix, np.ndarray):
        unit, offsets = dictionary.unit, dictionary.offsets
        return engine.DenseDictionary(matrix, norms, exclude, unit, offsets, team)
    if dictionary.least_norms is None:
        return engine.ImplicitDictionary(matrix, norms, exclude, dictionary.unit)
    n_kept = block_length(_KEPT_ENTRIES, matrix.dtype.itemsize) // matrix.shape[0]
    return engine.ImplicitDictionary(matrix, dictionary.least_norms, exclude, False, True, n_kept)
