"""The column norms of an array, whatever its scale."""

from typing import Any

import numpy as np

from .._kernels import engine_for
from .._runtime.threads import count_threads
from .._runtime.validation import Array, check_finite
from .dictionary import Dictionary, inverse_norms

# Reading this much takes several times as long as starting a thread.
_THREAD_BYTES = 2**23
# A larger matrix leaves the cache, so the pass for its norms also forms Aᴴy.
PROBE_BYTES = 2**20


def dense_dictionary(matrix: Array, dtype: np.dtype[Any], y: Array | None) -> Dictionary:
    flags = matrix.flags
    if matrix.dtype != dtype or not (flags.forc and flags.aligned):
        matrix = np.array(matrix, dtype, order="K")
    pays = matrix.nbytes > PROBE_BYTES and dtype.kind == "f"
    y = y if pays and y is not None and y.size == len(matrix) else None
    vector = None if y is None else np.array(y, dtype).ravel()
    norms, all_safe, products = measure_columns(matrix, vector)
    if all_safe:
        return Dictionary(matrix, norms, probe=None if y is None else (y, products))
    limit = 1e12 if dtype.char in "fF" else 1e100
    unsafe = np.flatnonzero(~((1 / limit < norms) & (norms < limit)))
    if not any(matrix[:, part].any() for part in np.array_split(unsafe, len(unsafe) // 64 + 1)):
        return Dictionary(matrix, norms)  # they are only zero columns
    check_finite(matrix, "A")
    # Squares overflow or underflow, so work on a copy with unit columns.
    largest = np.abs(matrix).max(axis=0)
    largest[largest == 0] = 1
    matrix = np.divide(matrix, largest, order="F")
    norms = measure_columns(matrix, None)[0]
    matrix *= inverse_norms(norms, dtype)
    return Dictionary(matrix, norms * largest, unit=True)


def measure_columns(matrix: Array, y: Array | None) -> tuple[Array, bool, Any]:
    """The column norms, whether all are finite and far from the dtype's limits, and Aᴴy."""
    engine = engine_for(matrix.dtype)
    with engine.Crew(count_threads(matrix.nbytes // _THREAD_BYTES)) as crew:
        return engine.column_norms(matrix, crew, y)
