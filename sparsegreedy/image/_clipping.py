"""What clipping at black or white does to Gaussian noise: it lessens it and shifts its mean."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._runtime.validation import Array

_REACH = 4  # in sigmas; further from a bound, the mean shifts by less than 1e-5 of one
_DISTANCES = np.linspace(0, _REACH, 65)


class Clipping(NamedTuple):
    """Noise of `sigma` that was clipped to `low` and `high`, either of which may be infinite."""

    low: float
    high: float
    sigma: float

    def correction(self, means: Array) -> Array:
        """What to add to the `means` of clipped values to get the values that had no noise."""
        steps = self.sigma * _DISTANCES
        truths = np.union1d(self.low + steps, self.high - steps)
        truths = truths[np.isfinite(truths) & (truths >= self.low) & (truths <= self.high)]
        if self.sigma == 0 or len(truths) == 0:
            return np.zeros_like(means)
        shifts = self.sigma * (
            _overshoot((truths - self.low) / self.sigma)
            - _overshoot((self.high - truths) / self.sigma)
        )
        return -np.interp(means, truths + shifts, shifts)


def variance_left(below: Array, above: Array) -> Array:
    """The variance of a standard normal whose lowest and highest shares of values are clipped."""
    tiny = np.finfo(float).eps
    a, b = (-special.ndtri(np.clip(share, tiny, 1 - tiny)) for share in (below, above))
    mean = _overshoot(a) - _overshoot(b)
    square = 1 + (a**2 - 1) * below - a * _density(a) + (b**2 - 1) * above - b * _density(b)
    return square - mean**2


def _overshoot(distance: Array) -> Array:
    """The mean of max(z - distance, 0) for a standard normal z."""
    distance = np.minimum(distance, 10 * _REACH)
    return _density(distance) - distance * special.ndtr(-distance)


def _density(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
