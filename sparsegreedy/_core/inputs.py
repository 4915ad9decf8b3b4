"""The arguments of a solve, matched by label and without what they declare unused."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from .._dictionary import PreparedDictionary
from .._problem.request import check_mask, whole_groups
from .._runtime.validation import as_numbers, rounding_level
from .._tables import (
    align,
    clear_columns,
    clear_rows,
    column_labels,
    find_order,
    find_positions,
    from_tensor,
    masked_as_nan,
    narrow_eps,
    row_labels,
    take,
)
from .bound import BoundSolver


def match_labels(A: Any, Y: Any, observed: Any, groups: Any, name: str) -> tuple[Any, Any, Any]:
    """`Y`, `observed` and `groups` in the order of the labels of A. `name` is that of `Y`."""
    Y = from_tensor(Y, name)
    if observed is None and groups is None and _is_in_order(A, Y):
        return Y, observed, groups
    observed, groups = from_tensor(observed, "observed"), from_tensor(groups, "column_groups")
    is_prepared = isinstance(A, PreparedDictionary)
    rows, columns = A._labels if is_prepared else (row_labels(A), column_labels(A))
    if observed is not None:
        observed = align(observed, 1, column_labels(Y), "observed", name, of_samples=True)
        observed = align(observed, 0, row_labels(Y) or rows, "observed", name, of_samples=True)
        Y = masked_as_nan(Y)
    order = find_order(Y, 0, rows, name, "the rows of A", of_samples=True)
    Y, observed = take(Y, 0, order), take(observed, 0, order)
    return Y, observed, align(groups, 0, columns, "column_groups", "the columns of A")


def match_targets(Y: Any, values: Any, name: str) -> Any:
    """An option with a value for each target, in the order of the columns of Y."""
    if not hasattr(values, "iloc"):
        return values
    return align(values, 0, column_labels(Y), name, "the columns of Y")


def rounding_of(Y: Any, numbers: Any) -> float:
    """The relative residual that the rounding of the targets may leave, if their dtype is narrower
    than float64. `Y` is as the caller gave them, and `numbers` as they were read."""
    if numbers.dtype.char not in "efF":
        return 0.0
    half_step = 2.0**-11 if numbers.dtype.char == "e" else narrow_eps(Y) / 2
    return max(half_step, rounding_level(np.dtype(np.float32)))


def match_columns(A: Any, listed: Any, name: str) -> Any:
    """`include` or `exclude` by position, if A is a data frame whose columns have names."""
    if listed is None:
        return None
    listed = from_tensor(listed, name)
    labels = A._labels[1] if isinstance(A, PreparedDictionary) else column_labels(A)
    has_text = labels is not None and all(isinstance(label, str) for label in labels)
    return find_positions(listed, labels or (), name, "A") if has_text else listed


def _is_in_order(A: Any, Y: Any) -> bool:
    """The usual cases, which are told without listing the labels of many rows."""
    return not hasattr(Y, "iloc") or (hasattr(A, "iloc") and bool(A.index.equals(Y.index)))


def bind_used(
    bind: Callable[[Any], BoundSolver], A: Any, exclude: Any, groups: Any, observed: Any
) -> BoundSolver:
    """``bind(A)``, where excluded columns and rows that no target observes may hold anything.

    They are looked at only once A has been refused, so a valid A costs nothing more.
    """
    try:
        return bind(A)
    except (TypeError, ValueError):
        if (exclude is None and observed is None) or hasattr(A, "rmatvec"):
            raise
        used = _without_unused(A, whole_groups(exclude, groups), check_mask(observed))
        if used is A:
            raise
    return bind(used)


def _without_unused(A: Any, columns: list[int], observed: Any) -> Any:
    with suppress(ValueError):  # a ragged A is left for the usual check
        A = clear_columns(A, columns)
    if observed is None or observed.ndim == 0 or isinstance(A, PreparedDictionary):
        return A
    matrix = A if sparse.issparse(A) else as_numbers(masked_as_nan(A), "A")
    return clear_rows(matrix, ~observed.reshape(len(observed), -1).any(axis=1))
