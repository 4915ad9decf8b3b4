"""Tells which columns of y are class labels, and codes those one-hot.

Text, booleans and categories are classes, and numbers with a fraction are not. Whole numbers
may be either. They are judged by how the features vary with them: the features follow
a quantity steadily, and jump from one class to the next.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import fdtrc

from .._problem.request import number_groups
from .._runtime.config import block_length
from .._runtime.validation import Array, as_numbers
from .._tables import Column, Kind, Table, from_tensor, is_missing
from .._warnings import warn
from .categories import find_flawed_number
from .levels import distinct

TARGET_TYPES = ("auto", "classes", "continuous")

# Up to this many different integers are taken for classes, unless the features say otherwise.
_FEW_VALUES = 10
# The chance that some feature passes one of the two F-tests by accident.
_SIGNIFICANCE = 1e-3
# In a large sample any bend is significant, so jumps must also be this share of what differs.
_MIN_JUMP_SHARE = 0.25
_BLOCK_ENTRIES = 2**20


class Evidence(NamedTuple):
    has_trend: bool  # the means of some feature, at each value of y, rise or fall with y
    has_jumps: bool  # those of some feature differ by more than a straight line explains


class Targets:
    """`y` by columns. The rows where `is_unused` is True may have missing labels."""

    def __init__(self, y: Any, target_type: str, is_unused: Array | None) -> None:
        y = from_tensor(y, "y")
        self.y, self.is_unused = y, is_unused
        is_readable = not (y is None or sparse.issparse(y) or np.ma.is_masked(y))
        self.columns = Table(y, "y").columns if is_readable and target_type != "continuous" else []
        self.are_classes = [
            target_type == "classes" or column.kind in (Kind.TEXT, Kind.CATEGORY, Kind.BOOLEAN)
            for column in self.columns
        ]
        for column in self.columns if target_type == "auto" else ():
            if column.kind is Kind.TEXT:
                _refuse_amounts(column)
        # Several columns of booleans are indicators already, such as those of pandas.get_dummies.
        self.are_indicators = len(self.columns) > 1 and all(
            column.kind is Kind.BOOLEAN for column in self.columns
        )

    def as_numbers(self) -> Any:
        """`y` for the usual checks, with the labels found so far replaced by 0, 1, 2, ..."""
        if not any(self.are_classes):
            return self.y
        if self.are_indicators:
            return np.column_stack([column.to_numbers() for column in self.columns])
        vectors = [
            self._number_labels(column) if is_classes else as_numbers(column.values, column.title)
            for column, is_classes in zip(self.columns, self.are_classes, strict=True)
        ]
        return np.column_stack(vectors)

    def read_whole_numbers(self, X: Any, Y: Array) -> None:
        """Decide on the other columns, and warn if one could be read either way.

        `Y` is `as_numbers`, checked, with a column for each target. Labels found in it are
        replaced by 0, 1, 2, ...
        """
        rows: Any = slice(None)
        if self.is_unused is not None and self.columns and self.is_unused.shape == (len(Y),):
            rows = np.flatnonzero(~self.is_unused)
            X = X[rows]
        is_alone = len(self.columns) == 1
        for j, column in enumerate(self.columns):
            if self.are_classes[j] or not X.shape[0] or (Y[rows, j] % 1).any():
                continue
            # Floats would merge integers past 2**53, such as hashes.
            y = column.values if column.values.dtype.kind in "iu" else Y[:, j]
            self.are_classes[j], is_doubtful = _judge(X, y[rows], is_alone)
            if self.are_classes[j]:
                Y[rows, j] = np.unique(y[rows], return_inverse=True)[1]
            if is_doubtful:
                warn(
                    f"{column.title} has {len(np.unique(y[rows]))} different whole numbers, which "
                    "could be class labels or a quantity; it was read as "
                    f"{'class labels' if self.are_classes[j] else 'a quantity'}. "
                    "Set target_type to 'classes' or 'continuous'",
                )
                return

    def one_hot(self, Y: Array, fit_intercept: bool) -> Array:
        """`Y` with a column for each class in place of each column of labels."""
        if self.are_indicators or not any(self.are_classes):
            return Y
        blocks = []
        for vector, is_classes in zip(Y.T, self.are_classes, strict=True):
            if not is_classes:
                blocks.append(vector)
                continue
            classes = number_groups(vector, "y", len(vector))
            # One of two classes stands for both, and then any solver can take them.
            can_halve = fit_intercept and Y.shape[1] == 1 and classes.max() == 1
            blocks.append(np.equal.outer(classes, np.arange(1 if can_halve else classes.max() + 1)))
        return np.column_stack(blocks).astype(float)

    def _number_labels(self, column: Column) -> Array:
        labels = column.values.tolist()
        if self.is_unused is not None and len(self.is_unused) == len(labels):
            stand_in = labels[int(np.argmin(self.is_unused))]
            labels = [
                stand_in if is_unused and is_missing(label) else label
                for label, is_unused in zip(labels, self.is_unused, strict=True)
            ]
        return number_groups(labels, "y", len(labels))


def _refuse_amounts(column: Column) -> None:
    """Text that spells a quantity must not pass for class labels."""
    values = [value for value in distinct(column)[0] if not is_missing(value)]
    example = find_flawed_number(values)
    if example is None and len(values) > _FEW_VALUES:
        with suppress(TypeError, ValueError):
            is_rare = 2 * len(values) > len(column.values)
            example = values[0] if (np.array(values, float) % 1).any() or is_rare else None
    if example is not None:
        raise ValueError(
            f"{column.title} has numbers as text, such as {example!r}. Convert it to numbers, or "
            "set target_type='classes' if each value is a label"
        )


def _judge(X: Any, y: Array, may_be_classes: bool) -> tuple[bool, bool]:
    """Whether the whole numbers `y` are read as classes, and whether that is in doubt."""
    values, codes = np.unique(y, return_inverse=True)
    if len(values) <= 2:
        return may_be_classes, False  # both readings choose the same features
    is_often_repeated = len(values) <= 2 * len(y) ** 0.5
    if len(values) == len(y):
        return False, False
    has_trend, has_jumps = _weigh(X, values.astype(float) - float(values[0]), codes)
    # Where most values stand alone, the jumps may come from rows that are merely repeated.
    if not may_be_classes or (2 * len(values) > len(y) and not is_often_repeated):
        return False, has_jumps and not has_trend
    if is_often_repeated and len(values) <= _FEW_VALUES:
        return has_jumps or not has_trend, not has_jumps
    return has_jumps and not has_trend, is_often_repeated and has_jumps == has_trend


def _weigh(X: Any, values: Array, codes: Array) -> Evidence:
    """A one-way analysis of variance of each feature, with the linear trend split off."""
    (n_rows, n_features), counts = X.shape, np.bincount(codes)
    with np.errstate(all="ignore"):  # NaN in X is reported later, and here passes no test
        sums, squares = _sums_by_value(X, codes, len(values))
        total = sums.sum(axis=0)
        between = (1 / counts) @ (sums * sums) - total**2 / n_rows
        within = np.maximum(squares - total**2 / n_rows - between, 1e-12 * squares)
        levels = values - counts @ values / n_rows
        trend = (levels @ sums) ** 2 / (counts @ levels**2)
        jumps = np.maximum(between - trend, 0)
        n_jumps, n_within = len(values) - 2, n_rows - len(values)
        p_trend = fdtrc(1, n_jumps, trend / (jumps / n_jumps))
        p_jumps = fdtrc(n_jumps, n_within, (jumps / n_jumps) / (within / n_within))
    level = _SIGNIFICANCE / n_features
    has_jumps = (p_jumps < level) & (jumps > _MIN_JUMP_SHARE * between)
    return Evidence(bool((p_trend < level).any()), bool(has_jumps.any()))


def _sums_by_value(X: Any, codes: Array, n_values: int) -> tuple[Any, Array]:
    """The sums of the rows at each value, and each column's sum of squares, about any origin.

    The first are sparse if X is.
    """
    members = sparse.csc_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    if sparse.issparse(X):
        X = X.astype(float)
        return members @ X, X.multiply(X).sum(axis=0)
    sums, squares = np.zeros((n_values, X.shape[1])), np.zeros(X.shape[1])
    size = max(n_values, block_length(_BLOCK_ENTRIES, 16) // X.shape[1])
    for start in range(0, len(X), size):
        block = np.subtract(X[start : start + size], X[0], dtype=float)
        sums += members[:, start : start + size] @ block
        squares += np.einsum("ij,ij->j", block, block)
    return sums, squares
