"""What a model minimises. A loss sees the linear predictor, and nothing of X.

The predictor `eta` has a column for each sample and a row for each output: one, or one for each
class or target. Further axes in front hold several models.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from .._runtime.validation import Array
from .data import Data
from .path import Predictors

# Beyond this, exp(eta) would overflow or lose its digits.
_MAX_ETA = 700.0
_TINY = float(np.finfo(float).tiny)


class Point(NamedTuple):
    """A deviance, and its derivatives by `eta`, halved. All include the weights."""

    deviance: Array  # one for each target
    score: Array  # downhill
    curvature: Array  # the diagonal of the second derivative; one row may serve all outputs


class Loss(ABC):
    """The loss on some `Data`, none of whose weights is zero."""

    name: str
    has_dispersion = False  # whether the variance has a factor that must be estimated
    has_classes = False
    # Whether it is a sum over the rows. It is then given a block of them at a time, which stays
    # in cache. Any other loss overrides `at`, and always gets all of them.
    is_separable = True
    is_coupled = False  # whether the second derivative has more than its diagonal
    is_quadratic = False

    def __init__(self, data: Data) -> None:
        self.data, self.y = data, np.ascontiguousarray(data.Y.T, float)
        self.weights = np.ones(len(data.Y)) if data.weights is None else data.weights

    def at(self, eta: Array, rows: slice = slice(None)) -> Point:
        """`eta` is without the offset, and is overwritten."""
        data = self.data
        if data.offset is not None:
            eta += data.offset[rows]
        deviances, score, curvature = self._by_row(self.y[:, rows], eta)
        if data.weights is None:
            return Point(deviances.sum(axis=-1), score, curvature)
        weights = data.weights[rows]
        return Point(deviances @ weights, score * weights, curvature * weights)

    def deviances(self, models: Predictors) -> Array:
        """Of shape (n_models, n_targets)."""
        blocks = models.in_blocks(self.data, self.is_separable)
        return np.sum([self.at(eta, rows).deviance for rows, eta in blocks], 0)

    def residuals(self, eta: Array, rows: slice = slice(None)) -> tuple[Array, Array]:
        """The scores and their `information`, which is a vector if `eta` does not change it."""
        point = self.at(eta, rows)
        return point.score, self.weights[rows] if self.has_dispersion else point.curvature

    def information(self, point: Point) -> Array:
        """The curvature that is expected."""
        return self.weights[None] if self.has_dispersion else point.curvature

    def curve(self, point: Point, change: Array, rows: slice = slice(None)) -> Array:
        """The second derivative times a change of `eta`."""
        return point.curvature[:, rows] * change

    def least_dispersion(self) -> float:
        """The variance of the scores, over their information, is at least this."""
        return 0.0

    @classmethod
    def misfit(cls, norm: Any, data: Data, n: float) -> Any:
        """-2 log-likelihood up to a constant, for a deviance of ``norm**2`` and n observations."""
        return np.square(norm) * data.scale

    @abstractmethod
    def intercepts(self) -> Array:
        """Those of the model without terms."""

    def _by_row(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        """The deviances, scores and curvatures of a separable loss, without the weights."""
        raise NotImplementedError

    def _means(self) -> Array:
        return self.y @ self.weights / self.data.total


class Squares(Loss):
    name, has_dispersion, is_quadratic = "gaussian", True, True

    @classmethod
    def misfit(cls, norm: Any, data: Data, n: float) -> Any:
        return 2 * n * np.log(norm) + n * (math.log(data.weight_unit) - math.log(n))

    def residuals(self, eta: Array, rows: slice = slice(None)) -> tuple[Array, Array]:
        score, weights = np.subtract(self.y[:, rows], eta, out=eta), self.weights[rows]
        return score if self.data.weights is None else score * weights, weights

    def intercepts(self) -> Array:
        return self._means()

    def _by_row(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        score = np.subtract(y, eta, out=eta)
        return np.square(score), score, np.ones((*eta.shape[:-2], 1, eta.shape[-1]))


class Binomial(Loss):
    name, has_classes = "binomial", True

    def least_dispersion(self) -> float:
        """That at the base rates. A class's variance is fixed by its mean, so it is exact."""
        means, counts = self._means()[:, None], self.data.counts
        squares = np.square(self.weights * (self.y - means)) / (1 if counts is None else counts)
        return float(squares.sum() / (means * (1 - means)).sum() / self.data.total)

    def intercepts(self) -> Array:
        return np.log(self._means()) - np.log((1 - self.y) @ self.weights / self.data.total)

    def _by_row(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        # The odds against the true class keep their digits where the probability rounds to 1.
        signs = y + y
        signs -= 1
        eta *= signs
        odds = np.exp(np.negative(np.maximum(eta, -_MAX_ETA, out=eta), out=eta), out=eta)
        right = odds + 1
        deviances = np.log(right)
        deviances += deviances
        wrong = np.multiply(odds, np.reciprocal(right, out=right), out=odds)
        return deviances, signs * wrong, np.multiply(wrong, right, out=right)


class Multinomial(Binomial):
    """Every class has a linear predictor, so only their differences are fixed."""

    name, is_coupled = "multinomial", True

    def curve(self, point: Point, change: Array, rows: slice = slice(None)) -> Array:
        weights = self.weights[rows]
        shares = self.y[:, rows] * weights
        shares -= point.score[:, rows]
        shares *= change - np.einsum("ki,ki->i", shares, change) / weights
        return shares

    def coupling(self, point: Point) -> Array:
        """Between two classes, the second derivative is minus the product of these."""
        return (self.y * self.weights - point.score) / np.sqrt(self.weights)

    def intercepts(self) -> Array:
        return np.log(self._means()) - np.log(self._means()).mean()

    def _by_row(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        eta -= eta.max(axis=-2, keepdims=True)
        own = np.einsum("...ki,ki->...i", eta, y)[..., None, :]
        means = np.exp(np.maximum(eta, -_MAX_ETA, out=eta), out=eta)
        totals = means.sum(axis=-2, keepdims=True)
        means /= totals
        return 2 * (np.log(totals) - own), y - means, means * (1 - means)


class Poisson(Loss):
    name = "poisson"

    def least_dispersion(self) -> float:
        """That of counts, in the unit in which y seems to count."""
        y, counts = self.y[0], self.data.counts
        gaps = np.diff(np.unique(np.r_[0, y]))
        is_whole = y.max() < 2**53 and not (y % 1).any()
        unit = np.gcd.reduce(gaps.astype(np.int64)) if is_whole else gaps.min()
        shares = self.weights / (1 if counts is None else counts)
        return float(unit * np.average(shares, weights=y * self.weights))

    def intercepts(self) -> Array:
        offset = np.zeros(1) if self.data.offset is None else self.data.offset
        exposure = np.sum(np.exp(offset - offset.max()) * self.weights) / self.data.total
        return np.log(self._means() / exposure) - offset.max()

    def _by_row(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        means = np.exp(np.maximum(eta, -_MAX_ETA))
        score = y - means
        return 2 * (y * (np.log(np.maximum(y, _TINY)) - eta) - score), score, means


class Gamma(Poisson):
    """With the logarithm for a link, which is not the canonical one."""

    name, has_dispersion = "gamma", True

    @classmethod
    def misfit(cls, norm: Any, data: Data, n: float) -> Any:
        """With the mean deviance for the dispersion, as in R's AIC."""
        shape = data.total / np.square(norm)
        stirling = gammaln(shape) - (shape - 0.5) * np.log(shape) + shape - np.log(2 * np.pi) / 2
        # For a large shape that sum cancels, and the first term of its series is exact enough.
        return n * (2 * np.where(shape < 1e3, stirling, 1 / (12 * shape)) - np.log(shape))

    def least_dispersion(self) -> float:
        return 0.0

    def intercepts(self) -> Array:
        logs = np.log(self.y) - (0 if self.data.offset is None else self.data.offset)
        return logs.max() + np.log(np.exp(logs - logs.max()) @ self.weights / self.data.total)

    def _by_row(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        logs = np.log(y) - eta
        ratios = np.exp(logs)
        return 2 * (ratios - 1 - logs), ratios - 1, ratios
