"""The one test for a feature: its gain, held against the variance that the data show.

A step from one model to a larger one changes the rows' score residuals from u to u'. With W the
working weights, z = (u - u') / W is what it adds to the model, and Σ u z is its score. A textbook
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

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._runtime.validation import Array
from .data import Data
from .losses import Loss
from .path import Model, Path, Predictors, Team

# Uneven residuals count once they are this many standard errors from even ones.
_CLEAR = 2.5
# A change of the linear predictor is extreme past this many times the median one.
_EXTREME = 10.0
# Least squares on many rows is first tested on about this many. They speak for all if they show
# the known sums of squares to within this share, and take no more than that off any gain.
_SAMPLE_ROWS, _SAMPLE_ERROR = 2**13, 0.1
# A family holds if the dispersion is within this factor of its own, or within so many standard
# errors, and the model has so many rows that are not zero for each term.
_MAX_TRUSTED, _TRUSTED_ERRORS, _ROWS_PER_TERM = 1.2, 1.5, 5
# It takes this many rows to tell a gamma distribution from one with a heavier tail.
_MIN_GAMMA_ROWS, _GAMMA_ROWS_PER_TERM = 150, 15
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
            for rows, eta in models.in_blocks(loss.data):
                sums = sums + np.array(_sums(loss, eta, rows))
        # The classes of one model are judged together, and targets each on its own.
        sums = sums.sum(axis=-1, keepdims=True) if loss.is_coupled else sums
        return cls(Sums(*sums[:5]), Sums(*sums[5:10]), *sums[10:])

    def discount(self, gain: Array, n: float, loss: type[Loss]) -> Array:
        """What is left of a `gain`, in units of the dispersion, by the second and third parts."""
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
            return np.fmin(gain, bound) / unevenness


class Gains:
    """By how much steps lower a team's misfit. Deviances are given as their roots, or norms.

    Gains that are tested may be `on_trust`: the family's variance is then taken to hold, as long
    as the deviance does not say otherwise, and `family_holds` checks that on the final model.
    """

    def __init__(
        self,
        loss: type[Loss],
        data: Data,
        team: Team,
        n: float,
        empty_norm: Any,
        floor: Any,
        is_tested: bool,
        on_trust: bool = False,
    ) -> None:
        self.family, self.data, self.team, self.n, self.floor = loss, data, team, n, floor
        has_counts = data.weight_kind in (None, "frequency")
        self.on_trust, self.are_textbook = (
            on_trust,
            not is_tested or (loss.has_classes and has_counts),
        )
        # A class's variance is fixed by its mean, and the deviance allows for its tails.
        self.are_tested = not (self.are_textbook or on_trust)
        is_known = loss.has_classes or (
            loss.is_quadratic and data.weight_kind not in ("unknown", "survey")
        )
        self.needs_dispersion = self.are_tested and not is_known
        # Least squares is tested in a unit that keeps the fourth powers in range.
        self.unit = np.maximum(empty_norm, floor) if loss.is_quadratic else 1.0

    def textbook(self, before: Any, after: Any) -> Any:
        before, after = np.maximum(before, self.floor), np.maximum(after, self.floor)
        if self.family.is_quadratic:
            return 2 * self.n * np.log(before / after)
        misfit = self.family.misfit
        return misfit(before, self.data, self.n) - misfit(after, self.data, self.n)

    def dispersion(self, model: Model) -> float | None:
        """That of a model of one target, as `bound` takes it."""
        if not self.needs_dispersion:
            return None
        found = Evidence.gather(self._loss, Predictors.of([model, model]).in_units(self.unit))
        return float(found.before.dispersion[0, 0])

    def bound(self, before: Any, after: Any, dispersion: Any) -> Any:
        """The gain after the first part of the test, which the others can only lower."""
        if self.are_textbook or (dispersion is None and self.family.has_dispersion):
            return self.textbook(before, after)
        before, after = np.maximum(before, self.floor), np.maximum(after, self.floor)
        if self.family.has_dispersion:  # which falls along with the deviance
            n = np.fmin(
                np.square(before / self.unit) / dispersion,
                self.n if self.family.is_quadratic else np.inf,
            )
            return 2 * n * np.log(before / after)
        fall = (before - after) * (before + after)
        if not self.on_trust:
            return fall / np.fmax(self._least_dispersion, 0.0 if dispersion is None else dispersion)
        gain, most = (
            fall / self._least_dispersion,
            _MAX_TRUSTED * 2 * self.n * np.log(before / after),
        )
        return np.where(np.abs(gain) < np.abs(most), gain, most)

    def family_holds(self, model: Model) -> bool:
        """Whether the model's residuals have the family's variance, and are enough to show it."""
        loss, counts = self._loss, self.data.used().counts
        n_rows = np.average(loss.y[0] > 0, weights=counts) * self.data.n_effective
        found = Evidence.gather(loss, Predictors.of([model, model])).before.dispersion[0, 0]
        n_terms = len(model.support)
        if loss.has_dispersion:  # a heavier tail than a gamma's shows in Pearson's statistic
            mean = float(model.residual_norm[0]) ** 2 / self.data.total
            expected = mean * (6 + mean) / (6 + 2 * mean) / self.data.scale  # 1 / shape
            is_enough = n_rows >= max(_MIN_GAMMA_ROWS, _GAMMA_ROWS_PER_TERM * n_terms)
            is_even = self.data.weight_kind in (None, "frequency")
            return is_enough and is_even and found <= _MAX_TRUSTED * expected
        margin = max(_MAX_TRUSTED, 1 + _TRUSTED_ERRORS * (2 / n_rows) ** 0.5)
        return n_rows >= _ROWS_PER_TERM * n_terms and found <= margin * self._least_dispersion

    def along(self, path: Path, steps: Array) -> Array:
        """The gains between these steps of a path, for each target."""
        norms = path.residual_norm[steps]
        if not self.are_tested:
            return self.bound(norms[:-1], norms[1:], None)
        return self.test(path.predictors(steps), norms)[1]

    def test(self, models: Predictors, norms: Array) -> tuple[Array, Array]:
        """The `bound` and the tested gain of each step between `models`.

        Their `norms` have the shape (n_models, len(team)).
        """
        models = models.in_units(self.unit)
        before, after, n_rows = norms[:-1], norms[1:], len(self.data.Y)
        if self.family.is_quadratic and self.data.weights is None and n_rows >= 4 * _SAMPLE_ROWS:
            sample = self.data.take(slice(None, None, n_rows // _SAMPLE_ROWS))
            found, share = Evidence.gather(self._pose(sample), models), len(sample.Y) / n_rows
            gain, squares = self.textbook(before, after), np.square(norms / self.unit) * share
            left = found.discount(gain * share, len(sample.Y), self.family) / share
            known = squares[:-1], -np.diff(squares, axis=0), gain
            if np.allclose(
                (found.before.squares, found.before.spread, left), known, _SAMPLE_ERROR, 0
            ):
                return gain, left
        found = Evidence.gather(self._loss, models)
        gain = self.bound(before, after, found.before.dispersion if self.needs_dispersion else None)
        left = found.discount(gain, self.data.n_observations, self.family)
        return gain, np.where(gain > 0, left, gain)

    @cached_property
    def _loss(self) -> Loss:
        return self._pose(self.data.used())

    @cached_property
    def _least_dispersion(self) -> float:
        return self._loss.least_dispersion()

    def _pose(self, data: Data) -> Loss:
        is_scaled = self.family.is_quadratic
        return self.family(data._replace(Y=data.Y[:, self.team] / self.unit) if is_scaled else data)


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
