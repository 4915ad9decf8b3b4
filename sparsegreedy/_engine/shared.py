"""One support for all targets."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._kernels import Plan, Sources, engine_for
from .._problem import STATUSES, Outcomes, Request, Status
from .._runtime.threads import cancellation, count_threads, interruptibly, single_threaded_blas
from .._runtime.validation import Array, rounding_level
from . import routes
from .drivers import Setup, Targets, bind
from .plan import Grouping

# Directions of the residual below this share of the targets' largest count as noise. In
# trials at 25 and 40 dB, anything from 0.01 to 0.3 recovered the same supports.
_NOISE_SHARE = 0.03
_MAX_RESTARTS = 10
# Targets whose residuals differ by more than this factor are taken to have different noise levels.
_UNEVEN_NOISE = 2
_MAX_RESCALINGS = 2


class _Fit(NamedTuple):
    outcomes: Outcomes
    groups: Array  # in the order chosen

    @property
    def is_close(self) -> bool:
        return bool((self.outcomes.status == STATUSES.index(Status.TOLERANCE)).all())

    def times(self, factors: Array) -> "_Fit":
        """The fit of targets that are so many times as large."""
        old = self.outcomes
        values = (old.values * np.repeat(factors, old.sizes)).astype(old.values.dtype)
        return self._replace(
            outcomes=old._replace(values=values, residual_norm=old.residual_norm * factors)
        )


def solve_shared(setup: Setup, Y: Targets, n_workers: int) -> Outcomes:
    dictionary, plan, grouping = setup.dictionary, setup.plan, setup.grouping
    assert plan is not None and grouping is not None
    targets, engine = Y.checked(dictionary.dtype), engine_for(dictionary.dtype)
    n_threads = count_threads(min(n_workers, routes.describe(dictionary, plan).team_size))
    with single_threaded_blas(), engine.ThreadTeam(n_threads) as team:
        if isinstance(bound := bind(dictionary, (), team), engine.DenseDictionary):
            bound.keep_panel(max(targets.shape[1], 2 * plan.n_select))  # the team shares its work
        sources, uncut = Sources(bound, cancellation()), plan._replace(noise=None)
        search = _Search(sources, targets, Y.tolerances, uncut, grouping, setup.request)
        fit = search.find() if plan.noise is None else search.find_above_noise(plan)
    return fit.outcomes


class _Search(NamedTuple):
    sources: Sources
    targets: Array
    tolerances: Array | None
    plan: Plan
    grouping: Grouping
    request: Request

    def run(self, plan: Plan, whitened: Array | None = None) -> _Fit:
        targets = self.targets if whitened is None else whitened
        pursuit = engine_for(targets.dtype).GroupPursuit(
            plan, self.sources, self.grouping, targets.shape[1], whitened is not None
        )
        arrays, groups = pursuit.solve_shared(
            targets, self.tolerances if whitened is None else None
        )
        return _Fit(Outcomes(*arrays), groups)

    def find(self) -> _Fit:
        fit, plan = self.run(self.plan), self.plan
        can_improve = plan.ols_rule and self.grouping.overshoots
        return self.improve(fit) if can_improve and len(fit.groups) > len(plan.forced) else fit

    def find_above_noise(self, plan: Plan) -> _Fit:
        """The noise of a large target would hide the columns that a small one needs. So if the
        residuals differ much, the search is made again with each target in units of its own."""
        fit, dtype = self.cut_back(self.find(), plan), self.targets.dtype
        tops = np.abs(self.targets).max(axis=0)
        units = np.ones(len(tops))
        for _ in range(_MAX_RESCALINGS):
            levels = np.maximum(fit.outcomes.residual_norm, rounding_level(dtype) ** 0.5 * tops)
            changes = (levels / units)[tops > 0]
            if fit.is_close or changes.max() <= _UNEVEN_NOISE * changes.min():
                break
            units = np.where(tops > 0, levels, 1)
            even = self._replace(targets=(self.targets / units).astype(dtype))
            fit = even.cut_back(even.find(), plan).times(units)
        return fit

    def cut_back(self, fit: _Fit, plan: Plan) -> _Fit:
        """The stop at the noise, which is left until the searches have been compared."""
        cut = self.run(plan._replace(forced=tuple(fit.groups.tolist()), max_rounds=0))
        if STATUSES.index(Status.NOISE) not in cut.outcomes.status:
            return fit
        return cut._replace(outcomes=cut.outcomes._replace(n_iter=fit.outcomes.n_iter))

    def improve(self, best: _Fit) -> _Fit:
        """Select against the significant directions of the residuals, and keep the best.

        This is the rank-aware selection of Davies and Eldar (2012), with a floor for noise.
        Its first picks are its least sure, so a restart begins with some later ones.
        """
        plan, scale = self.plan, np.abs(self.targets).max()
        if best.is_close and plan.bound < len(self.targets):
            return best
        n_rounds = min(len(self.grouping.starts), self.grouping.bound - len(plan.forced))
        size = min(plan.max_size, plan.bound)
        forward = plan._replace(n_select=1, max_rounds=n_rounds, max_size=size)
        best = self._better(best, self.run(forward), scale)
        svd = partial(np.linalg.svd, self.targets / scale, full_matrices=False)
        directions, values, _ = interruptibly(svd) if self.targets.size > 2**18 else svd()
        noisy, exact = (
            _whiten(directions, values, share)
            for share in (_NOISE_SHARE, rounding_level(values.dtype) ** 0.5 * 2)
        )
        is_hard = 2 * best.outcomes.sizes[0] > len(self.targets)
        first: list[int] = []
        for whitened in [noisy, exact] + [exact] * (_MAX_RESTARTS if is_hard else 0):
            order = self._order(whitened, first)
            found = self.run(plan._replace(forced=tuple(order), max_rounds=0))
            is_confirmed = set(found.groups.tolist()) == set(best.groups.tolist())
            best = self._better(best, found, scale)
            if is_confirmed or (best.is_close and plan.bound < len(self.targets)):
                break
            chosen = order[len(plan.forced) :]
            first = chosen[len(chosen) // 4 : 2 * len(chosen) // 5] if whitened is exact else []
        return best

    def _better(self, first: _Fit, second: _Fit, scale: float) -> _Fit:
        """Within the tolerance the smaller support, and otherwise the closer fit.

        If they differ only by rounding it is the first, so that the form of A does not decide.
        """
        fits = first, second
        sizes = [fit.outcomes.sizes[0] if fit.is_close else np.inf for fit in fits]
        root = self.request.ridge**0.5
        norms = [
            np.linalg.norm(np.r_[fit.outcomes.residual_norm, root * fit.outcomes.values] / scale)
            for fit in fits
        ]
        noise = rounding_level(self.targets.dtype) / 4 * np.linalg.norm(self.targets / scale)
        return second if (sizes[1], norms[1] + noise) < (sizes[0], norms[0]) else first

    def _order(self, whitened: Array, first: list[int]) -> list[int]:
        plan = self.plan
        plan = plan._replace(
            n_select=1,
            max_rounds=plan.n_select * plan.max_rounds,
            rtol=0.0,
            atol=0.01,  # the directions have length 1 until they are spent
            forced=(*plan.forced, *first),
        )
        return self.run(plan, whitened).groups.tolist()


def _whiten(directions: Array, values: Array, share: float) -> Array:
    """Y (YᴴY + λ)^(-1/2) in the basis of Y's singular vectors, without its faintest columns."""
    weights = values / np.hypot(values, share * values[0])
    return (directions * weights)[:, weights > 0.1]
