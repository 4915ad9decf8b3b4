"""A ridge with no bound and no tolerance.

The penalty would pass for noise. So a solve without it finds how many columns stand out, and that
is the bound of the solve with it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._problem import STATUSES, BatchSolution, Request, Solution, Status


def solve_to_the_noise(solve: Callable[[Request], Solution], request: Request) -> Solution:
    plain = solve(request._replace(ridge=0.0))
    bound = max(len(plain.support), len(request.include))
    found = solve(request._replace(n_nonzero_coefs=bound, stops_at_noise=False))
    is_met = found.status is Status.TOLERANCE
    return found if is_met else replace(found, status=_with_penalty(plain.status))


def solve_many_to_the_noise(
    solve: Callable[[Request], BatchSolution], request: Request, n_columns: int
) -> BatchSolution:
    """A target with an `atol` of its own gets no bound."""
    plain = solve(request._replace(ridge=0.0))._outcomes
    bounds = np.maximum(plain.sizes, len(request.include))
    is_open = np.ones(len(bounds), bool)
    if request.tolerances is not None:
        is_open = request.tolerances[:, 1] == 0
    bounds[~is_open] = n_columns
    request = request._replace(n_nonzero_coefs=int(bounds.max(initial=0)), stops_at_noise=False)
    batch = solve(request._replace(bounds=bounds if len(np.unique(bounds)) > 1 else None))
    status = batch._outcomes.status
    codes = np.array([STATUSES.index(_with_penalty(member)) for member in STATUSES], status.dtype)
    np.copyto(
        status, codes[plain.status], where=is_open & (status != STATUSES.index(Status.TOLERANCE))
    )
    return batch


def _with_penalty(status: Status) -> Status:
    """The fit that was exact is so no longer."""
    return Status.CONVERGED if status is Status.TOLERANCE else status
