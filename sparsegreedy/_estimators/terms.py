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
from sklearn.utils.validation import validate_data

from .._problem.request import check_request, number_groups
from .._runtime.config import working_bytes
from .._runtime.validation import Array, not_finite
from .._tables import from_tensor, is_frame
from .categories import Levels, find_levels, with_codes
from .columns import FeatureOptions
from .validation import as_in_fit, feature_labels, remember, validate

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

    def expand(self, X: Any) -> Any:
        """`X` has the numbers of the levels, which become indicators."""
        if not self.levels:
            return X
        matrix, first = np.zeros((len(X), len(self.owners)), X.dtype, "F"), 0
        for j, count in enumerate(self.counts):
            if j in self.levels:
                rows = np.flatnonzero(X[:, j])
                matrix[rows, first - 1 + X[rows, j].astype(np.intp)] = 1
            else:
                matrix[:, first] = X[:, j]
            first += count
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
    matrix, y = validate(
        estimator,
        with_codes(X, levels, unused_rows),
        y=y,
        ensure_all_finite=False,
        unused_columns=unused,
        unused_rows=unused_rows,
        **options,
    )
    terms, groups = Terms.of(estimator), by_column.groups
    _check_size(terms, matrix)
    counts_columns = estimator.n_nonzero_groups is not None and (bool(levels) or is_frame(X))
    by_term = _by_term(by_column, terms, counts_columns) if levels or counts_columns else by_column
    if groups is not None and not isinstance(groups, list | tuple):
        groups = np.asarray(groups).tolist()
    return Features(terms.expand(matrix), terms, by_term, groups), y


def read_terms(estimator: Any, X: Any, unused_rows: Array | None = None) -> Any:
    """X after `fit`, with a column for each term."""
    terms = Terms.of(estimator)
    if terms.levels:
        X = as_in_fit(estimator, X)
        if is_frame(X) and hasattr(estimator, "feature_names_in_"):
            validate_data(estimator, X, reset=False, skip_check_array=True)
        X = with_codes(X, terms.levels, unused_rows)
    X = validate(estimator, X, reset=False, ensure_all_finite=False, unused_rows=unused_rows)
    terms.check_finite(X := terms.expand(X))
    return X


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


def _check_size(terms: Terms, X: Any) -> None:
    if terms.levels and not terms.counts.any():
        raise ValueError("X has no terms: each column is a category with one level")
    if (j := terms.widest) is None:
        return
    n_bytes = len(X) * int(terms.counts[list(terms.levels)].sum()) * X.itemsize
    if n_bytes > max(working_bytes(), _LARGE_BYTES):
        raise ValueError(
            f"{terms.title(j)} has {len(terms.levels[j])} levels, and the categories would take "
            f"{n_bytes / 2**20:,.0f} MiB as indicators. Merge its rare levels, list it in "
            "exclude, or raise working_memory with sparsegreedy.set_config"
        )
