"""A request in the kernels' terms: a solver's plain plan, and that adapted to signs or groups."""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._dictionary import Dictionary
from .._kernels import NoiseStop, Plan
from .._problem import Request
from .._runtime.config import block_length
from .._runtime.validation import Array, rounding_level

# How a solver plans the plain problem.
Planner: TypeAlias = Callable[[Dictionary, Request], Plan | None]

# The columns that a pursuit has room for at first, without a bound. The room doubles as needed.
USUAL_SIZE = 64
_LEAST_CAPACITY = 16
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
    column_price: float  # as in `Request`


def make_plan(
    dictionary: Dictionary,
    request: Request,
    *,
    ols_rule: bool,
    rounds: tuple[int, str | None] | None = None,
) -> Plan:
    """Translate a request for the engine.

    `rounds` is ``(n_select, prune)``, and drops every column that the tolerance does not
    need. Plain forward selection drops only those that an exact fit leaves at zero.
    """
    n_select, prune = rounds or (1, None)
    is_selective = prune == "backward" and n_select > 1 and not request.full_rounds
    n_rows, n_columns = count_rows(dictionary, request), dictionary.shape[1]
    n_include, bound = len(request.include), request.n_nonzero_coefs
    if is_selective and bound == 1:  # the first pick is the best single column
        n_select, is_selective = 1, False
    max_size = max_rounds = min(n_rows, n_columns)
    if bound is not None and (prune is None or n_select == 1):
        max_size = min(max_size, bound)
    elif bound is not None:
        max_rounds = min(max_rounds, bound - n_include)
        n_select = min(n_select, max(1, n_rows // max(1, bound - n_include)))
        max_size = min(max_size, n_include + n_select * max_rounds)
        max_rounds = max_size - n_include if is_selective else max_rounds
    capacity = min(max_size, USUAL_SIZE) if bound is None else max_size
    if capacity > _LEAST_CAPACITY:
        column_bytes = (2 * dictionary.shape[0] + n_columns) * dictionary.dtype.itemsize
        capacity = max(block_length(capacity, column_bytes), _LEAST_CAPACITY)
    max_drop_rtol = math.inf if rounds else max(rounding_level(dictionary.dtype), request.rounding)
    n_choices = n_columns - n_include - len(request.exclude)
    return Plan(
        ols_rule,
        min(n_select, n_columns),
        max_rounds,
        max_size,
        sys.maxsize if bound is None else min(bound, sys.maxsize),
        prune == "magnitude",
        request.rtol,
        request.atol,
        0.0 if request.keep_order else max_drop_rtol,
        request.include,
        n_include,
        max(capacity, 1),
        is_selective=is_selective,
        noise=NoiseStop(n_choices, request.rank) if request.stops_at_noise else None,
    )


def count_rows(dictionary: Dictionary, request: Request) -> int:
    """With those that a ridge stacks under A."""
    n_rows, n_columns = dictionary.shape
    return n_rows + n_columns if request.ridge else n_rows


def adapt_plan(
    planner: Planner, dictionary: Dictionary, request: Request
) -> tuple[Plan | None, Grouping | None]:
    """The solver's plan, for whatever structure the request has."""
    plan = planner(dictionary, request)
    if plan is None or plan.passes is not None or not request.is_structured:
        return plan, None
    # The columns that the solver takes for each that it keeps, given room enough.
    surplus = (planner(dictionary, Request(1, 0.0, full_rounds=True)) or plan).max_size
    if request.positive:
        return _with_signs(plan, surplus, dictionary, request), None
    grouping = _group_columns(dictionary.shape[1], request, surplus > 1)
    return _with_groups(plan, grouping, count_rows(dictionary, request)), grouping


def _with_signs(plan: Plan, surplus: int, dictionary: Dictionary, request: Request) -> Plan:
    """Its `max_size` is how far the search may run before it prunes."""
    n_rows, n_columns = count_rows(dictionary, request), dictionary.shape[1]
    reach = plan.bound if surplus == 1 else max(surplus * plan.bound, plan.bound + _MIN_SURPLUS)
    reach = min(reach, n_rows + (request.sum_to is not None), n_columns)
    capacity = max(1, min(reach, max(plan.capacity, USUAL_SIZE)))
    return plan._replace(max_size=reach, capacity=capacity, is_selective=False)


def _group_columns(n_columns: int, request: Request, overshoots: bool) -> Grouping:
    """Without `column_groups`, each column is a group."""
    codes = np.arange(n_columns) if request.column_groups is None else request.column_groups
    sizes = np.bincount(codes)
    sizes[codes[list(request.exclude)]] = 0
    members = np.argsort(codes, kind="stable")
    members = members[sizes[codes[members]] > 0]
    numbers = np.cumsum(sizes > 0) - 1
    included = tuple(dict.fromkeys(numbers[codes[list(request.include)]].tolist()))
    bound = sys.maxsize if request.n_nonzero_groups is None else request.n_nonzero_groups
    starts = np.concatenate(([0], np.cumsum(sizes[sizes > 0]))).astype(np.intp)
    return Grouping(
        starts, members, included, min(bound, sys.maxsize), overshoots, request.column_price
    )


def _with_groups(plan: Plan, grouping: Grouping, n_rows: int) -> Plan:
    """Its rounds, and its forced and protected entries, count groups."""
    n_select, n_included = plan.n_select, len(grouping.included)
    max_rounds = n_groups = len(grouping.starts) - 1
    if grouping.overshoots:
        max_rounds = min(n_groups, grouping.bound - n_included, plan.bound - n_included)
        if grouping.bound < n_groups:  # as for columns, the surplus must fit in the rows
            n_columns = max(1, max_rounds * len(grouping.members) // n_groups)
            n_select = min(n_select, max(1, n_rows // n_columns))
    return plan._replace(
        n_select=n_select, max_rounds=max_rounds, forced=grouping.included, n_protected=n_included
    )
