"""Signs, sums, masks, groups and shared supports.

A request is reduced to a simpler one where it can be, and otherwise goes to a driver in `coders`.
"""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._dictionary import Dictionary
from .._runtime.parallel import count_workers, progress_bar
from .._runtime.validation import Array, as_finite
from . import bound
from .batch import run_batch
from .coders import (
    MaskByMask,
    MaskedJob,
    MaskedTargets,
    StructuredJob,
    drop_rows,
    solve_shared,
    without_rows,
)
from .features import require_feature
from .request import Request
from .solution import STATUSES, BatchSolution, Outcomes, Solution, Status

if TYPE_CHECKING:
    from .solver import Solver


def solve(solver: "Solver", dictionary: Dictionary, y: Array, request: Request) -> Solution:
    """`y` holds numbers and has the shape (n,), but is not yet converted or checked."""
    _require_features(solver, dictionary, request)
    if (observed := request.observed) is not None:
        if observed.shape not in (y.shape, (*y.shape, 1)):
            raise ValueError(f"observed has shape {observed.shape}, but y has {y.shape}")
        return _solve_observed(solver, dictionary, y, observed.ravel(), request)
    y = as_finite(y, "y", dictionary.dtype)
    if _is_plain(request):
        outcomes = _as_plain(solver, dictionary, y[:, None], request, 1, False)
    else:
        outcomes = StructuredJob(solver._plan, dictionary, request, 1).run_alone(y)
    return BatchSolution(outcomes, dictionary.shape[1])[0]


def solve_many(
    solver: "Solver",
    dictionary: Dictionary,
    Y: Any,
    request: Request,
    n_jobs: int | None,
    progress: bool,
) -> BatchSolution:
    _require_features(solver, dictionary, request)
    if (observed := request.observed) is not None:
        if observed.shape != Y.shape:
            raise ValueError(f"observed has shape {observed.shape}, but Y has {Y.shape}")
        if _is_one_mask(observed):
            rows = np.flatnonzero(observed[:, 0]) if Y.shape[1] else np.arange(Y.shape[0])
            smaller = bound.BoundSolver(solver, drop_rows(dictionary, rows), dictionary.dtype)
            Y, request = without_rows(Y, rows), request._replace(observed=None)
            return smaller.solve_many(Y, request, n_jobs=n_jobs, progress=progress)
    outcomes = _solve_targets(solver, dictionary, Y, request, n_jobs, progress)
    return BatchSolution(outcomes, dictionary.shape[1])


def _solve_observed(
    solver: "Solver", dictionary: Dictionary, y: Array, observed: Array, request: Request
) -> Solution:
    rows = np.flatnonzero(observed)
    smaller = bound.BoundSolver(solver, drop_rows(dictionary, rows), dictionary.dtype)
    return smaller.solve(without_rows(y, rows), request._replace(observed=None))


def _solve_targets(
    solver: "Solver",
    dictionary: Dictionary,
    Y: Any,
    request: Request,
    n_jobs: int | None,
    progress: bool,
) -> Outcomes:
    n_targets, observed = Y.shape[1], request.observed
    request = request._replace(observed=None)
    if request.shared_support and n_targets > 1:
        if observed is not None:
            raise ValueError(
                "shared_support cannot be combined with an observed that differs between targets"
            )
        with progress_bar(n_targets, "target", progress) as advance:
            outcomes = solve_shared(solver._plan, dictionary, Y, request, count_workers(n_jobs))
            advance(n_targets)
        return outcomes
    job: MaskedJob
    if observed is None and _is_plain(request):
        return _as_plain(solver, dictionary, Y, request, n_jobs, progress)
    if observed is None or _can_view_rows(solver, dictionary, request):
        job = StructuredJob(solver._plan, dictionary, request, n_targets, observed is not None)
    else:
        job = MaskByMask(partial(_solve_observed, solver), dictionary, request, n_targets)
    slices = [slice(i, i + job.task_size) for i in range(0, n_targets, job.task_size)]
    tasks = [MaskedTargets(Y[:, s], None if observed is None else observed[:, s]) for s in slices]
    return Outcomes.join(run_batch(job, tasks, n_targets, n_jobs, progress), dictionary.dtype)


def _require_features(solver: "Solver", dictionary: Dictionary, request: Request) -> None:
    asked = {
        "sum_to": request.sum_to is not None,
        "positive": request.positive,
        "column_groups": _has_groups(request),
        "shared_support": request.shared_support,
    }
    for feature in filter(asked.get, asked):
        require_feature(solver, feature)
        if not _is_one_run(solver, dictionary, request):
            raise ValueError(f"{type(solver).__name__} declares {feature}, which needs the engine")


def _is_one_run(solver: "Solver", dictionary: Dictionary, request: Request) -> bool:
    plan = solver._plan(dictionary, request)
    return plan is not None and plan.search is None


def _can_view_rows(solver: "Solver", dictionary: Dictionary, request: Request) -> bool:
    return (
        isinstance(dictionary.matrix, np.ndarray)
        and _is_one_run(solver, dictionary, request)
        and not _has_only_single_columns(request)
    )


def _is_one_mask(observed: Array) -> bool:
    # Most masks differ within the first few targets.
    return all((observed[:, :end] == observed[:, :1]).all() for end in (8, None))


def _has_groups(request: Request) -> bool:
    return request.column_groups is not None


def _has_only_single_columns(request: Request) -> bool:
    groups = request.column_groups
    return groups is not None and groups[-1] == len(groups) - 1


def _is_plain(request: Request) -> bool:
    return _has_only_single_columns(request) or not (request.positive or _has_groups(request))


def _as_plain(
    solver: "Solver",
    dictionary: Dictionary,
    Y: Any,
    request: Request,
    n_jobs: int | None,
    progress: bool,
) -> Outcomes:
    """Solve a request whose groups are single columns, or that has no structure left."""
    n_columns, n_groups = request.n_nonzero_coefs, request.n_nonzero_groups
    by_groups = n_groups is not None and (n_columns is None or n_groups <= n_columns)
    plain = request._replace(
        n_nonzero_coefs=n_groups if by_groups else n_columns,
        column_groups=None,
        n_nonzero_groups=None,
        shared_support=False,
    )
    solver_with_A = bound.BoundSolver(solver, dictionary, dictionary.dtype)
    outcomes = solver_with_A.solve_many(Y, plain, n_jobs=n_jobs, progress=progress)._outcomes
    if by_groups:
        is_full = outcomes.status == STATUSES.index(Status.N_NONZERO_COEFS)
        outcomes.status[is_full] = STATUSES.index(Status.N_NONZERO_GROUPS)
    return outcomes
