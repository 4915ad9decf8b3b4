"""The residual sum of squares of one target, as the objective of a stepwise search."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..._core import score_groups
from ..._runtime.validation import Array, rounding_level
from .._least_squares.criterion import Criterion
from .._least_squares.dependence import find_independent, triangle_of
from .._least_squares.design import Model
from .objective import CanWin, Forecast, Objective, wald_statistics

# The engine's scores keep at least half the digits, so a forecast is nearly exact.
_FORECAST_ERROR = {"d": 1e-7, "f": 1e-3}


class SquaresFit(NamedTuple):
    terms: Array
    deviance: float  # as a share of the empty model's
    triangle: Array  # R of the unit columns
    z: Array  # Qᵀ y, for y of length 1


class LeastSquares(Objective[SquaresFit]):
    """It works on the regressor's design, which for tall data has a row for each feature."""

    n_candidates = 32  # far more than exact forecasts let through

    def __init__(self, criterion: Criterion, target: int) -> None:
        search, design = criterion.search, criterion.design
        self.criterion, self.design, self.target = criterion, design, target
        self.dictionary, self.groups = search.bound.dictionary, search.rules.groups
        self.is_usable, dtype = self.dictionary.norms > 0, self.dictionary.dtype
        self.noise = np.full(len(self.groups), rounding_level(dtype) / 4)
        self.noise += 0 if search.noise is None else search.noise
        self.error, self.rounding = _FORECAST_ERROR[dtype.char], rounding_level(dtype)
        self.unit = float(design.y_norm[target]) or 1.0
        self.floor = max(float(design.residual_floor[target]) / self.unit, 1e-100) ** 2
        self.empty = self._fit(np.empty(0, np.intp))

    def forecast_additions(self, fit: SquaresFit, chosen: Sequence[int], room: int) -> Forecast:
        y = self.design.Y[:, self.target]
        shares = score_groups(self.dictionary, y, self.groups, chosen, room)
        likely = np.where(shares > 0, fit.deviance * (1 - shares), np.inf)
        return Forecast(likely, likely - self.error * fit.deviance * shares)

    def forecast_removals(self, fit: SquaresFit, places: list[Array]) -> Forecast:
        root = linalg.solve_triangular(fit.triangle, np.eye(len(fit.z)), check_finite=False)
        losses = wald_statistics(root, root @ fit.z, places)
        return Forecast(fit.deviance + losses, fit.deviance + (1 - self.error) * losses)

    def refit(self, start: SquaresFit, terms: Array, can_win: CanWin | None = None) -> SquaresFit:
        return self._fit(terms)

    def misfit(self, deviance: Any) -> Any:
        logarithm = np.log(np.maximum(deviance, self.floor)) + 2 * math.log(self.unit)
        return self.criterion.n * (logarithm + self.criterion.offset)

    def tolerance(self, deviance: float) -> float:
        return max(self.rounding / 4 * deviance**0.5, self.floor)

    def in_user_units(self, deviance: float) -> float:
        return deviance * self.unit * self.unit * self.criterion.weight_unit

    def as_model(self, fit: SquaresFit) -> Model:
        coef = linalg.solve_triangular(fit.triangle, fit.z) if len(fit.z) else fit.z
        with np.errstate(over="ignore"):  # the estimator refuses what is out of range
            coef = coef * self.unit / self.dictionary.norms[fit.terms]
        residual_norm = np.array([self.unit * fit.deviance**0.5])
        return Model([self.target], fit.terms, coef[:, None], residual_norm)

    def _fit(self, terms: Array) -> SquaresFit:
        stacked = self.design.stacked_triangle(terms, [self.target])
        kept = find_independent(stacked[:, :-1], self.noise[terms])
        if len(kept) < len(terms):
            stacked = triangle_of(stacked[:, np.r_[kept, -1]])
        z = stacked[:, -1] / self.unit
        return SquaresFit(terms[kept], float(z[-1]) ** 2, stacked[:-1, :-1], z[:-1])
