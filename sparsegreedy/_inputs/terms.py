"""From the columns of X to the terms of a linear model.

A column of numbers is one term. A category has a term for each level but its first.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._models.coded import UNSEEN, CodedMatrix, TooManyLevels
from .._problem.request import check_request, number_groups, whole_groups
from .._runtime.validation import Array
from .._runtime.weights import zero_weights
from .._tables import Table, from_tensor, is_frame
from .._warnings import warn
from .categories import Levels, check_column, find_categories
from .columns import FeatureOptions
from .faults import Faults
from .levels import find_codes
from .rows import read_weights
from .validation import feature_labels, remember, validate


class Terms:
    """`shares` has, for each category, each level's share of the weight in `fit`."""

    def __init__(
        self, n_columns: int, labels: Any, levels: Levels, shares: dict[int, Array]
    ) -> None:
        self.n_columns, self.labels, self.levels, self.shares = n_columns, labels, levels, shares

    @classmethod
    def of(cls, estimator: Any) -> Self:
        levels, shares = getattr(estimator, "_levels", {}), getattr(estimator, "_shares", {})
        return cls(estimator.n_features_in_, feature_labels(estimator), levels, shares)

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

    def encode(self, table: Table, unused_rows: Array | None, unread: Collection[int]) -> Array:
        """With codes for the categories. It is filled by columns, so that X is copied only once."""
        values = np.zeros((table.n_rows, self.n_columns), self._dtype(table, unread), "F")
        faults, unseen = Faults(), []
        for j, column in enumerate(table.one_at_a_time()):
            if j in unread:
                continue
            with faults.of(column.title):
                if j not in self.levels:
                    values[:, j] = column.to_numbers()
                else:
                    values[:, j], others = find_codes(column, self.levels[j], unused_rows)
                    unseen += [(j, others)] if others else []
        faults.report()
        if unseen:
            self._report_unseen(unseen)
        if unused_rows is not None and len(unused_rows) == len(values):
            values[unused_rows] = 0
        return values

    def as_matrix(self, values: Any) -> Any:
        """From `encode`'s values to the terms. The code of one of two levels is its indicator."""
        if not self.counts.any():
            raise ValueError("X has no terms: each column is a category with one level")
        if self.widest is not None:
            n_levels = (self.counts + 1) * np.isin(np.arange(self.n_columns), list(self.levels))
            return CodedMatrix(values, n_levels, self.shares)
        for j, shares in self.shares.items():
            values[values[:, j] == UNSEEN, j] = shares[-1]
        return values if self.counts.all() else values[:, self.counts > 0]

    def has_known_levels(self, X: Any) -> Array:
        """For each row of what `as_matrix` has returned."""
        if isinstance(X, CodedMatrix):
            return (X.values[:, list(self.levels)] != UNSEEN).all(axis=1)
        return (X[:, np.isin(self.owners, list(self.levels))] % 1 == 0).all(axis=1)

    def check_finite(self, values: Any) -> None:
        """`values` has a column for each of X."""
        with np.errstate(all="ignore"):
            if np.isfinite((values.data if sparse.issparse(values) else values).sum()):
                return
            is_bad = ~np.isfinite((values * 0).sum(axis=0))
        faults = Faults()
        for j in np.flatnonzero(is_bad).tolist():
            with faults.of(title := self.title(j)):
                check_column(
                    values[:, [j]].data if sparse.issparse(values) else values[:, j], title
                )
        faults.report()

    def _report_unseen(self, unseen: list[tuple[int, list[Any]]]) -> None:
        parts = [
            f"{self.title(j)} has {', '.join(map(repr, own[:3]))}"
            + (f" and {len(own) - 3} more" if len(own) > 3 else "")
            for j, own in unseen
        ]
        found = f"some levels were not seen in fit: {'; '.join(parts)}"
        if not self.shares:
            raise ValueError(f"{found}. This model is from version 0.3; fit it again to allow them")
        warn(f"{found}. They are predicted as the average level")

    def _dtype(self, table: Table, unread: Collection[int]) -> np.dtype[Any]:
        """Single precision if that is what the columns of numbers need."""
        columns, skipped = enumerate(table.one_at_a_time()), {*self.levels, *unread}
        dtypes = {column.to_numbers().dtype for j, column in columns if j not in skipped}
        dtype = np.result_type(np.int8, *dtypes)
        if dtype.kind == "c":
            raise ValueError("Complex data not supported: X must be real")
        return dtype if dtype == np.float32 else np.dtype(float)


class Features(NamedTuple):
    """The X of a `fit`, checked but for NaN, which the pass that first reads it looks for."""

    X: Any  # a column for each term
    values: Any  # one for each column of the caller's, with codes for the categories
    weights: Array | None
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
    def naming_columns(self) -> Iterator[None]:
        """The search knows no names, so its errors get them here."""
        try:
            yield
        except TooManyLevels as error:
            j, n_bytes = error.args
            raise ValueError(
                f"{self.terms.title(j)} has {len(self.terms.levels[j])} levels, which with this "
                f"solver or beside a wider category would take {n_bytes / 2**20:,.0f} MiB. Merge "
                "its rare levels, list it in exclude, or raise working_memory with set_config"
            ) from None
        except ValueError:
            try:
                self.terms.check_finite(self.values)
            except ValueError as error:
                raise error from None
            raise


def read_features(
    estimator: Any, X: Any, y: Any, sample_weight: Any, **options: Any
) -> tuple[Features, Array]:
    """The X and y of `fit`. It sets the estimator's attributes that describe X."""
    X, unused_rows = from_tensor(X, "X"), zero_weights(sample_weight)
    if unused_rows is not None and unused_rows.all():
        read_weights(sample_weight, len(unused_rows))  # which refuses them
    by_column = FeatureOptions.of(estimator, X)
    unused, included = by_column.unused, whole_groups(by_column.include, None)
    levels = find_categories(X, estimator.categorical_features, included, set(unused), unused_rows)
    remember(estimator, "_levels", levels)
    values, y = _validate(estimator, X, unused_rows, y=y, unused_columns=unused, **options)
    weights = read_weights(sample_weight, len(y))
    scaled = None if weights is None else weights / weights.max()
    totals = {j: np.bincount(values[:, j].astype(np.intp), scaled) for j in levels}
    remember(estimator, "_shares", {j: total / total.sum() for j, total in totals.items()})
    terms, groups = Terms.of(estimator), by_column.groups
    counts_columns = estimator.n_nonzero_groups is not None and (bool(levels) or is_frame(X))
    by_term = _by_term(by_column, terms, counts_columns) if levels or counts_columns else by_column
    if groups is not None and not isinstance(groups, list | tuple):
        groups = np.asarray(groups).tolist()
    return Features(terms.as_matrix(values), values, weights, terms, by_term, groups), y


def read_terms(estimator: Any, X: Any, sample_weight: Any = None) -> Any:
    """X after `fit`, with a column for each term. Of a frame, only the chosen columns count."""
    terms, X = Terms.of(estimator), from_tensor(X, "X")
    is_unread = np.zeros(terms.n_columns, bool)
    if is_frame(X) or terms.levels:
        supports = estimator.support_
        is_unread[:] = True
        is_unread[np.concatenate(supports) if isinstance(supports, list) else supports] = False
    # A frame of numbers is converted at once, which is faster than a column at a time.
    is_plain = not terms.levels and (not is_frame(X) or Table(X, "X").holds_numbers)
    unread = [] if is_plain else np.flatnonzero(is_unread).tolist()
    values = _validate(
        estimator, X, zero_weights(sample_weight), reset=False, unused_columns=unread
    )
    if is_plain and is_unread.any() and not np.isfinite(values).all():
        values = np.where(is_unread, 0, values)
    terms.check_finite(values)
    return terms.as_matrix(values)


def _validate(estimator: Any, X: Any, unused_rows: Array | None, **options: Any) -> Any:
    if hasattr(estimator, "_levels"):
        unread = set(options["unused_columns"])
        options["encode"] = lambda table: Terms.of(estimator).encode(table, unused_rows, unread)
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
