"""Picks a model from a path by an information criterion."""

import math
from collections import defaultdict
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from .._runtime.config import block_length
from .._runtime.threads import single_threaded_blas
from .._runtime.validation import Array
from .classes import SmallClasses
from .data import Data
from .gains import Gains
from .path import Path, Team
from .search import Choice, Search

# With small classes, a feature pays this for each class but the first two. Noise gains 1 a
# class on average, and at this price gets in no more often than it does for one target.
_CLASS_PENALTY = 3.0
_MANY_TEAMS = 16


class Criterion:
    """A misfit plus a penalty.

    The AIC and the BIC are the textbook's. The extended BIC tests each gain, and so does any
    criterion with weights of an unknown kind. Targets that share their features each have a
    variance and coefficients of their own, unless they are the indicators of small classes.
    """

    def __init__(self, search: Search) -> None:
        data, options = search.data, search.rules.options
        self.search, self.loss, self.min_gain = search, options.loss, options.min_gain
        self.name = options.criterion or "ebic"
        self.is_tested = self.name == "ebic" or data.weight_kind == "unknown"
        is_measured = self.is_tested and self.loss.has_dispersion
        self.n = data.n_observations if is_measured else data.n_effective
        self.on_trust = 0.0  # as in `Gains`
        is_shared = search.rules.request.shared_support and options.criterion is not None
        self.classes = SmallClasses.find(search, self.n) if is_shared else None
        # The means of the classes use up observations as features do.
        self.n_free = self.n if self.classes is None else self.n - self.classes.rank
        # No criterion is sound close to interpolation, where the residual falls to zero.
        n_terms, n_left = len(search.usable), self.n_free - 1
        self.max_coefs = n_terms if n_terms < n_left else max(int(n_left) // 2, 1)
        largest = min(search.max_size, self.max_coefs, search.rules.size_limit)
        self.max_size = max(largest, search.n_forced)

    def gains(self, team: Team, pools: bool = False) -> Gains:
        """If it `pools`, they are those of the team's total deviance, and are scalars."""
        empty_norm, floor = self.search.empty_norm[team], self.search.floor[team]
        if pools:
            empty_norm, floor = np.hypot.reduce(empty_norm), np.hypot.reduce(floor)
        is_tested = self.is_tested and not (pools and len(team) > 1)
        return Gains(
            self.loss, self._data, team, self.n, empty_norm, floor, is_tested, self.on_trust
        )

    def penalty(self, n_coefs: Any, size: Any, n_targets: int = 1) -> Any:
        if self.loss.is_coupled:
            n_targets = self.search.data.Y.shape[1] - 1
        penalty = (2.0 if self.name == "aic" else math.log(self.n)) * n_targets * n_coefs
        if self.name != "ebic":
            return penalty
        # The number of models of each size, and the small-sample factor of AICc.
        penalty += self.log_counts(size)
        return penalty * (self.n_free / np.maximum(self.n_free - n_coefs - 1, 1))

    def log_counts(self, size: Any) -> Any:
        """Twice the logarithm of the number of models of that size, or of the commonest size."""
        return self._log_counts[np.minimum(size, len(self._log_counts) - 1)]

    @cached_property
    def _log_counts(self) -> Array:
        n_forced, pool = self.search.n_forced, self.search.max_size - self.search.n_forced
        picks = np.arange(1, min(pool // 2, self.search.data.n_used) + 1)
        return np.cumsum(
            np.concatenate([np.zeros(n_forced + 1), 2 * np.log((pool + 1) / picks - 1)])
        )

    def textbook(self, team: Team, residual_norm: Array, n_coefs: Any, sizes: Any) -> Any:
        """The criterion without the test."""
        search = self.search
        n_varying = max(int(np.count_nonzero(search.empty_norm[team])), 1)
        norms = np.maximum(residual_norm, search.floor[team])
        misfit = self.loss.misfit(norms, search.data, self.n).sum(axis=-1)
        return misfit + self.penalty(n_coefs, sizes, n_varying)

    def along(self, path: Path) -> Array:
        """The criterion at each step of a path whose models grow, up to the largest sound one."""
        return self._tested(path, *self._untested(path))

    def _untested(self, path: Path) -> tuple[Array, int, Array | None]:
        """The values, the step of the forced model, and the misfit of small classes."""
        first = min(int(np.searchsorted(path.sizes, self.search.n_forced)), len(path.sizes) - 1)
        n_steps = 1 + max(first, np.flatnonzero(path.n_coefs <= self.max_coefs).max(initial=0))
        n_coefs, sizes = path.n_coefs[:n_steps], path.sizes[:n_steps]
        if self.classes is None:
            norms = path.residual_norm[:n_steps]
            return self.textbook(path.targets, norms, n_coefs, sizes), first, None
        misfit = self.classes.misfit(path, n_steps, self.n)
        price = (2.0 if self.name == "aic" else _CLASS_PENALTY) * (self.classes.rank - 1)
        return misfit + self.penalty(n_coefs, sizes) + price * n_coefs, first, misfit

    def _tested(self, path: Path, values: Array, first: int, misfit: Array | None) -> Array:
        gains, norms, last = self.gains(path.targets), path.residual_norm, len(values) - 1
        if self.loss.is_quadratic:  # the test only lowers gains, so no larger model can win
            last = self.best(values, norms, path.targets, first)
        if gains.are_textbook or last == first:
            return values
        plain = gains.textbook(norms[first:last], norms[first + 1 : last + 1]).sum(axis=1)
        lost = plain - gains.along(path, np.arange(first, last + 1)).sum(axis=1)
        if misfit is not None:
            lost *= -np.diff(misfit[first : last + 1]) / np.where(plain > 0, plain, np.inf)
        changes = np.zeros(len(values))
        changes[first + 1 : last + 1] = lost
        return values + np.cumsum(changes)

    def best(self, values: Array, residual_norm: Array, team: Team, first: int) -> int:
        """The step of the least value, from the `first` on, of those that gain `min_gain`."""
        values = values[first:]
        if self.min_gain:
            empty = np.hypot.reduce(self.search.empty_norm[team]) or 1.0
            shares = np.square(residual_norm[first : first + len(values)] / empty).sum(axis=1)
            values = np.where(np.r_[True, -np.diff(shares) >= self.min_gain], values, np.inf)
        return first + int(np.argmin(values))

    def choose(self) -> list[Choice]:
        """For each team, the best model on its path, which grows until that is well inside."""
        search, choices = self.search, {}
        full_size = first_size = search.first_size(512)
        if self._has_bound:
            # The bound tells how far to go on, so many targets start with less.
            size = max(32, 512 // math.isqrt(len(search.teams)), min(search.max_size // 8, 512))
            first_size = search.first_size(size)
        waiting: dict[int, list[Team]] = defaultdict(list, {first_size: search.teams})
        while waiting:
            size = min(waiting)
            paths = search.paths(waiting.pop(size), min(size, self.max_size))
            paths = chain([next(paths)], paths)  # the solver has run, with all its threads
            with single_threaded_blas():
                for path in paths:
                    team, (values, first, misfit) = path.targets, self._untested(path)
                    best = self.best(values, path.residual_norm, team, first)
                    if (next_size := self._next_size(team, values, best, size, full_size)) > size:
                        waiting[next_size].append(team)
                        continue
                    values = self._tested(path, values, first, misfit)
                    choices[team[0]] = self._pick(path, values, first)
        return [choices[team[0]] for team in search.teams]

    def _pick(self, path: Path, values: Array, first: int) -> Choice:
        search, team = self.search, path.targets
        best = self.best(values, path.residual_norm, team, first)
        # An exact fit may have made some features needless, and a solve drops them.
        is_exact = (path.residual_norm[best] <= 2 * search.floor[team]).all()
        model = search.fit_sizes([team], [best])[0].model if is_exact else path.model(best)
        return Choice(model, values)

    @cached_property
    def _data(self) -> Data:
        """Each test reads a few columns, so for many teams a small X is copied by columns."""
        data, is_many = self.search.data, len(self.search.teams) >= _MANY_TEAMS and self.is_tested
        if is_many and isinstance(data.X, np.ndarray) and data.X.size <= block_length(2**23, 8):
            return data._replace(X=np.asfortranarray(data.X))
        return data

    @cached_property
    def _penalties(self) -> Array:
        """Those of one target at each size, without groups."""
        return self.penalty(sizes := np.arange(self.max_size + 1), sizes)

    @property
    def _has_bound(self) -> bool:
        is_plain = self.classes is None and not self.search.rules.has_groups
        return is_plain and self.search.least_norm is not None

    def _next_size(self, team: Team, values: Array, best: int, size: int, full_size: int) -> int:
        """The largest size to try next. That is no more than `size` once the best is found."""
        is_well_inside = best <= size // 2
        if len(values) <= size or size >= self.max_size or (is_well_inside and size >= full_size):
            return size
        wanted = 2 * size if size >= full_size or not is_well_inside else full_size
        if self._has_bound:
            # No model fits better than that of all features, and the penalty only grows.
            least = self.textbook(team, np.asarray(self.search.least_norm)[team], 0, 0)
            needed = int(np.count_nonzero(least + self._penalties < values[best])) - 1
            # Rounding up lets targets with similar needs go in one batch.
            wanted = size if needed <= size else min(wanted, 16 * math.ceil(needed / 16))
        return wanted
