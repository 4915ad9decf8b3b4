"""One target."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._dictionary import Dictionary
from .._kernels import Engine, Plan, Sources, engine_for
from .._problem import STATUSES, BatchSolution, Request, Solution
from .._runtime.config import working_bytes
from .._runtime.threads import cancellation, count_threads
from .._runtime.validation import Array, rounding_level
from . import routes
from .drivers import Setup, Targets, bind
from .plan import make_plan

# A final fit of fewer operations than this is made with an explicit Q.
_SMALL_FIT = 2**22


def run_plan(
    dictionary: Dictionary,
    y: Array,
    plan: Plan,
    exclude: tuple[int, ...] = (),
    products: Array | None = None,
) -> Solution:
    """`y` is finite and in the dictionary's dtype. `products` is Aᴴy, if that is known."""
    if dictionary.cache is None:
        return _run_routes(dictionary, y, plan, exclude, products)[0]
    # A prepared dictionary keeps each thread's last workspace. It is taken out while in use, in
    # case this thread calls again from a signal handler.
    kept = vars(dictionary.cache.local)
    key = plan, exclude, working_bytes(), routes.forced_route()
    last_key, workspace = kept.pop("workspace", (None, None))
    if last_key != key or not (solution := workspace.solve(y, products)):
        del workspace  # before its successor is allocated
        solution, workspace = _run_routes(dictionary, y, plan, exclude, products)
    if workspace.route.is_reusable and plan.search is None:
        kept["workspace"] = key, workspace
    return solution


def _run_routes(
    dictionary: Dictionary, y: Array, plan: Plan, exclude: tuple[int, ...], products: Array | None
) -> tuple[Solution, "_Workspace"]:
    dictionary, is_given_back = dictionary if plan.search is None else dictionary.exact(), False
    for route in routes.choose(routes.describe(dictionary, plan), dictionary):
        if is_given_back and route.is_float32:
            continue
        with route.engine.ThreadTeam(count_threads(route.team_size)) as team:
            workspace = _Workspace(route, plan, route.sources(dictionary, exclude, team))
            if solution := workspace.solve(y, products):
                return solution, workspace
        del workspace
        is_given_back = True
    raise AssertionError("the direct route gives no target back")


class _Workspace:
    def __init__(self, route: routes.SolverRoute, plan: Plan, sources: Sources) -> None:
        self.route, self.plan, self.sources = route, route.limit(plan), sources
        kind = route.engine.Float32Path if route.is_float32 else route.engine.Path
        self.path: Any = kind(self.plan, sources)

    def solve(self, y: Array, products: Array | None) -> Solution | None:
        """None if float32 gives the target back, and there are no Gram columns to go on with."""
        if self.sources.float32:
            if result := self.path.attempt(y, products):
                return _solution(*result)
            if not self.sources.gram:
                return None
        self.path.begin(y, products)
        if self.plan.search is None:
            return finish(self.path)
        # Paths whose residuals are this close are tied.
        noise = rounding_level(y.dtype) / 4 * self.path.residual_norm
        new_path = partial(self.route.engine.Path, self.plan, self.sources)
        return self.plan.search(self.path, new_path, noise)


def run_as_batch(setup: Setup, y: Array) -> Solution:
    """With signs, groups or passes: a batch of one, with the threads of a plain solve."""
    dictionary = setup.dictionary
    route = next(routes.choose(routes.describe(dictionary, setup.plan, setup.request), dictionary))
    setup, n_threads = setup.with_cache(), count_threads(route.team_size)
    route.prepare(setup.dictionary, min(n_threads, route.max_threads))
    with route.engine.ThreadTeam(n_threads) as team:
        outcomes = route.driver(setup, team)(Targets(y[:, None]))
    return BatchSolution(outcomes, dictionary.shape[1])[0]


def finish(path: Engine.Path) -> Solution:
    return _solution(*path.solve())


def _solution(coef: Array, support: Array, residual: float, n_rounds: int, status: int) -> Solution:
    return Solution(coef, support, residual, n_rounds, STATUSES[status])


def fit_columns(
    dictionary: Dictionary, y: Array, columns: Sequence[int] | Array, request: Request | None = None
) -> Solution:
    """Least squares on `columns`, skipping each that depends on earlier ones.

    A `request` adds its included columns, and prunes to its bound and its tolerance.
    """
    is_final, request = request is not None, request or Request(None, 0.0)
    forced = request.include + tuple(np.asarray(columns, np.intp).tolist())
    size = min(len(forced), *dictionary.shape)
    plan = make_plan(dictionary, request, ols_rule=False, rounds=(1, None))._replace(
        forced=forced, max_rounds=0, max_size=size, capacity=max(size, 1)
    )
    # No round runs, so the Gram route never asks its source for a column. It takes half the
    # work, but a final fit is made as `run_plan` would on a small problem, to the last bit.
    engine = engine_for(dictionary.dtype)
    source = None if is_final and len(y) * size**2 < _SMALL_FIT else engine.GramSource()
    path = engine.Path(plan, Sources(bind(dictionary, ()), cancellation(), source))
    path.begin(y)
    return finish(path)
