"""Converts and checks an estimator's X and y. Every estimator's data comes in through here."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_array, check_X_y, column_or_1d, validate_data

from .._runtime.validation import Array, as_finite, as_numbers, check_shape
from .._tables import (
    Column,
    Labels,
    Table,
    clear_columns,
    clear_rows,
    column_labels,
    find_order,
    from_tensor,
    has_names,
    is_frame,
    masked_as_nan,
)

_FORMATS: dict[str, Any] = {"accept_sparse": ("csr", "csc"), "dtype": (np.float64, np.float32)}


def validate(
    estimator: Any,
    X: Any,
    *,
    reset: bool = True,
    unused_columns: Sequence[int] = (),
    unused_rows: Array | None = None,
    encode: Callable[[Table], Array] | None = None,
    **options: Any,
) -> Any:
    """scikit-learn's checks, for dense or sparse samples in either precision.

    With the option `y`, it returns X and y, the latter dense, finite and of floats.

    The `unused_columns` may hold anything; with `reset`, in later calls too. The rows
    where `unused_rows` is True may have missing values; that needs ``ensure_all_finite=False``.

    For an estimator with categories, `encode` makes the matrix, without what is unused.
    """
    if reset:
        labels = column_labels(X) or ()
        # scikit-learn keeps and checks labels only if they are text.
        is_kept = has_names(labels) and not all(isinstance(label, str) for label in labels)
        remember(estimator, "_column_labels", labels if is_kept else ())
        remember(estimator, "_unused_columns", list(unused_columns))
    X = as_in_fit(estimator, X)
    X = X if reset or encode else clear_columns(X, unused_columns)
    if sparse.issparse(X) and X.ndim == 2 and min(X.shape):
        check_shape(X.shape, "X")
    if np.ma.isMaskedArray(X):
        used = X if unused_rows is None else clear_rows(X, unused_rows)
        if encode is None or np.ma.is_masked(used):
            as_numbers(used, "X")
    if options.get("y") is not None:
        options["y"] = _as_target(options["y"], unused_rows)
    table = _table_to_convert(X, has_categories=encode is not None)
    _check_times(estimator, table, reset, unused_columns)
    if table is None:
        checked = validate_data(estimator, X, reset=reset, **_FORMATS, **options)
    else:
        target = {"y": options["y"]} if "y" in options else {}
        validate_data(estimator, X, reset=reset, skip_check_array=True, **target)
        numbers = table.to_numbers() if encode is None else encode(table)
        options = options | _FORMATS | {"estimator": estimator}
        checked = (
            check_X_y(numbers, **options)
            if target
            else check_array(numbers, input_name="X", **options)
        )
    X = _as_sparse_array(checked[0] if "y" in options else checked)
    X = X if unused_rows is None or encode else clear_rows(X, unused_rows)
    return (X, checked[1]) if "y" in options else X


def as_in_fit(estimator: Any, X: Any, checks_labels: bool = True) -> Any:
    """`X` with its labels checked and its unused columns cleared. A frame stays a frame."""
    X = from_tensor(X, "X")
    if hasattr(type(X), "collect") and not hasattr(X, "shape"):
        raise TypeError("X is a lazy frame; call its collect() first")
    labels = getattr(estimator, "_column_labels", None) if checks_labels else None
    if find_order(X, 1, labels, "X", "the X given to fit") is not None:
        raise ValueError("the columns of X must be in the same order as they were in fit")
    return clear_columns(X, getattr(estimator, "_unused_columns", ()))


def read_target(y: Any, unused_rows: Array | None) -> Array:
    """One target on its own, as a vector of finite floats."""
    if y is None:
        raise ValueError("y is needed beside X, but is None")
    return column_or_1d(_as_target(y, unused_rows))


def feature_labels(estimator: Any, X: Any = None) -> Labels | None:
    """The labels of the columns that `validate` returns, if `fit` or else `X` gave any."""
    if hasattr(estimator, "feature_names_in_"):
        return tuple(estimator.feature_names_in_)
    return getattr(estimator, "_column_labels", None) or column_labels(X)


def remember(estimator: Any, name: str, value: Any) -> None:
    """Set an attribute, or remove it if it is empty. Older pickles lack it too."""
    vars(estimator).pop(name, None)
    if value:
        setattr(estimator, name, value)


def _table_to_convert(X: Any, has_categories: bool) -> Table | None:
    """X by columns, unless it holds only numbers or is no matrix: scikit-learn handles those."""
    if sparse.issparse(X):
        if has_categories:
            raise TypeError("X cannot be sparse, since the model has categorical features")
        return None
    if not has_categories and isinstance(X, np.ndarray) and X.dtype.kind in "biufc":
        return None
    try:
        table = Table(X, "X")
    except (TypeError, ValueError):
        return None
    is_matrix = table.ndim == 2 and (has_categories or not table.holds_numbers)
    return table if is_matrix and table.columns else None


def refuse_times(column: Column) -> None:
    if column.has_nat():
        raise ValueError(f"{column.title} contains NaT, a missing value; fill or remove it first")
    raise TypeError(
        f"{column.title} has dtype {column.dtype}; dates and durations must be converted to "
        "numbers, in a unit of your choice"
    )


def _check_times(estimator: Any, table: Table | None, reset: bool, unread: Sequence[int]) -> None:
    """Dates and durations are read as counts of their unit. Refuse them where that misleads."""
    unused = {*unread, *getattr(estimator, "_unused_columns", ())}
    levels = getattr(estimator, "_levels", {})
    used = {j: c for j, c in enumerate(table.columns) if j not in unused} if table else {}
    times = [column for j, column in used.items() if j not in levels and column.holds_times]
    for column in filter(Column.has_nat, times):
        refuse_times(column)
    dtypes = {column.dtype for column in times}
    if times and (len(times) < len(used) or len(dtypes) > 1 or dtypes == {"object"}):
        refuse_times(times[0])
    found = times[0].dtype if times else ""
    if reset:
        remember(estimator, "_time_dtype", None)
        remember(estimator, "_times_in_fit", found)
    elif found and found != (fitted := _times_in_fit(estimator, found)):
        raise TypeError(f"{times[0].title} has dtype {found}, but had {fitted} in fit")


def _times_in_fit(estimator: Any, found: str) -> str:
    """Version 0.2 stored `_time_dtype` in each container's spelling, so only its unit counts."""
    if (stored := getattr(estimator, "_time_dtype", None)) is None:
        return getattr(estimator, "_times_in_fit", found)
    units = {re.findall(r"\[(\w+)", dtype)[0].replace("day", "D") for dtype in (stored, found)}
    return found if len(units) == 1 else stored


def _as_target(y: Any, unused_rows: Array | None) -> Array:
    y = from_tensor(y, "y")
    if not (np.ma.isMaskedArray(y) or sparse.issparse(y)):
        with suppress(TypeError, ValueError):  # `as_numbers` names the cause
            y = _unbox(y)
    if unused_rows is not None and np.ma.isMaskedArray(y):
        y = masked_as_nan(y)
    array = as_numbers(y, "y")
    if array.dtype.kind == "c":
        raise ValueError("Complex data not supported: y must be real")
    array = array if unused_rows is None else clear_rows(array, unused_rows)
    return as_finite(array, "y", np.dtype(np.float32 if array.dtype == np.float32 else float))


def _unbox(y: Any) -> Any:
    """Objects as floats, also where they are text that spells numbers, as in scikit-learn."""
    table = Table(y, "y")
    if table.holds_numbers:
        return y
    if any(column.has_nat() for column in table.columns):
        return np.full(np.shape(y), np.nan)
    if any(column.holds_times for column in table.columns):
        return y
    array = np.asarray(y)
    return array.astype(float) if array.dtype == object else y if is_frame(y) else array


def _as_sparse_array(X: Any) -> Any:
    """The legacy sparse matrices give ``*`` and ``sum`` other meanings."""
    if not isinstance(X, sparse.spmatrix):
        return X
    return sparse.csr_array(X) if X.format == "csr" else sparse.csc_array(X)
