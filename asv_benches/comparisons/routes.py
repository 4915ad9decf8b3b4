"""What the choice of route loses against the best one, and what the engine's copies gain."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sparsegreedy import get_solver
from sparsegreedy._core import BoundSolver
from sparsegreedy._engine import routes

from ..workloads.solvers import WORKLOADS, Workload
from ..workloads.structure import half_hidden
from .harness import duration, header, race, row

_GRID = [
    Workload(64, 256, 8),
    Workload(256, 1024, 32),
    Workload(512, 1024, 100),
    Workload(60, 20000, 20),
    Workload(20000, 100, 30),
    Workload(2000, 10000, 50),
    Workload(64, 256, 8, 8),
    Workload(16, 1024, 4, 3000),
    Workload(16, 20000, 4, 300),
    Workload(256, 1024, 10, 8),
    Workload(256, 1024, 32, 200),
    Workload(512, 4096, 16, 8),
    Workload(512, 4096, 16, 150),
    Workload(128, 8000, 8, 100),
]


def _on(route: type[routes.Route], call: Callable[[], Any]) -> Callable[[], Any]:
    def forced() -> Any:
        with routes.forced(route):
            return call()

    return forced


def choices(seed: int) -> None:
    header("n x m, k", "targets", "as chosen", "best route", "chosen over best")
    for work in _GRID:
        call = work.call(*work.make(seed))
        unfit = (
            routes.InStep if work.n_targets == 1 else routes.LookAhead,
            routes.Masked,
            routes.Shortlist,
        )
        rivals = [route for route in routes.ROUTES if not issubclass(route, unfit)]
        rivals = [r for r in rivals if work.n_columns < 9000 or not issubclass(r, routes.Gram)]
        times = race({"": call} | {route.__name__: _on(route, call) for route in rivals}, 3)
        chosen, best = times.pop(""), min(times, key=times.__getitem__)
        sizes = "{} x {}, {}".format(*work)
        row(sizes, work.n_targets, duration(chosen), best, f"{chosen / times[best]:.2f}")


def _in_full_rounds(solver: Any, A: Any, Y: Any, size: int, **options: Any) -> Callable[[], Any]:
    """Every pick is taken, so that all ways of pruning start from as many columns."""
    bound = BoundSolver(solver, A, Y.dtype)
    return partial(bound.solve_many, Y, bound.request(size, full_rounds=True, **options))


def copies(seed: int) -> None:
    """Each second copy of selection or of pruning, against doing without it."""
    ols, aols, pairs = get_solver("ols"), get_solver("aols"), {}
    for name in "paper", "patches", "blocks, aols":
        work = WORKLOADS[name]
        call = work.call(*work.make(seed))
        exact = routes.LookAhead if work.n_targets == 1 else routes.Gram
        pairs[f"selection in float32 | {name}"] = call, _on(exact, call)
    A, Y, observed = half_hidden(seed=seed)
    masked = partial(ols.solve_many, A, Y, 8, observed=observed)
    pairs["selection in float32 | masks"] = masked, _on(routes.Masked, masked)
    # Pruning by magnitude leaves float32 for `Pruner`, which has less to do than backward.
    A, Y = WORKLOADS["blocks, aols"]._replace(n_targets=1000).make(seed)
    solvers = aols, get_solver("aols", prune="magnitude")
    pairs["pruning in float32 | blocks, aols"] = tuple(
        _in_full_rounds(s, A, Y, 32) for s in solvers
    )
    # One pair of columns makes it a problem with groups, though nearly the same one.
    A, Y = WORKLOADS["patches"]._replace(n_targets=5000).make(seed)
    groups = np.maximum(np.arange(A.shape[1]), 1)
    for task, solver in ("selection", ols), ("selection and pruning", aols):
        pairs[f"{task} of columns, not groups | patches"] = (
            _on(routes.Direct, _in_full_rounds(solver, A, Y, 8)),
            _in_full_rounds(solver, A, Y, 8, column_groups=groups),
        )
    header("copy", "workload", "with it", "without", "ratio")
    for label, calls in pairs.items():
        first, second = race(dict(zip("ab", calls, strict=True)), 3).values()
        row(label, duration(first), duration(second), f"{second / first:.1f}")


SUITES = {"routes": choices, "engine-copies": copies}
