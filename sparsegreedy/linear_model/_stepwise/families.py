"""The distributions of generalised linear models.

`eta` is the linear predictor. It, `y` and `mean` have a column for each sample, and one row, or
for several classes a row for each but the first.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import gammaln

from ..._runtime.validation import Array

# Below this, exp(-eta) would overflow.
_LEAST_ETA = -700.0
_TINY = float(np.finfo(float).tiny)
# A row that is fitted all but perfectly keeps this weight, so that no Hessian is singular.
_LEAST_CURVATURE = float(np.finfo(float).eps)


class Family(ABC):
    """A family gives its link, variance and deviance. The rest is for a canonical link."""

    name: str
    has_dispersion = False  # whether the variance has a factor that must be estimated
    uses_t = False  # whether statistics follow Student's t exactly

    @abstractmethod
    def link(self, mean: Array) -> Array: ...

    @abstractmethod
    def mean(self, eta: Array) -> Array: ...

    @abstractmethod
    def variance(self, mean: Array) -> Array: ...

    @abstractmethod
    def deviance(self, y: Array, eta: Array, mean: Array) -> Array:
        """That of each sample, as one row."""

    def score(self, y: Array, mean: Array) -> Array:
        """The derivative of each log-likelihood by `eta`."""
        return y - mean

    def curvature(self, y: Array, mean: Array) -> Array:
        """The second derivative, negated. With `mean` for `y`, it is Fisher's information."""
        return self.variance(mean)

    def hessian(self, block: Array, y: Array, mean: Array, weights: Any) -> Array:
        """Xᵀ W X for some samples. `block` has a row for each term, and is overwritten."""
        block *= np.sqrt(weights * np.maximum(self.curvature(y, mean), _LEAST_CURVATURE))
        return np.dot(block, block.T)  # which, unlike @, lets other threads run

    def working_problems(self, y: Array, mean: Array) -> Iterator[tuple[Array, Array]]:
        """The information and the score of each sample, for each row of `eta`."""
        yield self.curvature(mean, mean)[0], self.score(y, mean)[0]

    def misfit(self, deviance: Any, n: float) -> Any:
        """-2 log-likelihood for n observations, up to a constant."""
        return deviance


class Gaussian(Family):
    name, has_dispersion, uses_t = "gaussian", True, True

    def link(self, mean: Array) -> Array:
        return mean

    def mean(self, eta: Array) -> Array:
        return eta

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def deviance(self, y: Array, eta: Array, mean: Array) -> Array:
        return np.square(y - mean)


class Binomial(Family):
    name = "binomial"

    def link(self, mean: Array) -> Array:
        return np.log(mean) - np.log1p(-mean)

    def mean(self, eta: Array) -> Array:
        return 1 / (1 + np.exp(-np.maximum(eta, _LEAST_ETA)))

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def deviance(self, y: Array, eta: Array, mean: Array) -> Array:
        return 2 * (np.maximum(eta, _LEAST_ETA) - y * eta - np.log(mean))


class Poisson(Family):
    name = "poisson"

    def link(self, mean: Array) -> Array:
        return np.log(mean)

    def mean(self, eta: Array) -> Array:
        return np.exp(np.maximum(eta, _LEAST_ETA))

    def variance(self, mean: Array) -> Array:
        return mean

    def deviance(self, y: Array, eta: Array, mean: Array) -> Array:
        return 2 * (y * (np.log(np.maximum(y, _TINY)) - eta) - y + mean)


class Gamma(Poisson):
    """With the logarithm for a link, which is not the canonical one."""

    name, has_dispersion = "gamma", True

    def variance(self, mean: Array) -> Array:
        return np.square(mean)

    def deviance(self, y: Array, eta: Array, mean: Array) -> Array:
        ratio = y / mean
        return 2 * (ratio - 1 - np.log(ratio))

    def score(self, y: Array, mean: Array) -> Array:
        return y / mean - 1

    def curvature(self, y: Array, mean: Array) -> Array:
        return y / mean

    def misfit(self, deviance: Any, n: float) -> Any:
        """With deviance / n for the dispersion, as in R's AIC."""
        shape = n / deviance
        stirling = gammaln(shape) - (shape - 0.5) * np.log(shape) + shape - np.log(2 * np.pi) / 2
        # For a large shape that sum cancels, and the first term of its series is exact enough.
        return n * (2 * np.where(shape < 1e3, stirling, 1 / (12 * shape)) - np.log(shape))


class Multinomial(Binomial):
    """The first class has a linear predictor of zero."""

    name = "multinomial"

    def link(self, mean: Array) -> Array:
        return np.log(mean) - np.log1p(-mean.sum(axis=0))

    def mean(self, eta: Array) -> Array:
        return np.exp(eta - self._log_total(eta))

    def deviance(self, y: Array, eta: Array, mean: Array) -> Array:
        return 2 * (self._log_total(eta) - (y * eta).sum(axis=0, keepdims=True))

    def hessian(self, block: Array, y: Array, mean: Array, weights: Any) -> Array:
        """Between two classes the weight of a sample is -μ μ', and within one it is μ (1 - μ)."""
        size = len(block)
        products = ((mean * np.sqrt(weights))[:, None] * block).reshape(-1, block.shape[1])
        hessian = -(products @ products.T)
        for i, own in enumerate(mean):
            place = slice(i * size, (i + 1) * size)
            hessian[place, place] = super().hessian(block.copy(), own, own, weights)
        return hessian

    def working_problems(self, y: Array, mean: Array) -> Iterator[tuple[Array, Array]]:
        """Each class against the rest. Their sum stands in for the joint score statistic."""
        share = len(y) / (len(y) + 1)  # since any one class follows from the others
        for own_y, own_mean in (*zip(y, mean, strict=True), (y.sum(axis=0), mean.sum(axis=0))):
            yield self.variance(own_mean), share**0.5 * (own_y - own_mean)

    def _log_total(self, eta: Array) -> Array:
        top = eta.max(axis=0, keepdims=True, initial=0)
        return top + np.log(np.exp(-top) + np.exp(eta - top).sum(axis=0))


# Those of `GreedyGLM`.
FAMILIES: dict[str, Family] = {"poisson": Poisson(), "gamma": Gamma()}
