"""The columns of X by name: those that are not numbers, and those that a parameter lists."""

import warnings
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

_NUMBER_KINDS, _TIME_KINDS = "biufc", "mM"


def check_times(estimator: Any, X: Any, reset: bool) -> None:
    """Dates and durations are read as counts of their unit. Refuse them where that misleads."""
    times = {}
    for name, column in _other_columns(X):
        if has_nat(column):
            raise ValueError(f"{name} contains NaT, a missing value; fill or remove it first")
        if column.dtype.kind in _TIME_KINDS:
            times[name] = column.dtype
    if times and (len(times) < np.shape(X)[1] or len(set(times.values())) > 1):
        name, dtype = next(iter(times.items()))
        raise TypeError(
            f"{name} has dtype {dtype}; convert it to numbers, in a unit of your choice"
        )
    found = str(next(iter(times.values()), ""))
    if reset:
        vars(estimator).pop("_time_dtype", None)
        if found:
            estimator._time_dtype = found
    elif found and found != (fitted := getattr(estimator, "_time_dtype", found)):
        raise TypeError(f"{next(iter(times))} has dtype {found}, but had {fitted} in fit")


def find_bad_column(X: Any) -> Exception | None:
    """An error for the first column that cannot be converted to numbers."""
    for name, column in _other_columns(X):
        try:
            np.asarray(column).astype(float)
        except (TypeError, ValueError) as error:
            return type(error)(f"{name} must hold numbers, not text or other objects: {error}")
    return None


def feature_positions(estimator: Any, parameter: str, X: Any) -> Any:
    """The features that a parameter lists, with names replaced by positions."""
    features = getattr(estimator, parameter)
    if features is None:
        return None
    features = sorted(features, key=str) if isinstance(features, set) else features
    names = {name: i for i, name in enumerate(getattr(estimator, "feature_names_in_", ()))}
    labels = {label: i for i, label in enumerate(getattr(X, "columns", ()))}
    positions = []
    for feature in [features] if np.ndim(features) == 0 else features:
        if isinstance(feature, str) and feature not in names:
            reason = "is not a column of X" if names else "needs X to have column names"
            raise ValueError(f"{parameter} names {feature!r}, which {reason}")
        if isinstance(feature, Integral) and labels.get(feature, feature) != feature:
            warnings.warn(
                f"the labels and positions of the columns of X disagree: {parameter} takes "
                f"{feature} as a position, but that label is at position {labels[feature]}",
                stacklevel=4,
            )
        positions.append(names[feature] if isinstance(feature, str) else feature)
    return positions


def _other_columns(X: Any) -> Iterator[tuple[str, Any]]:
    """Each column whose dtype is not one of numbers, with the words that name it."""
    if hasattr(X, "iloc") and X.ndim == 2:
        for j, dtype in enumerate(X.dtypes):
            if dtype.kind not in _NUMBER_KINDS:
                yield f"column {X.columns.tolist()[j]!r} of X", X.iloc[:, j]
    elif not sparse.issparse(X):
        try:
            array = np.asarray(X)
        except (TypeError, ValueError):  # scikit-learn's checks name the cause
            return
        if array.ndim == 2 and array.dtype.kind not in _NUMBER_KINDS:
            for label, column in zip(
                getattr(X, "columns", range(array.shape[1])), array.T, strict=True
            ):
                yield f"column {label!r} of X", column


def has_nat(column: Any) -> bool:
    if column.dtype.kind in _TIME_KINDS:
        return bool(column.isna().any() if hasattr(column, "isna") else np.isnat(column).any())
    times = np.datetime64, np.timedelta64
    if column.dtype != object or set(map(type, column)).isdisjoint(times):
        return False
    return any(isinstance(value, times) and np.isnat(value) for value in column)
