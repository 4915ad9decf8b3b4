"""One support for all targets."""

from functools import partial
from typing import Any

import numpy as np

from ..._dictionary import Dictionary
from ..._kernels import engine_for
from ..._runtime.threads import cancellation, interruptibly, single_threaded_blas
from ..._runtime.validation import Array, rounding_level
from ..engine import bind
from ..plan import Plan
from ..request import Request
from ..solution import STATUSES, Outcomes, Status
from .job import MaskedTargets, check_range
from .plans import Grouping, Planner, group_columns, joint_plan


def solve_shared(
    planner: Planner, dictionary: Dictionary, Y: Any, observed: Array | None, request: Request
) -> Outcomes:
    if observed is not None:
        raise ValueError(
            "shared_support cannot be combined with an observed that differs between targets"
        )
    targets = MaskedTargets(Y, None).checked(dictionary.dtype)
    grouping = group_columns(planner, dictionary, request)
    plan = joint_plan(planner, dictionary, request, grouping)
    search = _Search(dictionary, targets, plan, grouping)
    with single_threaded_blas():
        best = search.run(plan)
        if plan.ols_rule and grouping.overshoots:
            best = search.improve(best)
    return check_range(best)


class _Search:
    def __init__(
        self, dictionary: Dictionary, targets: Array, plan: Plan, grouping: Grouping
    ) -> None:
        self.bound, self.targets = bind(dictionary, ()), targets
        self.plan, self.grouping = plan, grouping
        self._forward = plan._replace(n_select=1, max_size=min(plan.max_size, plan.bound))

    def _pursue(self, targets: Array, plan: Plan, whitens: bool) -> tuple[Outcomes, Array]:
        pursuit = engine_for(targets.dtype).JointPursuit(
            self.bound, plan, self.grouping, cancellation(), targets.shape[1], whitens
        )
        arrays, groups = pursuit.solve(targets, plan)
        return Outcomes(*arrays), groups

    def run(self, plan: Plan) -> Outcomes:
        return self._pursue(self.targets, plan, False)[0]

    def improve(self, best: Outcomes) -> Outcomes:
        """Select against the significant directions of the residuals, and keep the better."""
        scale = np.abs(self.targets).max()
        if scale == 0 or best.sizes[0] == 0:
            return best
        svd = partial(np.linalg.svd, self.targets / scale, full_matrices=False)
        directions, values, _ = interruptibly(svd) if self.targets.size > 2**18 else svd()
        n_steps = self.plan.n_select * self.plan.max_rounds
        floor = (4 * rounding_level(values.dtype)) ** 0.5 * values[0]
        best = min(best, self.run(self._forward), key=partial(_cost, scale=scale))
        for level in [floor]:
            weights = values / np.hypot(values, level)
            whitened = (directions * weights)[:, weights > 0.1].astype(self.targets.dtype)
            plan = self.plan._replace(n_select=1, max_rounds=n_steps, rtol=0.0, atol=0.01)
            order = self._pursue(whitened, plan, True)[1]
            found = self.run(self.plan._replace(forced=tuple(order.tolist()), max_rounds=0))
            best = min(best, found, key=partial(_cost, scale=scale))
        return best


def _cost(outcomes: Outcomes, scale: float) -> tuple[float, float]:
    """Within the tolerance the smaller support is better, and otherwise the closer fit."""
    is_close = (outcomes.status == STATUSES.index(Status.TOLERANCE)).all()
    size = outcomes.sizes[0] if is_close else np.inf
    return size, float(np.linalg.norm(outcomes.residual_norm / scale))
