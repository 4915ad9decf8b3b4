"""From the columns of X to the terms of a linear model.

A column of numbers is one term. A category has a term for each level but its first.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._problem.request import check_request, number_groups
from .._runtime.config import working_bytes
from .._runtime.validation import Array, not_finite
from .._tables import Table, from_tensor, is_frame
from .categories import Levels, find_levels, level_numbers
from .columns import FeatureOptions
from .validation import feature_labels, remember, validate

# Indicators are refused if they take more than the memory budget, and more than this.
_LARGE_BYTES = 2**31


class Terms:
    def __init__(self, n_columns: int, labels: Any, levels: Levels) -> None:
        self.n_columns, self.labels, self.levels = n_columns, labels, levels

    @classmethod
    def of(cls, estimator: Any) -> Self:
        levels = getattr(estimator, "_levels", {})
        return cls(estimator.n_features_in_, feature_labels(estimator), levels)

    @cached_property
    def counts(self) -> Array:
        """The number of terms of each column."""
        counts = np.ones(self.n_columns, np.intp)
        counts[list(self.levels)] = [len(levels) - 1 for levels in self.levels.values()]
        return counts

    @cached_property
    def owners(self) -> Array:
        """The column of each term."""
        return np.repeat(np.arange(self.n_columns), self.counts)

    @property
    def widest(self) -> int | None:
        """The category with the most terms, if any has several."""
        return int(np.argmax(self.counts)) if self.levels and self.counts.max() > 1 else None

    def column_name(self, j: int) -> str:
        return f"x{j}" if self.labels is None else str(self.labels[j])

    def title(self, j: int) -> str:
        return f"column {int(j) if self.labels is None else self.labels[j]!r} of X"

    def names(self, terms: Any) -> list[str]:
        firsts, columns = np.cumsum(self.counts) - self.counts, self.owners[terms].tolist()
        return [
            self.column_name(j)
            + (f"[{self.levels[j][t - firsts[j] + 1]}]" if j in self.levels else "")
            for t, j in zip(terms, columns, strict=True)
        ]

    def columns_of(self, terms: Array) -> Array:
        """Each once, in the order of their first terms."""
        if not self.levels:
            return terms.copy()
        return np.array([*dict.fromkeys(self.owners[terms].tolist())], np.intp)

    def terms_of(self, columns: Any) -> list[int]:
        ends = np.cumsum(self.counts)
        return [t for j in columns for t in range(ends[j] - self.counts[j], ends[j])]

    def encode(self, table: Table, unused_rows: Array | None) -> Array:
        """The matrix of the terms. It is filled by columns, so that X is copied only once."""
        dtype = self._dtype(table)
        self._check_size(table.n_rows, dtype)
        matrix, first = np.zeros((table.n_rows, len(self.owners)), dtype, "F"), 0
        for j, column in enumerate(table.one_at_a_time()):
            if j in self.levels:
                codes = level_numbers(column, self.levels[j], unused_rows)
                rows = np.flatnonzero(codes)
                matrix[rows, first - 1 + codes[rows]] = 1
            else:
                matrix[:, first] = column.to_numbers()
            first += self.counts[j]
        if unused_rows is not None and len(unused_rows) == len(matrix):
            matrix[unused_rows] = 0
        return matrix

    def check_finite(self, X: Any) -> None:
        """`X` has a column for each term."""
        values = X.data if sparse.issparse(X) else X
        with np.errstate(all="ignore"):
            if np.isfinite(values.sum()):
                return
            is_bad = ~np.isfinite((X * 0).sum(axis=0))
        if is_bad.any():
            term = int(np.argmax(is_bad))
            column = X[:, [term]].toarray() if sparse.issparse(X) else X[:, term]
            error = not_finite(column, self.title(self.owners[term]))
            raise ValueError(f"{error}; fill or drop those rows, or list the column in exclude")

    def _dtype(self, table: Table) -> np.dtype[Any]:
        """Single precision if that is what the columns of numbers need."""
        columns = enumerate(table.one_at_a_time())
        dtypes = {column.to_numbers().dtype for j, column in columns if j not in self.levels}
        dtype = np.result_type(np.int8, *dtypes)
        if dtype.kind == "c":
            raise ValueError("Complex data not supported: X must be real")
        return dtype if dtype == np.float32 else np.dtype(float)

    def _check_size(self, n_rows: int, dtype: np.dtype[Any]) -> None:
        if not self.counts.any():
            raise ValueError("X has no terms: each column is a category with one level")
        n_bytes = n_rows * int(self.counts[list(self.levels)].sum()) * dtype.itemsize
        if (j := self.widest) is not None and n_bytes > max(working_bytes(), _LARGE_BYTES):
            raise ValueError(
                f"{self.title(j)} has {len(self.levels[j])} levels, and the categories would take "
                f"{n_bytes / 2**20:,.0f} MiB as indicators. Merge its rare levels, list it in "
                "exclude, or raise working_memory with sparsegreedy.set_config"
            )


class Features(NamedTuple):
    """The X of a `fit`, checked but for NaN, which the pass that first reads it looks for."""

    X: Any  # a column for each term
    terms: Terms
    options: FeatureOptions  # by term, with each category in one group
    groups: Any  # `feature_groups` by column, or None

    def name_of_group(self, term: int) -> Any:
        j = int(self.terms.owners[term])
        return self.terms.column_name(j) if self.groups is None else self.groups[j]

    def check_bound(self, bound: Any) -> None:
        """The solver checks it too, but would call the terms columns."""
        if self.terms.widest is None or not isinstance(bound, Integral):
            return
        if (n_terms := len(self.options.include)) > int(bound) >= 0:
            raise ValueError(
                f"include has {n_terms} terms, more than n_nonzero_coefs={bound}; a category has "
                "one for each level but its first"
            )

    @contextmanager
    def naming_missing_values(self) -> Iterator[None]:
        try:
            yield
        except ValueError:
            try:
                self.terms.check_finite(self.X)
            except ValueError as error:
                raise error from None
            raise


def read_features(
    estimator: Any, X: Any, y: Any, unused_rows: Array | None, **options: Any
) -> tuple[Features, Array]:
    """The X and y of `fit`. It sets the estimator's attributes that describe X."""
    X = from_tensor(X, "X")
    by_column = FeatureOptions.of(estimator, X)
    unused = by_column.unused
    levels = find_levels(X, estimator.categorical_features, set(unused), unused_rows)
    remember(estimator, "_levels", levels)
    matrix, y = _validate(estimator, X, unused_rows, y=y, unused_columns=unused, **options)
    terms, groups = Terms.of(estimator), by_column.groups
    counts_columns = estimator.n_nonzero_groups is not None and (bool(levels) or is_frame(X))
    by_term = _by_term(by_column, terms, counts_columns) if levels or counts_columns else by_column
    if groups is not None and not isinstance(groups, list | tuple):
        groups = np.asarray(groups).tolist()
    return Features(matrix, terms, by_term, groups), y


def read_terms(estimator: Any, X: Any, unused_rows: Array | None = None) -> Any:
    """X after `fit`, with a column for each term."""
    X = _validate(estimator, X, unused_rows, reset=False)
    Terms.of(estimator).check_finite(X)
    return X


def _validate(estimator: Any, X: Any, unused_rows: Array | None, **options: Any) -> Any:
    if hasattr(estimator, "_levels"):
        options["encode"] = lambda table: Terms.of(estimator).encode(table, unused_rows)
    return validate(estimator, X, ensure_all_finite=False, unused_rows=unused_rows, **options)


def _by_term(options: FeatureOptions, terms: Terms, needs_groups: bool) -> FeatureOptions:
    groups, n_columns = options.groups, terms.n_columns
    groups = None if groups is None else number_groups(groups, "feature_groups", n_columns)
    lists = {"include": options.include, "exclude": options.exclude}
    request = check_request(n_columns, np.dtype(float), None, **lists, column_groups=groups)
    if groups is None and (needs_groups or terms.widest is not None):
        groups = np.arange(n_columns)
    return FeatureOptions(
        terms.terms_of(request.include),
        terms.terms_of(request.exclude),
        None if groups is None else groups[terms.owners],
    )
