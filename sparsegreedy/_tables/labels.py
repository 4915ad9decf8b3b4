"""Matches two arguments by label, where both have labels."""

from collections import Counter
from collections.abc import Hashable, Sequence
from contextlib import suppress
from itertools import chain
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._warnings import warn
from .table import as_narwhals, is_frame

Labels: TypeAlias = Sequence[Hashable]


def column_labels(data: Any) -> Labels | None:
    """Those of a data frame, or None for anything else."""
    if not is_frame(data) or not hasattr(data, "columns"):
        return None
    return _as_labels(data.column_names if hasattr(data, "column_names") else data.columns)


def row_labels(data: Any) -> Labels | None:
    """The index of a pandas frame or series, or None for anything else."""
    return _as_labels(data.index) if hasattr(data, "iloc") else None


def has_names(labels: Labels) -> bool:
    """Whether they say more than the numbering that pandas or polars gives by default."""
    return not any(
        all(label == default(j) for j, label in enumerate(labels))
        for default in (int, "column_{}".format)
    )


def align(
    data: Any, axis: int, wanted: Labels | None, name: str, other: str, of_samples: bool = False
) -> Any:
    """`data` with its rows (axis 0) or columns (axis 1) in the order of `find_order`."""
    return take(data, axis, find_order(data, axis, wanted, name, other, of_samples))


def find_order(
    data: Any, axis: int, wanted: Labels | None, name: str, other: str, of_samples: bool = False
) -> list[int] | None:
    """Where `data` has each of the `wanted` labels, or None if it is to stay as it is.

    That is so if either side has no labels, or if they are not as many. `name` and `other` say
    in messages whose labels the two are.

    With `of_samples`, the labels may only number samples or date them. Those are often shifted
    on purpose, so integers and dates that partly differ pass in silence, and other labels that
    differ are no error.

    The same integers in another order are refused if they number samples, or are the default
    numbering on one side: they may be names, or only be left over from a shuffle. So are labels
    that differ in a way that no shift explains.
    """
    found = None if wanted is None else column_labels(data) if axis else row_labels(data)
    if wanted is None or found is None or found == wanted:
        return None
    is_text = all(isinstance(label, str) for label in chain(found, wanted))
    if len(found) != len(wanted):
        if is_text and not of_samples and set(wanted) < set(found):
            extra = next(label for label in found if label not in wanted)
            raise ValueError(f"{name} has the label {extra!r}, which is not among those of {other}")
        return None  # the usual checks of shapes name the cause
    are_names = has_names(found) and has_names(wanted)
    places = {label: j for j, label in enumerate(found)}
    missing = [label for label in wanted if label not in places]
    if list(found) == list(wanted):
        return None
    if is_reordering(found, wanted) and not (is_text and len(places) < len(found)):
        are_numbers = of_samples and isinstance(found[0], Integral)
        if len(places) == len(found) and (is_text or (are_names and not are_numbers)):
            return [places[label] for label in wanted]
        raise _unclear(f"{name} has the labels of {other} in another order", name)
    if are_names and missing and (of_samples or not is_text) and _are_misaligned(found, wanted):
        raise _unclear(f"the labels of {name} and of {other} do not line up", name)
    may_be_shifted = of_samples and len(missing) < len(wanted)
    if not are_names or (may_be_shifted and not isinstance(found[0], str | float)):
        return None
    if not missing:
        raise ValueError(f"{name} cannot be matched with {other} by name, as names repeat")
    problem = f"{name} lacks the label {missing[0]!r} of {other}"
    if is_text and len(missing) < len(wanted) and not of_samples:
        raise ValueError(f"{problem}; give both the same names, or pass an array")
    warn(
        f"{problem}. They are paired by position; to say that this is right, pass {name} as an "
        "array",
    )
    return None


def _unclear(problem: str, name: str) -> ValueError:
    return ValueError(
        f"{problem}, so it is unclear how to pair them; give both the same labels in the same "
        f"order, or pass {name} as an array to pair them by position"
    )


def _are_misaligned(found: Labels, wanted: Labels) -> bool:
    """For labels that differ: whether they show a wrong pairing, which no shift explains."""
    places = {label: j for j, label in enumerate(found)}
    common = [(j, places[label]) for j, label in enumerate(wanted) if label in places]
    if not common and all(isinstance(label, tuple) for label in chain(found, wanted)):
        return is_reordering(_without_levels(found), _without_levels(wanted))
    n_in_place = sum(j == place for j, place in common)
    if len(places) == len(found) and 0 < n_in_place < len(common):  # each side lacks other rows
        return True
    order = [place for _, place in common]
    are_dates = hasattr(found[0], "year") and hasattr(wanted[0], "year")  # maybe of two types
    if order == sorted(order) and not are_dates:
        return False
    # Samples that were shifted against each other and then shuffled together still sort alike.
    with suppress(TypeError):  # labels of several kinds do not sort
        return _sorting_order(found) != _sorting_order(wanted)
    return True


def _without_levels(labels: Sequence[Any]) -> Labels:
    """Those of a MultiIndex, whatever the order of its levels."""
    return [frozenset(label) for label in labels]


def _sorting_order(labels: Sequence[Any]) -> list[int]:
    return sorted(range(len(labels)), key=labels.__getitem__)


def is_reordering(first: Labels | None, second: Labels | None) -> bool:
    """Whether two lists of labels are equally long and hold the same, in different orders."""
    if first is None or second is None or len(first) != len(second) or first == second:
        return False
    return list(first) != list(second) and Counter(first) == Counter(second)


def find_positions(listed: Any, labels: Labels, name: str, table: str) -> Any:
    """The columns that the argument `name` lists, with names replaced by their positions."""
    if listed is None:
        return None
    listed = sorted(listed, key=str) if isinstance(listed, set | frozenset) else listed
    places: dict[Any, Any] = {label: j for j, label in enumerate(labels)}
    positions = []
    for column in [listed] if np.ndim(listed) == 0 else listed:
        if isinstance(column, str) and column not in places:
            has_text = any(isinstance(label, str) for label in labels)
            reason = (
                f"is not a column of {table}" if has_text else f"needs {table} to have column names"
            )
            raise ValueError(f"{name} names {column!r}, which {reason}")
        if isinstance(column, Integral) and places.get(column, column) != column:
            raise ValueError(
                f"{name} has {column}, which is a position in {table} and also the label of the "
                f"column at position {places[column]}; give the columns names of text, or pass "
                f"{table} as an array"
            )
        positions.append(places[column] if isinstance(column, str) else column)
    return positions


def take(data: Any, axis: int, order: list[int] | None) -> Any:
    """`data` in that order. Without one, or with another length, it comes back as it is."""
    if order is None or np.shape(data)[axis : axis + 1] != (len(order),):
        return data
    if axis and is_frame(data):
        return select_columns(data, order)
    if hasattr(data, "iloc"):
        return data.take(np.array(order))
    return np.take(data.toarray() if sparse.issparse(data) else data, order, axis)


def select_columns(frame: Any, positions: list[int]) -> Any:
    if hasattr(frame, "iloc"):
        return frame.take(np.array(positions, np.intp), axis=1)
    return as_narwhals(frame)[:, positions].to_native()


def _as_labels(labels: Any) -> Labels:
    if hasattr(labels, "step"):  # pandas's default index, which may number millions of rows
        return range(labels.start, labels.stop, labels.step)
    return tuple(labels.tolist() if hasattr(labels, "tolist") else labels)
