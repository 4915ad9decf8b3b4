"""One team's problem for Newton's method, and the way between its fits and the caller's units."""

from typing import Any

import numpy as np

from ..._runtime.validation import Array, rounding_level
from ..data import Data
from ..dependence import offset_noise
from ..path import Model, Team
from ..rules import Options
from .columns import Columns
from .newton import Fit, Newton
from .terms import TermMatrix

# Separation takes a linear predictor past 20 or so, and with it some coefficient past this.
_MODEST_COEF = 10.0
# Classes are nearly separated if Wald's statistic for all terms together is under the first of
# these, which leaves the length of the coefficients in doubt by a fifth, and yet the fall in the
# deviance is that statistic times the second.
_MIN_WALD, _WALD_RATIO = 25.0, 3.0
# What a search gains by chance matters if it is these shares of the gain and of the deviance.
_MIN_CHANCE_OF_GAIN, _MIN_CHANCE_OF_DEVIANCE = 0.2, 0.03
# The deviance is about this many times flatter at such a fit than on the way to it.
_FLATTENING = 3.0
# A linear predictor beyond this is certain, whatever its value.
_MAX_ETA = 20.0


class Fitter:
    """`columns` are those of `data`, none of whose weights is zero."""

    def __init__(
        self, columns: Columns, data: Data, team: Team, options: Options, penalties: Array
    ) -> None:
        self.columns, self.data, self.team, self.unit, rounding = columns, data, team, 1.0, 0.0
        self.origin, self.level = columns.shift, np.zeros(data.Y.shape[1])
        if options.loss.is_quadratic:  # y is centred, and gets a unit that keeps squares in range
            Y = data.Y[:, team].astype(float)
            self.level = Y[len(Y) // 2] * columns.n_lead
            Y -= self.level
            self.unit = 2.0 ** (int(np.frexp(np.abs(Y).max())[1]) - 1)
            data, dtype = data._replace(Y=Y / self.unit), np.result_type(data.X.dtype, data.Y.dtype)
            noise = 2 * offset_noise(self.level / self.unit, data.total, dtype)
            deviations = data.Y - np.average(data.Y, 0, data.weights) * columns.n_lead
            squares = np.average(np.square(deviations), 0, data.weights) * data.total
            floors = np.maximum(rounding_level(data.X.dtype) ** 2 * squares, np.square(noise))
            rounding = max(float(floors.sum()), 1e-200) / 10
        self.newton = Newton(columns, options.loss(data), penalties, options.max_iter, rounding)

    def norm(self, deviance: Any) -> Any:
        """As in `Model.residual_norm`."""
        return np.sqrt(np.maximum(deviance, 0)) * self.unit

    @property
    def floor(self) -> float:
        return float(self.norm(10 * self.newton.rounding))

    def describe(self, fit: Fit, order: Any = slice(None)) -> Model:
        """With the terms in this `order`."""
        lead, terms = self.columns.n_lead, fit.terms[order]
        penalties = np.square(fit.coef) @ self.newton.penalties_of(fit.matrix)
        deviances = fit.point.deviance + (penalties if len(self.team) > 1 else penalties.sum())
        with np.errstate(over="ignore"):  # what is out of range is refused later
            coef = fit.coef[:, lead:].T[order] * self.unit / self.columns.scale[terms, None]
        level = self.level + fit.coef[:, :lead].sum(axis=1) * self.unit
        return Model(self.team, terms, coef, self.origin[terms], level, self.norm(deviances))

    def refit(self, terms: Array, start: Model | None = None) -> Fit:
        """To the last digits. Where classes are separated the coefficients depend on the way to
        them, and are large. Such a model is fitted afresh."""
        newton, first = self.newton, self.newton.empty
        if start is not None:
            matrix, sorter = TermMatrix(self.columns, terms), np.argsort(terms)
            places = sorter[np.searchsorted(terms, matrix.terms, sorter=sorter)]
            slopes = start.coef[places] * self.columns.scale[matrix.terms, None]
            level = start.level - self.level
            level += (self.columns.shift[terms] - start.origin) @ start.coef
            coef = np.c_[level[:, None][:, : newton.n_lead], slopes.T] / self.unit
            if np.abs(coef).max(initial=0) <= _MODEST_COEF:
                first = newton.evaluate(matrix, coef)
        fit = newton.fit(first, terms)
        assert fit is not None
        return newton.polish(fit)

    def needs_penalty(self, fit: Fit) -> bool:
        """Whether the data leave the coefficients open, or nearly so."""
        loss, fall = self.newton.loss, self.newton.empty.deviance - fit.deviance
        if fit.is_separated or not loss.has_classes or fall <= 0:
            return fit.is_separated
        return self._wald(fit)[0] < min(_MIN_WALD * loss.least_dispersion(), fall / _WALD_RATIO)

    def penalty_for_search(self, fit: Fit, chance: float) -> float:
        """One that shrinks the fit by the share of its gain that a wide search finds by `chance`.

        It is zero if that share is small, or if the gain is small beside the deviance.
        """
        empty, loss = self.newton.empty.deviance, self.newton.loss
        chance, fall = chance * loss.least_dispersion(), empty - fit.point.deviance.sum()
        if chance < max(_MIN_CHANCE_OF_GAIN * fall, _MIN_CHANCE_OF_DEVIANCE * empty):
            return 0.0
        wald, variance = self._wald(fit)
        curvature = _FLATTENING * wald / variance * self.data.weight_unit
        odds = chance / max(fall - chance, chance / 4)
        return curvature * odds * (1 + odds)  # and more where the features may be chance alone

    def _wald(self, fit: Fit) -> tuple[float, float]:
        """Wald's statistic for all terms together, and the variance of the linear predictor."""
        loss, eta, curvature = self.newton.loss, fit.matrix.multiply(fit.coef), fit.point.curvature
        if self.columns.n_lead:
            eta -= ((eta * curvature).sum(axis=1) / (curvature.sum(axis=1) + 1e-300))[:, None]
        spread = np.average(np.square(np.clip(eta, -_MAX_ETA, _MAX_ETA)), 1, loss.weights).sum()
        return float(np.vdot(eta, loss.curve(fit.point, eta))), float(spread)
