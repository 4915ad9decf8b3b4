"""Signs, sums, masks, groups and shared supports: who may take them, and when they fall away."""

import numpy as np

from .._engine import Plan
from .._problem import STATUSES, Outcomes, Request, Status
from .._runtime.config import block_length
from .._runtime.validation import Array
from .features import Algorithm, require_feature


def options_in_use(request: Request) -> list[str]:
    """Those that change the rule of selection, as a mask does not."""
    asked = {
        "sum_to": request.sum_to is not None,
        "positive": request.positive,
        "column_groups": request.column_groups is not None,
        "shared_support": request.shared_support,
        "ridge": request.ridge,
    }
    return [option for option, is_asked in asked.items() if is_asked]


def require_features(solver: Algorithm, request: Request) -> None:
    for feature in options_in_use(request):
        require_feature(solver, feature)


def require_engine(solver: Algorithm, request: Request, plan: Plan | None) -> None:
    """A solver that writes `select`, or that searches a tree, would ignore those options."""
    if (plan is None or plan.search is not None) and (options := options_in_use(request)):
        raise ValueError(f"{type(solver).__name__} declares {options[0]}, which needs the engine")


def is_one_mask(observed: Array) -> bool:
    # Most masks differ within the first few targets.
    first, start, width = observed[:, :1], 0, 8
    while start < observed.shape[1]:
        if (observed[:, start : start + width] != first).any():
            return False
        start, width = start + width, max(1, block_length(observed.size, 1) // len(observed))
    return True


def for_each_target(request: Request) -> tuple[Request, bool]:
    """The request without a shared support and, if each group is one column, without groups.

    Also returns whether its bound is now that on the groups.
    """
    if request.shared_support:
        request = request._replace(shared_support=False)
    groups = request.column_groups
    if groups is None or groups[-1] < len(groups) - 1:
        return request, False
    n_columns, n_groups = request.n_nonzero_coefs, request.n_nonzero_groups
    by_groups = n_groups is not None and (n_columns is None or n_groups <= n_columns)
    bound = n_groups if by_groups else n_columns
    plain = request._replace(n_nonzero_coefs=bound, column_groups=None, n_nonzero_groups=None)
    return plain, by_groups


def count_as_groups(outcomes: Outcomes) -> Outcomes:
    """Say that the bound which was reached is that on the groups."""
    is_full = outcomes.status == STATUSES.index(Status.N_NONZERO_COEFS)
    np.putmask(outcomes.status, is_full, STATUSES.index(Status.N_NONZERO_GROUPS))
    return outcomes
