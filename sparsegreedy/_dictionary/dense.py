"""The column norms of an array, whatever its scale."""

from typing import Any

import numpy as np

from .._kernels import engine_for
from .._runtime.config import block_length
from .._runtime.threads import count_threads
from .._runtime.validation import Array, as_finite, check_finite, convert
from .dictionary import Dictionary, check_norms, inverse_norms, is_safe

# Reading this much takes several times as long as starting a thread.
_THREAD_BYTES = 2**23
# A larger matrix leaves the cache, so the pass for its norms also forms Aᴴy.
PROBE_BYTES = 2**20


def dense_dictionary(matrix: Array, dtype: np.dtype[Any], y: Array | None) -> Dictionary:
    flags = matrix.flags
    if matrix.dtype != dtype or not (flags.forc and flags.aligned):
        matrix = as_finite(matrix, "A", dtype)
    pays = matrix.nbytes > PROBE_BYTES and dtype.kind == "f"
    y = y if pays and y is not None and y.size == len(matrix) else None
    vector = None if y is None else convert(y, dtype)  # a bad y is refused before it is used
    norms, all_safe, products = measure_columns(matrix, vector)
    if all_safe:
        return Dictionary(matrix, norms, probe=None if y is None else (y, products))
    unsafe = np.flatnonzero(~is_safe(norms, dtype))
    width = max(1, block_length(2**20, matrix.itemsize) // len(matrix))
    if not any(matrix[:, unsafe[i : i + width]].any() for i in range(0, len(unsafe), width)):
        return Dictionary(matrix, norms)  # they are only zero columns
    check_finite(matrix, "A")
    # Squares overflow or underflow, so work on a copy with unit columns.
    largest = np.maximum(np.abs(matrix.real).max(axis=0), np.abs(matrix.imag).max(axis=0))
    largest[largest == 0] = 1
    matrix = np.array(matrix, order="F")
    for part in (matrix.real, matrix.imag) if dtype.kind == "c" else (matrix,):
        part /= largest  # complex division would overflow on the way
    norms = measure_columns(matrix, None)[0]
    matrix *= inverse_norms(norms, dtype)
    with np.errstate(over="ignore"):
        return Dictionary(matrix, check_norms(norms * largest), unit=True)


def measure_columns(matrix: Array, y: Array | None) -> tuple[Array, bool, Any]:
    """The column norms, whether all are finite and far from the dtype's limits, and Aᴴy."""
    engine = engine_for(matrix.dtype)
    if matrix.nbytes < 2 * _THREAD_BYTES:
        return engine.column_norms(matrix, None, y)
    with engine.ThreadTeam(count_threads(matrix.nbytes // _THREAD_BYTES)) as team:
        return engine.column_norms(matrix, team, y)
