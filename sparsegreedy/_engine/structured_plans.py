"""A solver's plan for the plain problem, adapted to signs or to groups."""

import sys
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._dictionary import Dictionary
from .._kernels.plan import Plan
from .._problem import Request
from .._runtime.validation import Array
from .plan import USUAL_SIZE

# How a solver plans the plain problem.
Planner: TypeAlias = Callable[[Dictionary, Request], Plan | None]

# A full non-negative fit of a few spectra uses some 20 columns, so a search that prunes
# runs at least this far past the bound.
_MIN_SURPLUS = 32


class Grouping(NamedTuple):
    """The groups that may be chosen: group g is ``members[starts[g]:starts[g + 1]]``."""

    starts: Array
    members: Array
    included: tuple[int, ...]  # groups
    bound: int  # groups in the answer
    overshoots: bool  # whether more are taken, and then pruned


def plain_plan(planner: Planner, dictionary: Dictionary, request: Request) -> Plan:
    plan = planner(dictionary, request)
    assert plan is not None
    return plan


def count_surplus(planner: Planner, dictionary: Dictionary) -> int:
    """How many columns the solver takes for each that it keeps, given room enough."""
    return plain_plan(planner, dictionary, Request(1, 0.0)).max_size


def positive_plan(planner: Planner, dictionary: Dictionary, request: Request) -> Plan:
    """Its `max_size` is how far the search may run before it prunes."""
    plan, surplus = plain_plan(planner, dictionary, request), count_surplus(planner, dictionary)
    n_rows, n_columns = dictionary.shape
    reach = plan.bound if surplus == 1 else max(surplus * plan.bound, plan.bound + _MIN_SURPLUS)
    reach = min(reach, n_rows + (request.sum_to is not None), n_columns)
    return plan._replace(
        max_size=reach, capacity=max(1, min(reach, max(plan.capacity, USUAL_SIZE)))
    )


def group_columns(planner: Planner, dictionary: Dictionary, request: Request) -> Grouping:
    """Without `column_groups`, each column is a group."""
    codes = request.column_groups
    codes = np.arange(dictionary.shape[1]) if codes is None else codes
    sizes = np.bincount(codes)
    sizes[codes[list(request.exclude)]] = 0
    members = np.argsort(codes, kind="stable")
    members = members[sizes[codes[members]] > 0]
    numbers = np.cumsum(sizes > 0) - 1
    included = tuple(dict.fromkeys(numbers[codes[list(request.include)]].tolist()))
    bound = sys.maxsize if request.n_nonzero_groups is None else request.n_nonzero_groups
    return Grouping(
        np.concatenate(([0], np.cumsum(sizes[sizes > 0]))).astype(np.intp),
        members,
        included,
        min(bound, sys.maxsize),
        count_surplus(planner, dictionary) > 1,
    )


def group_plan(
    planner: Planner, dictionary: Dictionary, request: Request, grouping: Grouping
) -> Plan:
    """Its rounds, and its forced and protected entries, count groups."""
    plan, n_included = plain_plan(planner, dictionary, request), len(grouping.included)
    n_select, n_groups = plan.n_select, len(grouping.starts) - 1
    max_rounds = n_groups
    if grouping.overshoots:
        max_rounds = min(n_groups, grouping.bound - n_included, plan.bound - n_included)
        if grouping.bound < n_groups:  # as for columns, the surplus must fit in the rows
            n_columns = max(1, max_rounds * len(grouping.members) // n_groups)
            n_select = min(n_select, max(1, dictionary.shape[0] // n_columns))
    return plan._replace(
        n_select=n_select, max_rounds=max_rounds, forced=grouping.included, n_protected=n_included
    )
