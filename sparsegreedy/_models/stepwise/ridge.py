"""The parameter `alpha`, as a penalty on each of the terms that Newton's method reads."""

from typing import Any, NamedTuple, Self

import numpy as np

from ..._runtime.validation import Array
from ..data import Data
from ..losses import Loss
from .columns import EXTREME, Columns
from .scores import products
from .terms import TermMatrix

# That of "auto": a normal prior under which one standard deviation of a term moves the linear
# predictor by about 2.5, which is as far as effects commonly go.
_WEAK = 0.16


class Ridge(NamedTuple):
    alpha: float
    is_on_trial: bool = False  # "auto" starts without a penalty
    resists_extremes: bool = False
    may_grow: bool = False  # if the search turns out to be wide

    @classmethod
    def first(cls, alpha: Any, loss: type[Loss]) -> Self:
        return (
            cls(0.0, not loss.has_dispersion, may_grow=True)
            if alpha == "auto"
            else cls(float(alpha))
        )

    @classmethod
    def weak(cls, data: Data, loss: type[Loss]) -> Self:
        """It has the unit of the deviance, which weights of an unknown scale change."""
        is_known = data.weight_kind in (None, "frequency", "precision")
        unit = 1.0 if is_known else loss(data.used()).least_dispersion() * data.weight_unit
        return cls(_WEAK * unit, resists_extremes=True, may_grow=True)

    def penalties(self, columns: Columns, data: Data) -> Array:
        """`alpha` times each term's variance."""
        terms = np.arange(len(columns.scale))
        if not self.alpha:
            return np.zeros(len(terms))
        shares = (np.ones(len(data.Y)) if data.weights is None else data.weights)[None] / data.total
        empty = TermMatrix(columns, terms[:0])
        means, _, squares = products(empty, shares, shares, terms)
        variances = np.maximum(squares - np.square(means), 0)[0]
        # A code such as 999999 would make the penalty on its term anything but weak.
        inflated = terms[variances > np.square(2 * EXTREME * columns.typical)]
        if self.resists_extremes and inflated.size:
            means, _, squares = products(empty, shares, shares, inflated, clips=True)
            variances[inflated] = (squares - np.square(means))[0]
        return self.alpha / data.weight_unit * variances
