"""The rows of a regression problem, with their weights."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._runtime.validation import Array

# Some of the rows. A range is read in place, and indices are gathered.
Rows = range | Array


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

    @property
    def default_weight_kind(self) -> str:
        return "frequency" if self.has_whole_weights else "precision"

    def rescaled(self, keeps_lengths: bool = False) -> tuple[Self, Array]:
        """With the columns of X divided by 2**exponents, and those exponents.

        They are zero but for a sparse X near its dtype's limits. The engine scales a dense one.
        `keeps_lengths` is for a ranking by length. The columns then share one exponent, except
        those that would still be near the limits, which stay the longest or the shortest.
        """
        X, limit = self.X, 1e12 if self.X.dtype == np.float32 else 1e100
        exponents = np.zeros(X.shape[1], np.intc)
        sizes = np.abs(X.data) if sparse.issparse(X) else np.empty(0)
        if not ((sizes > limit) | ((sizes > 0) & (sizes < 1 / limit))).any():
            return self, exponents
        X = sparse.csc_array(X, copy=True)
        owners = np.repeat(np.arange(X.shape[1]), np.diff(X.indptr))
        largest = np.zeros(X.shape[1])
        np.fmax.at(largest, owners, np.abs(X.data))
        exponents = np.frexp(largest)[1]
        if keeps_lengths:
            typical, reach = int(np.median(exponents[largest > 0])), int(np.log2(limit)) - 4
            exponents = np.clip(typical, exponents - reach, exponents + reach).astype(np.intc)
        X.data = np.ldexp(X.data, -exponents[owners])
        return self._replace(X=X), exponents

    def take(self, rows: Rows) -> Self:
        index = as_index(rows)
        weights = None if self.weights is None else self.weights[index]
        return self._replace(X=self.X[index], Y=self.Y[index], weights=weights)
