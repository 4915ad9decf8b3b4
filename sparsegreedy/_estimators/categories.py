"""The parameter `categorical_features`: which columns are categories, and their levels."""

import re
from collections.abc import Collection, Hashable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._runtime.validation import Array, check_indices
from .._tables import (
    Column,
    Kind,
    Table,
    column_labels,
    find_positions,
    from_tensor,
    is_frame,
    is_missing,
)
from .._warnings import warn

# For the position of each categorical column, its levels. The first is the reference.
Levels: TypeAlias = dict[int, list[Hashable]]

# Text with more different numbers than this, and few other words, is numbers with flaws.
_MANY_NUMBERS, _MIN_NUMBER_SHARE = 10, 0.75
_FORMATTED_NUMBER = re.compile(r"[-+]?[$€£¥]? ?[-+]?\d[\d,. ]*[%$€£]?")
_MISSING_MARKS = frozenset({"", "?", "-", ".", "na", "n/a", "#n/a", "null"})
# With more levels than this, and fewer than two rows for each, a column is an identifier.
_MANY_LEVELS = 100


def find_levels(X: Any, listed: Any, unused: Collection[int], unused_rows: Array | None) -> Levels:
    """`listed` is the parameter. The `unused` columns are left alone, and so are such rows."""
    listed = from_tensor(listed, "categorical_features")
    is_auto = isinstance(listed, str) and listed == "auto"
    if listed is None or (is_auto and not is_frame(X)) or (not is_auto and not np.size(listed)):
        return {}
    if sparse.issparse(X):
        raise TypeError("categorical_features needs a data frame or a dense array, not a sparse X")
    table = Table(X, "X")
    if table.ndim != 2 or (is_auto and table.holds_numbers):
        return {}
    positions: Collection[int] = ()
    if not is_auto:
        listed = find_positions(listed, column_labels(X) or (), "categorical_features", "X")
        positions = set(check_indices(listed, "categorical_features", len(table.columns)))
    levels = {}
    for j, column in enumerate(table.one_at_a_time()):
        if j in unused:
            continue
        if _is_category(column) if is_auto else j in positions:
            levels[j] = _levels(column, unused_rows)
        elif not is_auto:
            _check_unlisted(column)
    return levels


def level_numbers(column: Column, levels: list[Hashable], unused_rows: Array | None) -> Array:
    """For each row, the position of its value in `levels`."""
    _distinct(column, column.values)  # which refuses values that cannot be levels, such as lists
    numbers, values = {level: i for i, level in enumerate(levels)}, column.values.tolist()
    codes = np.array([numbers.get(value, -1) for value in values], np.intp)
    if unused_rows is not None and unused_rows.shape == codes.shape:
        codes[unused_rows] = 0
    if (unknown := np.flatnonzero(codes < 0)).size:
        if is_missing(level := values[unknown[0]]):
            raise _missing(column)
        known = ", ".join(map(repr, levels[:8])) + ", ..." * (len(levels) > 8)
        raise ValueError(
            f"{column.title} has the level {level!r}, which was not seen in fit; its levels "
            f"are {known}"
        )
    return codes


def _is_category(column: Column) -> bool:
    if not _holds_labels(column) or column.holds_times:
        return False
    values = [*column.levels] or _distinct(column, column.values)
    values = [value for value in values if not is_missing(value)]
    if all(isinstance(value, bool | np.bool_) for value in values):
        return False
    words = [value for value in values if not _is_number(value)]
    if not words:
        warn(
            f"{column.title} has {'text' if column.kind is Kind.TEXT else 'categories'}, all of "
            "them numbers, and is read as a quantity. To code its levels, list it in "
            "categorical_features, with any other categories; otherwise convert it to numbers"
        )
    elif column.kind is Kind.TEXT and _are_flawed_numbers(len(values), words):
        raise ValueError(
            f"{column.title} has numbers as text, and {words[0]!r} cannot be read as one. Convert "
            "it to numbers, or list it in categorical_features if each value is a level"
        )
    return bool(words)


def _check_unlisted(column: Column) -> None:
    if not _holds_labels(column) or column.holds_times:
        return
    if not all(is_missing(v) or _is_number(v) for v in _distinct(column, column.values)):
        raise ValueError(f"{column.title} must hold numbers, or be in categorical_features too")


def _holds_labels(column: Column) -> bool:
    return not column.is_declared_numeric and column.kind in (Kind.TEXT, Kind.CATEGORY)


def _are_flawed_numbers(n_values: int, words: list[Any]) -> bool:
    """Whether a column with these `words` among its different values was meant as numbers."""
    texts = [str(word).strip() for word in words]
    if n_values - len(words) > 2 and all(text.lower() in _MISSING_MARKS for text in texts):
        return True
    n_numbers = n_values - sum(not _FORMATTED_NUMBER.fullmatch(text) for text in texts)
    return n_numbers > max(_MANY_NUMBERS, _MIN_NUMBER_SHARE * n_values)


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def _distinct(column: Column, values: Array) -> list[Any]:
    try:
        return list(dict.fromkeys(values.tolist()))
    except TypeError as error:
        raise TypeError(f"{column.title} cannot be read as categories: {error}") from None


def _levels(column: Column, unused_rows: Array | None) -> list[Hashable]:
    """Those that occur, in the order of the column's dtype if it has one, and otherwise sorted."""
    values = column.values
    if unused_rows is not None and unused_rows.shape == values.shape:
        values = values[~unused_rows]
    levels, n_rows = _distinct(column, values), len(values)
    if any(map(is_missing, levels)):
        raise _missing(column)
    if len(levels) == n_rows > 1 or len(levels) > max(_MANY_LEVELS, n_rows / 2):
        raise ValueError(
            f"{column.title} has {len(levels)} levels in {n_rows} rows, so it is an identifier "
            "and no category; drop it, or list it in exclude"
        )
    with suppress(KeyError):
        return sorted(levels, key={level: i for i, level in enumerate(column.levels)}.__getitem__)
    try:
        return sorted(levels)
    except TypeError:  # numbers beside text
        return sorted(levels, key=str)


def _missing(column: Column) -> ValueError:
    return ValueError(
        f"{column.title} has a missing value (None or NaN); fill it with a level of its own, or "
        "drop the row"
    )
