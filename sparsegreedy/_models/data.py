"""The rows of a model, with their weights."""

from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse

from .._runtime.validation import Array

# Some of the rows. A range is read in place, and indices are gathered.
Rows: TypeAlias = range | Array


def as_index(rows: Rows) -> slice | Array:
    return slice(rows.start, rows.stop) if isinstance(rows, range) else rows


class Data(NamedTuple):
    """The kind of the weights is "frequency", "precision", "survey" or "unknown"."""

    X: Any  # dense, sparse or a `CodedMatrix`; the pass that first reads it looks for NaN
    Y: Array  # finite floats, with a column for each target or linear predictor
    weights: Array | None = None  # at most 1, so that no product with them overflows
    weight_unit: float = 1.0  # the caller's weights are these times this
    weight_kind: str | None = None
    counts: Array | None = None  # the observations that share each row's weight, if not 1
    offset: Array | None = None
    rows: Array | None = None  # those of X that the other fields describe, if not all

    def weighted(self, weights: Array, kind: str, counts: Array | None = None) -> Self:
        unit = 2.0 ** min(int(np.frexp(weights.max())[1]), 1023)  # a power of two rounds nothing
        return self._replace(
            weights=weights / unit, weight_unit=unit, weight_kind=kind, counts=counts
        )

    def take(self, rows: Rows | slice, copies: bool = True) -> Self:
        """Unless it `copies`, a dense X stays as it is, and the result says which rows count."""
        index = rows if isinstance(rows, slice) else as_index(rows)
        fields = {name: getattr(self, name) for name in ("Y", "weights", "counts", "offset")}
        part = self._replace(**{k: v[index] for k, v in fields.items() if v is not None})
        if self.rows is not None:
            return part._replace(rows=self.rows[index])
        if copies or isinstance(index, slice) or not isinstance(self.X, np.ndarray):
            return part._replace(X=self.X[index])
        return part._replace(rows=index)

    def used(self) -> Self:
        """Without the rows of zero weight."""
        if self.weights is None or self.weights.all():
            return self
        return self.take(np.flatnonzero(self.weights), copies=False)

    def read(self, terms: Array, rows: slice = slice(None)) -> Array:
        """Some of X, dense, with a row for each term."""
        X = self.X
        if isinstance(X, np.ndarray):
            if self.rows is not None:
                return X[np.ix_(self.rows[rows], terms)].T
            return X[rows].take(terms, 1).T if X[rows].flags.c_contiguous else X[rows, terms].T
        return X[rows][:, terms].T.toarray() if sparse.issparse(X) else X.read(terms, rows)

    @property
    def n_used(self) -> int:
        return len(self.Y) if self.weights is None else int(np.count_nonzero(self.weights))

    @property
    def total(self) -> float:
        """That of the weights."""
        return float(len(self.Y) if self.weights is None else self.weights.sum())

    @property
    def n_observations(self) -> float:
        if self.counts is None:
            return float(self.n_used)
        # Past 2**53 a count is no longer exact, and soon a criterion would overflow.
        with np.errstate(over="ignore"):
            return min(float(self.counts.sum()), 2.0**53)

    @property
    def n_effective(self) -> float:
        """The observations, or for what may be sampling weights, Kish's effective sample size."""
        is_sampled = self.weight_kind in ("survey", "unknown")
        return self.total * self.scale if is_sampled else self.n_observations

    @property
    def scale(self) -> float:
        """Times this, the weights count as those of observations with the model's variance."""
        if self.weights is None or self.weight_kind in ("frequency", "precision"):
            return self.weight_unit
        shares = self.weights
        if self.counts is not None:
            shares = shares / np.where(shares > 0, self.counts, 1)
        return self.total / float(shares @ self.weights)
