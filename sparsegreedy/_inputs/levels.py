"""The levels of one categorical column, and each row's code."""

import datetime
from collections.abc import Hashable
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from .._models.coded import UNSEEN
from .._runtime.validation import Array
from .._tables import Column, is_missing

# A first level with fewer rows would make every other level's coefficient uncertain.
_MIN_REFERENCE_ROWS = 10


def distinct(column: Column, unused_rows: Array | None = None) -> tuple[list[Any], Array, Array]:
    """Its different values, the first row of each, and for each row the position of its value.

    An unused row counts as a copy of the first that is used.
    """
    values, rows = column.values, np.arange(len(column.values))
    if unused_rows is not None and unused_rows.shape == values.shape:
        rows[unused_rows] = np.argmin(unused_rows)
        values = values[rows]
    if values.dtype == object:
        places: dict[Any, int] = {}
        try:
            values = np.array([places.setdefault(value, len(places)) for value in values])
        except TypeError as error:
            raise TypeError(f"{column.title} cannot be read as categories: {error}") from None
    _, firsts, positions = np.unique(values, return_index=True, return_inverse=True)
    return [_plain(value) for value in column.items(rows[firsts])], rows[firsts], positions


def find_levels(column: Column, unused_rows: Array | None) -> list[Hashable]:
    """Those that occur, with the reference first, and in the order of the dtype or else sorted."""
    values, _, positions = distinct(column, unused_rows)
    if any(map(is_missing, values)):
        raise _missing(column)
    if unused_rows is not None and unused_rows.shape == positions.shape:
        positions = positions[~unused_rows]
    if any(isinstance(value, str) for value in values):  # a file that was read in chunks has both
        values = [_as_text(value) for value in values]
    counts = dict.fromkeys(values, 0)
    for value, count in zip(values, np.bincount(positions).tolist(), strict=True):
        counts[value] += count
    levels = _in_order(list(counts), [_plain(level) for level in column.levels])
    if counts[levels[0]] < _MIN_REFERENCE_ROWS and not column.is_ordered:
        levels.insert(0, levels.pop(levels.index(max(levels, key=counts.__getitem__))))
    are_days = all(
        isinstance(v, datetime.datetime) and (v.tzinfo, v.time()) == (None, datetime.time())
        for v in levels
    )
    return [level.date() for level in levels] if are_days else levels


def find_codes(
    column: Column, levels: list[Hashable], unused_rows: Array | None
) -> tuple[Array, list[Any]]:
    """For each row the position of its value in `levels`, or `UNSEEN`; and the unseen values."""
    values, firsts, positions = distinct(column, unused_rows)
    if any(map(is_missing, values)):
        raise _missing(column)
    known = {_as_text(level): code for code, level in enumerate(levels)}
    known |= {_plain(level): code for code, level in enumerate(levels)}
    # Version 0.3 stored dates as NumPy lists them.
    keys = zip(values, map(_as_text, values), column.values[firsts].tolist(), strict=True)
    codes = np.array([next((known[key] for key in own if key in known), UNSEEN) for own in keys])
    return codes[positions], [values[i] for i in np.flatnonzero(codes == UNSEEN)]


def _in_order(levels: list[Any], declared: list[Any]) -> list[Any]:
    with suppress(KeyError):
        return sorted(levels, key={level: i for i, level in enumerate(declared)}.__getitem__)
    try:
        return sorted(levels)
    except TypeError:  # of several types
        return sorted(levels, key=str)


def _plain(value: Any) -> Any:
    """Dates and durations as the standard library has them, which is without a unit."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, np.datetime64 | np.timedelta64):
        return value.astype(f"{value.dtype.char}8[us]").item()
    if isinstance(value, datetime.datetime | datetime.timedelta) and not is_missing(value):
        if hasattr(value, "to_pydatetime"):
            return value.to_pydatetime(warn=False)
        return value.to_pytimedelta() if hasattr(value, "to_pytimedelta") else value
    if type(value) is datetime.date:
        return datetime.datetime.combine(value, datetime.time())
    return value.item() if isinstance(value, np.generic) else value


def _as_text(value: Any) -> str:
    is_whole = isinstance(value, Real) and not isinstance(value, bool) and value % 1 == 0
    return str(int(value) if is_whole else value)


def _missing(column: Column) -> ValueError:
    return ValueError(
        f"{column.title} has a missing value (None or NaN); fill it with a level of its own, or "
        "drop the row"
    )
