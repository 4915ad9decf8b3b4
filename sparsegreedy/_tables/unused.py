"""Puts zeros in place of the entries that the caller has declared unused.

Whatever they held, such as text or NaN, then passes every check. The caller's data is never
changed, and it is copied only if those entries would do harm.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .table import Column, Table, as_array, is_frame, replace_columns

# The square of a larger value overflows in float32. Marks for missing data are often that large.
_LARGEST = 1e18
# The entries are copied to be checked, in this many parts.
_N_PARTS = 8


def masked_as_nan(data: Any) -> Any:
    """A masked array with NaN for its masked entries, and anything else as it is."""
    if not np.ma.is_masked(data) or data.dtype.kind not in "biufc":
        return data
    return np.where(data.mask, np.nan, data.data)


def clear_columns(data: Any, positions: Sequence[int]) -> Any:
    """`data` is a matrix in any container. A frame stays one, with its labels."""
    if not len(positions):
        return data
    if not is_frame(data):
        return _clear(data, list(positions), axis=1)
    table = Table(data, "the frame")
    if table.ndim != 2:
        return data
    harmful = [j for j in positions if j < len(table.columns) and _harms(table.columns[j])]
    zeros = np.zeros(len(data), np.int8)  # which leaves float32 beside it as it is
    return replace_columns(data, dict.fromkeys(harmful, zeros)) if harmful else data


def clear_rows(data: Any, is_unused: NDArray[np.bool_]) -> Any:
    """`data` is an array or a sparse matrix. If it has not as many rows, it comes back as it is."""
    if np.shape(data)[:1] != is_unused.shape or not is_unused.any():
        return data
    return _clear(data, np.flatnonzero(is_unused), axis=0)


def _clear(data: Any, positions: Any, axis: int) -> Any:
    array: Any = data if sparse.issparse(data) or np.ma.isMaskedArray(data) else as_array(data)
    if array.ndim <= axis or max(positions) >= array.shape[axis]:
        return data  # the usual checks name the cause
    if sparse.issparse(array):
        if array.format in ("csr", "csc") and _is_harmless(array.data):
            return data  # without listing the entries
        entries = sparse.coo_array(array)
        is_kept = ~np.isin(entries.coords[axis], positions)
        if _is_harmless(entries.data[~is_kept]):
            return data
        coords = tuple(index[is_kept] for index in entries.coords)
        return sparse.coo_array((entries.data[is_kept], coords), entries.shape).tocsr()
    before = (slice(None),) * axis
    parts = np.array_split(positions, min(len(positions), _N_PARTS))
    if all(_is_harmless(array[(*before, part)]) for part in parts):
        return data
    array = array.copy(order="K")
    array[(*before, positions)] = 0
    return array


def _harms(column: Column) -> bool:
    return not (column.is_declared_numeric and _is_harmless(column.values))


def _is_harmless(values: NDArray[Any]) -> bool:
    if values.dtype.kind not in "biufc" or np.ma.is_masked(values):
        return False
    return values.dtype.kind in "biu" or bool((np.abs(values) < np.float64(_LARGEST)).all())
