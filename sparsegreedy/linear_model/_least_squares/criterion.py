"""Chooses the size of a model by an information criterion."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from ..._runtime.validation import Array
from .classes import SmallClasses
from .design import Model
from .path import Path
from .samples import Samples
from .search import Search, Team

CRITERIA = ("aic", "bic", "ebic")
# With small classes, a feature pays this for each class but the first two. Noise gains 1 a
# class on average, and at this price gets in no more often than it does for one target.
_CLASS_PENALTY = 3.0


class Penalty(NamedTuple):
    """What a criterion charges for a model. The size of a model is its number of groups."""

    name: str
    n: float  # observations
    n_free: float  # those that the features can use up
    n_targets: int  # the coefficients of a feature
    n_forced: int  # the size of the smallest model
    max_size: int  # and of the largest

    def __call__(self, n_coefs: Any, size: Any) -> Any:
        penalty = (2.0 if self.name == "aic" else math.log(self.n)) * self.n_targets * n_coefs
        if self.name != "ebic":
            return penalty
        # The number of models of each size, and the small-sample factor of AICc.
        pool = self.max_size - self.n_forced
        picks = np.minimum(np.maximum(size - self.n_forced, 0), pool // 2)
        penalty += 2 * (gammaln(pool + 1) - gammaln(picks + 1) - gammaln(pool - picks + 1))
        return penalty * (self.n_free / np.maximum(self.n_free - n_coefs - 1, 1))

    def max_coefs(self, n_features: int) -> int:
        """No criterion is sound close to interpolation, where the residual falls to zero."""
        n_left = self.n_free - 1
        return n_features if n_features < n_left else max(int(n_left) // 2, 1)


class Choice(NamedTuple):
    model: Model
    size: int
    values: Array | None  # the criterion at each size that was tried on the way up
    n: float  # the number of observations that it assumed
    steps: Sequence[Any] | None = None  # of a stepwise search


class Criterion:
    """`n` is the number of observations that the `samples` stand for.

    Targets that share their features each have a variance and coefficients of their own,
    unless they are the indicators of small classes.
    """

    def __init__(
        self, name: str, min_gain: float, search: Search, samples: Samples, n: float
    ) -> None:
        self.name, self.min_gain, self.search, self.n = name, min_gain, search, n
        self.design, self.offset = search.design, math.log(samples.weight_unit) - math.log(n)
        self.weight_unit = samples.weight_unit
        is_shared = search.request.shared_support
        self.classes = SmallClasses.find(samples, self.design, n) if is_shared else None
        # The means of the classes use up observations as features do.
        self.n_free = n if self.classes is None else n - self.classes.rank
        self.max_coefs = self.penalty().max_coefs(len(search.usable))
        self.max_size = max(min(search.max_size, self.max_coefs), search.n_forced)
        self.floor = self.design.residual_floor

    def choose(self, teams: list[Team]) -> list[Choice]:
        """For each team of targets, the best of its models."""
        search, choices = self.search, {}
        full_size = first_size = search.first_size(512)
        if self._has_bound:
            # The bound tells how far to go on, so many targets start with less.
            first_size = search.first_size(max(32, 512 // math.isqrt(len(teams))))
        waiting: dict[int, list[Team]] = defaultdict(list, {first_size: teams})
        while waiting:
            size = min(waiting)
            for path in search.paths(waiting.pop(size), min(size, self.max_size), self.min_gain):
                best, values = self._best(path)
                next_size = self._next_size(path.targets, values, best, size, full_size)
                if next_size > size:
                    waiting[next_size].append(path.targets)
                else:
                    choices[path.targets[0]] = Choice(self._model(path, best), best, values, self.n)
        return [choices[team[0]] for team in teams]

    @property
    def _has_bound(self) -> bool:
        is_plain = self.classes is None and not self.search.rules.has_groups
        return is_plain and self.design.least_residual_norm is not None

    def _best(self, path: Path) -> tuple[int, Array]:
        first = min(self.search.n_forced, len(path.n_coefs) - 1)
        n_steps = 1 + max(first, np.flatnonzero(path.n_coefs <= self.max_coefs).max(initial=0))
        n_coefs = path.n_coefs[:n_steps]
        if self.classes is None:
            values = self.values(path.targets, path.residual_norm[:n_steps], n_coefs)
        else:
            price = 2.0 if self.name == "aic" else _CLASS_PENALTY
            penalty = self.penalty()(n_coefs, np.arange(n_steps))
            penalty += price * (self.classes.rank - 1) * n_coefs
            values = self.classes.misfit(path, n_steps, self.n) + penalty
        is_eligible = self._gains_enough(path)[first:n_steps]
        is_eligible[0] = True
        return first + int(np.argmin(np.where(is_eligible, values[first:], np.inf))), values

    def _gains_enough(self, path: Path) -> Array:
        """Whether each step explains `min_gain` of the empty model's sum of squares."""
        if not self.min_gain:
            return np.ones(len(path.n_coefs), bool)
        empty = np.hypot.reduce(self.design.y_norm[path.targets]) or 1.0
        shares = np.square(path.residual_norm / empty).sum(axis=1)
        return -np.diff(shares, prepend=1.0) >= self.min_gain

    def _next_size(self, team: Team, values: Array, best: int, size: int, full_size: int) -> int:
        """The largest size to try next. That is no more than `size` once the best is found."""
        is_well_inside = best <= size // 2
        if len(values) <= size or size >= self.max_size or (is_well_inside and size >= full_size):
            return size
        wanted = 2 * size if size >= full_size or not is_well_inside else full_size
        if self._has_bound:
            # No model fits better than that of all features, and the penalty only grows.
            least, sizes = np.asarray(self.design.least_residual_norm), np.arange(self.max_size + 1)
            can_win = self.values(team, least[team], sizes) < values[best]
            needed = int(np.count_nonzero(can_win)) - 1
            # Rounding up lets targets with similar needs go in one batch.
            wanted = size if needed <= size else min(wanted, 16 * math.ceil(needed / 16))
        return wanted

    def values(self, team: Team, residual_norm: Array, n_coefs: Any, sizes: Any = None) -> Any:
        """For models of `n_coefs` features, whose sizes are by default 0, 1, 2, ..."""
        sizes = np.arange(len(n_coefs)) if sizes is None else sizes
        n_varying = max(int(np.count_nonzero(self.design.y_norm[team])), 1)
        misfit = 2 * np.log(np.maximum(residual_norm, self.floor[team])) + self.offset
        return self.n * misfit.sum(axis=-1) + self.penalty(n_varying)(n_coefs, sizes)

    def penalty(self, n_targets: int = 1) -> Penalty:
        search = self.search
        return Penalty(self.name, self.n, self.n_free, n_targets, search.n_forced, search.max_size)

    def _model(self, path: Path, size: int) -> Model:
        # An exact fit may have made some features needless, and a solve drops them.
        is_exact = (path.residual_norm[size] <= 2 * self.floor[path.targets]).all()
        return self.search.fit_sizes([path.targets], [size])[0] if is_exact else path.model(size)
