"""The y of a generalised linear model, and what its weights stand for."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._runtime.validation import Array
from .._runtime.weights import check_weights
from ._least_squares.samples import Samples
from ._stepwise import Data, Family


class Response(NamedTuple):
    """Each row stands for `counts` observations, which share its weight."""

    family: Family
    y: Array  # a column for each sample
    offset: Array | None
    weights: Array | None  # at most 1
    weight_unit: float  # the caller's weights are these times this
    weight_kind: str | None  # never "auto"; None without weights
    counts: Any = 1.0

    @classmethod
    def weighted(
        cls,
        family: Family,
        y: Array,
        weights: Array | None,
        weight_kind: str,
        offset: Array | None = None,
        factors: Array | None = None,
    ) -> Self:
        """`factors` are further weights that balance classes, and so count as survey weights."""
        kind = None if weights is None else weight_kind
        counts = weights if kind in ("frequency", "precision") else 1.0
        if factors is not None:
            weights, kind = factors if weights is None else weights * factors, "survey"
        _, _, weights, unit = Samples.weighted(None, y, weights)
        return cls(family, y, offset, weights, unit, kind, counts)

    def on_used_rows(self, X: Any) -> tuple[Self, Data]:
        """Without the rows of zero weight. A dense X is not copied."""
        if self.weights is None or self.weights.all():
            return self, Data(X, self.y, self.weights, self.offset)
        rows = np.flatnonzero(self.weights)
        used = self._replace(
            y=self.y[:, rows],
            offset=None if self.offset is None else self.offset[rows],
            weights=self.weights[rows],
            counts=self.counts[rows] if np.ndim(self.counts) else self.counts,
        )
        if sparse.issparse(X):
            return used.on_used_rows(X[rows])
        return used, Data(X, used.y, used.weights, used.offset, rows)

    @property
    def n_used(self) -> int:
        return self.y.shape[1] if self.weights is None else int(np.count_nonzero(self.weights))

    @property
    def n_observations(self) -> float:
        """For counts their sum, and for survey weights Kish's effective sample size."""
        if self.weights is None or self.weight_kind == "precision":
            return float(self.n_used)
        return float(self.weights.sum()) * self._shrinkage

    def n_free(self, n_coefs: int) -> float:
        """The degrees of freedom that a fit leaves."""
        return (self.n_used if self.weight_kind == "survey" else self.n_observations) - n_coefs

    @property
    def deviance_unit(self) -> float:
        """Times this, the deviance falls by about 1 for each coefficient of pure noise."""
        if self.weights is None:
            return 1.0
        if self.family.has_dispersion:
            return self.n_observations / float(self.weights.sum())
        return self._shrinkage

    @property
    def _shrinkage(self) -> float:
        assert self.weights is not None
        shares = self.weights / np.where(self.weights > 0, self.counts, 1)
        return float(self.weights.sum() / (shares @ self.weights))


def read_weights(sample_weight: Any, n_rows: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = check_weights(sample_weight, "sample_weight", n_rows)
    if not weights.any():
        raise ValueError("sample_weight is all zero; at least one weight must be positive")
    return weights


def settle_kind(weight_kind: str, weights: Array | None, if_fractional: str) -> str:
    """With "auto", whole numbers are counts, as in scikit-learn."""
    if weight_kind != "auto":
        return weight_kind
    return "frequency" if weights is None or not (weights % 1).any() else if_fractional
