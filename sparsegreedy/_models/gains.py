"""By how much a step lowers the misfit: by the textbook, or as far as its `Evidence` goes."""

from functools import cached_property
from typing import Any

import numpy as np

from .._runtime.validation import Array
from .bulk import bulk_gain
from .data import Data
from .evidence import Evidence
from .losses import Loss
from .path import Model, Path, Predictors, Team

# Least squares on many rows is first tested on about this many. They speak for all if they show
# the known sums of squares to within this share, and take no more than that off any gain.
_SAMPLE_ROWS, _SAMPLE_ERROR = 2**13, 0.1
# A family holds if the dispersion is within this factor of its own, or within so many standard
# errors, and the model has so many rows that are not zero for each term.
_MAX_TRUSTED, _TRUSTED_ERRORS, _ROWS_PER_TERM = 1.2, 1.5, 5
# It also needs so many for each unit of deviance that the search gains by chance.
_ROWS_PER_CHANCE = 1.15
# It takes this many rows to tell a gamma distribution from one with a heavier tail.
_MIN_GAMMA_ROWS, _GAMMA_ROWS_PER_TERM = 150, 15


class Gains:
    """Those of one team. Deviances are given as their roots, or norms.

    In place of the test, a multiple of the family's variance may be taken `on_trust`, as long as
    the deviance does not say otherwise. `excess` then checks that on the final model.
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
        on_trust: float = 0.0,
    ) -> None:
        self.family, self.data, self.team, self.n, self.floor = loss, data, team, n, floor
        # A class's variance is fixed by its mean, and the deviance allows for its tails.
        is_exact = loss.has_classes and data.weight_kind in (None, "frequency")
        self.on_trust, self.are_textbook = on_trust, is_exact or not is_tested
        self.are_tested = not (self.are_textbook or on_trust)
        is_sampled = data.weight_kind in ("unknown", "survey")
        is_known = loss.has_classes or (loss.is_quadratic and not is_sampled)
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
            most = self.n if self.family.is_quadratic else np.inf
            n = np.fmin(np.square(before / self.unit) / dispersion, most)
            return 2 * n * np.log(before / after)
        fall = (before - after) * (before + after)
        if not self.on_trust:
            return fall / np.fmax(self._least_dispersion, 0.0 if dispersion is None else dispersion)
        gain = fall / self._least_dispersion / self.on_trust
        most = _MAX_TRUSTED * 2 * self.n * np.log(before / after)
        return np.where(np.abs(gain) < np.abs(most), gain, most)

    def excess(self, model: Model, size: int, chance: float) -> float:
        """The dispersion of a model of that `size` over the family's, or 1 if the family holds.

        It is infinite for a gamma model that does not hold, and if the rows are too few to tell:
        a search lowers their dispersion by what it gains by `chance`.
        """
        loss, counts = self._loss, self.data.used().counts
        share = np.average(loss.y[0] > 0, weights=counts)
        n_rows, n = share * self.data.n_effective, self.data.n_observations
        found = Evidence.gather(loss, Predictors.of([model, model])).before.dispersion[0, 0]
        n_terms = size + (len(model.support) - size) / 3  # levels are not searched for
        if loss.has_dispersion:  # a heavier tail than a gamma's shows in Pearson's statistic
            mean = float(model.residual_norm[0]) ** 2 / self.data.total
            expected = mean * (6 + mean) / (6 + 2 * mean) / self.data.scale  # 1 / shape
            is_enough = n_rows >= max(_MIN_GAMMA_ROWS, _GAMMA_ROWS_PER_TERM * n_terms)
            is_even = self.data.weight_kind in (None, "frequency")
            return 1.0 if is_enough and is_even and found <= _MAX_TRUSTED * expected else np.inf
        margin = max(_MAX_TRUSTED, 1 + _TRUSTED_ERRORS * (2 / n_rows) ** 0.5)
        if n_rows < _ROWS_PER_TERM * n_terms or share * n < _ROWS_PER_CHANCE * chance:
            return np.inf
        ratio = found / self._least_dispersion
        return 1.0 if ratio <= margin else ratio * n / max(n - len(model.support) - 1, 1)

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
            seen = found.before.squares, found.before.spread, left
            if np.allclose(seen, known, _SAMPLE_ERROR, 0):
                return gain, left
        found = Evidence.gather(self._loss, models)
        gain = self.bound(before, after, found.before.dispersion if self.needs_dispersion else None)
        left = found.discount(gain, self.data.n_observations, self.family)
        left = np.where(gain > 0, left, gain)
        if left.shape[1] == 1 and not self.family.is_coupled:
            most = self._most(before, after)
            for step in np.flatnonzero((left < most / 2) & (most > np.log(self.n))):
                pair = models._replace(
                    coef=models.coef[step : step + 2], level=models.level[step : step + 2]
                )
                left[step] = max(left[step, 0], min(most[step, 0], bulk_gain(self._loss, pair)))
        return gain, left

    def _most(self, before: Array, after: Array) -> Array:
        """The gain by the residuals after each step, which is all that `bulk_gain` can restore."""
        if self.family.has_classes:
            return self.bound(before, after, None)
        if self.family.has_dispersion:
            return self.textbook(before, after)
        dispersion = np.fmax(self._least_dispersion, np.square(after) / self.data.n_observations)
        return (before - after) * (before + after) / dispersion

    @cached_property
    def _loss(self) -> Loss:
        return self._pose(self.data.used())

    @cached_property
    def _least_dispersion(self) -> float:
        return self._loss.least_dispersion()

    def _pose(self, data: Data) -> Loss:
        is_scaled = self.family.is_quadratic
        return self.family(data._replace(Y=data.Y[:, self.team] / self.unit) if is_scaled else data)
