"""The rows of a regression problem, with their weights."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._runtime.validation import Array

# Some of the rows. A range is read in place, and indices are gathered.
Rows = range | Array

WEIGHT_KINDS = ("auto", "frequency", "precision")


def as_index(rows: Rows) -> slice | Array:
    return slice(rows.start, rows.stop) if isinstance(rows, range) else rows


class Samples(NamedTuple):
    X: Any  # dense or sparse, of floats; the pass that first reads it looks for NaN
    Y: Array  # finite floats, a column for each target
    weights: Array | None = None  # at most 1, so that no product with them overflows
    weight_unit: float = 1.0  # the caller's weights are these times this

    @classmethod
    def weighted(cls, X: Any, Y: Array, weights: Array | None) -> Self:
        if weights is None:
            return cls(X, Y)
        unit = 2.0 ** min(int(np.frexp(weights.max())[1]), 1023)  # a power of two rounds nothing
        return cls(X, Y, weights / unit, unit)

    @property
    def all_rows(self) -> range:
        return range(len(self.Y))

    @property
    def has_whole_weights(self) -> bool:
        return self.weights is not None and not (self.weights * self.weight_unit % 1).any()

    def take(self, rows: Rows) -> Self:
        index = as_index(rows)
        weights = None if self.weights is None else self.weights[index]
        return self._replace(X=self.X[index], Y=self.Y[index], weights=weights)

    def n_observations(self, weight_kind: str) -> float:
        """The number of observations that the rows stand for."""
        if self.weights is None:
            return len(self.Y)
        if weight_kind == "frequency" or (weight_kind == "auto" and self.has_whole_weights):
            # Past 2**53 a count is no longer exact, and soon its criterion would overflow.
            return min(float(self.weights.sum()) * self.weight_unit, 2.0**53)
        return int(np.count_nonzero(self.weights))
