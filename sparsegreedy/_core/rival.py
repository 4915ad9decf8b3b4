"""A second solver that runs beside one which may miss. Each target gets the better answer."""

from typing import Any

import numpy as np

from .._problem import STATUSES, BatchSolution, Outcomes, Request, Solution, Status
from .bound import BoundSolver
from .features import Algorithm


def solve_with_rival(bound: BoundSolver, y: Any, request: Request) -> Solution:
    own = bound.solve(y, request)
    if (rival := bound.solver._rival(bound.dictionary, request)) is None:
        return own
    other = _bind(rival, bound).solve(y, request)
    return other if _is_better(Outcomes.of(other), Outcomes.of(own))[0] else own


def solve_many_with_rival(
    bound: BoundSolver, Y: Any, request: Request, **options: Any
) -> BatchSolution:
    own = bound.solve_many(Y, request, **options)
    if (rival := bound.solver._rival(bound.dictionary, request)) is None:
        return own
    both = own._outcomes, _bind(rival, bound).solve_many(Y, request, **options)._outcomes
    order = np.arange(len(own)) + len(own) * _is_better(both[1], both[0])
    return BatchSolution(Outcomes.join(both).take(order), bound.dictionary.shape[1])


def _bind(rival: Algorithm, bound: BoundSolver) -> BoundSolver:
    return BoundSolver(rival, bound.dictionary, bound.dictionary.dtype)


def _is_better(first: Outcomes, second: Outcomes) -> Any:
    """Within the tolerance the smaller support is, and otherwise the clearly closer fit."""
    tolerance = STATUSES.index(Status.TOLERANCE)
    sizes = [np.where(fits.status == tolerance, fits.sizes, np.inf) for fits in (first, second)]
    is_closer = first.residual_norm < 0.999 * second.residual_norm
    return np.where(np.isinf(sizes[1]), is_closer, sizes[0] < sizes[1])
