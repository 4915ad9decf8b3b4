"""The one test for a feature: its gain, held against the variance that the data show.

A step from one model to a larger one changes the rows' score residuals from u to u'. It adds z
to the linear predictor, its score is Σ u z, and W are the working weights. A textbook
criterion takes the variance of that score from the family. Here it is measured, in three parts:

1. The dispersion Σ u² / Σ W. Times Σ W z², it is the variance of the score if z is shuffled among
   the rows. It covers overdispersion, the unit of y, and weights of any kind.
2. Whether the residuals are larger where z is: Σ u'² z², over its value for even residuals. It is
   taken after the step, so that a strong feature does not count against itself.
3. The tail. If both u and z rest on a few rows, as with a rare target and a sparse feature, then
   chance gives large scores far more often than their variance says. The score is then judged as
   a sum of a few jumps, with its variance and its fourth cumulant (Prokhorov's arcsinh bound).

On data that fit the family the second part is nearly always 1, and the third close to 1.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.validation import Array
from .losses import Loss
from .path import Predictors

# Uneven residuals count once they are this many standard errors from even ones.
_CLEAR = 2.5
# A change of the linear predictor is extreme past this many times the median one.
_EXTREME = 10.0
_TINY = float(np.finfo(float).tiny)


class Sums(NamedTuple):
    """For each step and target, at one of its two models. Repeated rows count as such."""

    information: Array  # Σ W
    squares: Array  # Σ u²
    fourths: Array  # Σ u⁴
    spread: Array  # Σ W z²
    spread_fourths: Array  # Σ W z⁴

    @property
    def dispersion(self) -> Array:
        return self.squares / self.information

    @property
    def kurtosis(self) -> Array:
        """That of z."""
        return self.information * (self.spread_fourths / self.spread) / self.spread

    @property
    def concentration(self) -> Array:
        """The kurtosis of u, over the number of observations."""
        return self.fourths / self.squares / self.squares


class Evidence(NamedTuple):
    before: Sums
    after: Sums
    score: Array  # Σ u z
    paired: Array  # Σ u² z²
    paired_after: Array  # Σ u'² z²

    @classmethod
    def gather(cls, loss: Loss, models: Predictors) -> "Evidence":
        """For the steps from each of the `models` to the next, which is larger."""
        sums = np.zeros(1)
        with np.errstate(all="ignore"):
            for rows, eta in models.in_blocks(loss.data, loss.is_separable):
                sums = sums + np.array(_sums(loss, eta, rows))
        # The classes of one model are judged together, and targets each on its own.
        sums = sums.sum(axis=-1, keepdims=True) if loss.is_coupled else sums
        return cls(Sums(*sums[:5]), Sums(*sums[5:10]), *sums[10:])

    def discount(self, gain: Array, n: float, loss: type[Loss]) -> Array:
        """What the stricter of the second and third parts leaves of a `gain`."""
        before, after = self.before, self.after
        with np.errstate(all="ignore"):
            excess = np.maximum(self.paired_after / (after.spread * after.dispersion) - 1, 0)
            error = np.maximum((after.kurtosis - 1) * (after.concentration - 1 / n), 0)
            unevenness = 1 + np.fmax(excess - _CLEAR**2 * error / excess, 0)

            variance, concentration = before.spread * before.dispersion, before.concentration
            if not (loss.is_quadratic or loss.has_classes):
                # A log link can fit single rows. As far as u rests on one, that is one observation.
                variance = variance + concentration * np.maximum(self.paired - variance, 0)
            statistic = self.score**2 / variance
            cumulant = np.maximum(before.kurtosis - 3, 0) * (concentration - 3 / n)
            jumps = np.sqrt(np.fmax(statistic * cumulant, 1e-20))
            share = 2 * (np.arcsinh(jumps) / jumps - 1 / (1 + np.hypot(1, jumps)))
            # A likelihood ratio may exceed the score statistic, as far as the tail is a normal one.
            power = share * (loss.has_dispersion or loss.has_classes)
            bound = share * statistic * np.maximum(gain / statistic, 1) ** power
            return np.fmin(gain / unevenness, bound)


def _sums(loss: Loss, eta: Array, rows: slice) -> list[Array]:
    """Those of `Evidence`, over some rows."""
    z, (u, W), counts = eta[1:] - eta[:-1], loss.residuals(eta, rows), loss.data.counts
    if not loss.has_dispersion:
        # A row with an extreme value counts only by as much as its mean can move.
        change = (u[:-1] - u[1:]) / np.maximum(W[:-1], _TINY)
        limit = np.maximum(np.abs(change), _EXTREME * np.median(np.abs(z), -1, keepdims=True))
        z = change if loss.is_coupled else np.clip(z, -limit, limit)
    score, z = _dot(u[:-1], z), np.square(z, out=z)
    squares = np.square(u, out=u) if counts is None else u * u / counts[rows]
    fourths = _dot(squares, squares if counts is None else squares / counts[rows])
    ones = np.ones(u.shape[-1])
    sums: list[Array] = []
    totals = _dot(W, ones) + 0 * fourths, squares @ ones, fourths
    for side in slice(-1), slice(1, None):
        if W.ndim > 1 or not sums:  # or else the weights are those of every model
            own = W[side] if W.ndim > 1 else W
            spreads = _dot(z, own), _dot(z * own, z)
        sums += [*(total[side] for total in totals), *spreads]
    return [*sums, score, _dot(squares[:-1], z), _dot(squares[1:], z)]


def _dot(first: Array, second: Array) -> Array:
    return (first[..., None, :] @ second[..., None])[..., 0, 0]
