"""The parameter `categorical_features`: which columns are categories."""

import re
from collections.abc import Collection, Hashable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._runtime.validation import Array, check_indices, not_finite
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
from .faults import Faults
from .levels import distinct, find_levels
from .validation import refuse_times

# For the position of each categorical column, its levels. The first is the reference.
Levels: TypeAlias = dict[int, list[Hashable]]

# Text with more different numbers than this, and few other words, is numbers with flaws.
_MANY_NUMBERS, _MIN_NUMBER_SHARE = 10, 0.75
_FORMATTED_NUMBER = re.compile(r"[-+]?[$€£¥]? ?[-+]?\d[\d,. ]*[%$€£]?")
_MISSING_MARKS = frozenset({"", "?", "-", ".", "na", "n/a", "#n/a", "null"})
# With more levels than this, and fewer than two rows for each, a column is an identifier.
_MANY_LEVELS = 100


def find_categories(
    X: Any,
    listed: Any,
    included: Collection[int],
    unused: Collection[int],
    unused_rows: Array | None,
) -> Levels:
    """`listed` is the parameter. The `unused` columns are left alone, and so are such rows.

    If X has more than numbers, this checks every other column too.
    """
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
    used = [column for j, column in enumerate(table.columns) if j not in unused]
    has_only_times = not positions and all(column.kind is Kind.TIME for column in used)
    levels, faults, n_rows = {}, Faults(), table.n_rows
    is_used = (
        ~unused_rows
        if unused_rows is not None and len(unused_rows) == n_rows
        else np.ones(n_rows, bool)
    )
    for j, column in enumerate(table.one_at_a_time()):
        if j in unused or has_only_times:
            continue
        with faults.of(column.title):
            if _is_category(column) if is_auto else j in positions:
                levels[j] = find_levels(column, unused_rows)
                if is_auto and j not in included:
                    _check_identifier(column, len(levels[j]), int(is_used.sum()))
                continue
            if column.holds_times:
                refuse_times(column)
            if not is_auto:
                _check_unlisted(column)
            check_column(column.to_numbers()[is_used], column.title)
    faults.report()
    return levels


def check_column(values: Array, title: str) -> None:
    if not np.isfinite(values).all():
        error = not_finite(values, title)
        raise ValueError(f"{error}; fill or drop those rows, or list the column in exclude")


def find_flawed_number(values: list[Any]) -> Any:
    """A word among the different `values` of a text that was meant as numbers, or else None."""
    words = [value for value in values if not _is_number(value)]
    texts = [str(word).strip() for word in words]
    n_numbers = len(values) - sum(not _FORMATTED_NUMBER.fullmatch(text) for text in texts)
    are_marks = len(values) - len(words) > 2 and all(t.lower() in _MISSING_MARKS for t in texts)
    is_flawed = are_marks or n_numbers > max(_MANY_NUMBERS, _MIN_NUMBER_SHARE * len(values))
    return words[0] if words and is_flawed else None


def _is_category(column: Column) -> bool:
    if column.is_declared_numeric or column.kind is not Kind.TEXT:
        return column.kind is Kind.CATEGORY
    values = [value for value in distinct(column)[0] if not is_missing(value)]
    if (word := find_flawed_number(values)) is not None:
        raise ValueError(
            f"{column.title} has numbers as text, and {word!r} cannot be read as one. Convert "
            "it to numbers, or list it in categorical_features if each value is a level"
        )
    if values and all(map(_is_number, values)):
        warn(
            f"{column.title} has text, all of it numbers, and is read as a quantity. To code its "
            "levels, list it in categorical_features, with any other categories; otherwise "
            "convert it to numbers"
        )
        return False
    return True


def _check_identifier(column: Column, n_levels: int, n_rows: int) -> None:
    if n_levels == n_rows > 1 or n_levels > max(_MANY_LEVELS, n_rows / 2):
        raise ValueError(
            f"{column.title} has {n_levels} levels in {n_rows} rows, so it looks like an "
            "identifier; list it in exclude, or in categorical_features if it is a category"
        )


def _check_unlisted(column: Column) -> None:
    if column.is_declared_numeric or column.kind not in (Kind.TEXT, Kind.CATEGORY):
        return
    if not all(is_missing(value) or _is_number(value) for value in distinct(column)[0]):
        raise ValueError(f"{column.title} must hold numbers, or be in categorical_features too")


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True
