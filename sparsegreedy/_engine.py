"""Drives the compiled engine for one target, on the route that suits the sizes."""

import math
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ._dictionary import Dictionary
from ._kernels import Plan, engine_for
from ._solution import STATUSES, Solution
from ._threads import cancellation, count_threads
from ._validation import Array, Request, rounding_level

if TYPE_CHECKING:
    from ._kernels import _interface as kernels

# A dictionary this small stays in cache, where a pass over it is as cheap as a look-up.
IN_CACHE_BYTES = 2**19
LOOK_AHEAD_BYTES = 2**25
# Each thread of a single solve gets at least this much of A.
THREAD_BYTES = 2**20
# Workspace past this is allocated only when the support grows into it.
_WORKSPACE_BYTES = 2**27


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
    n_rows, n_columns = dictionary.shape
    n_include, bound = len(request.include), request.n_nonzero_coefs
    max_size = max_rounds = min(n_rows, n_columns)
    if bound is not None and (prune is None or n_select == 1):
        max_size = min(max_size, bound)
    elif bound is not None:
        max_rounds = min(max_rounds, bound - n_include)
        n_select = min(n_select, max(1, n_rows // max(1, bound - n_include)))
        max_size = min(max_size, n_include + n_select * max_rounds)
    column_bytes = (2 * n_rows + n_columns) * dictionary.dtype.itemsize
    capacity = min(max_size, 64 if bound is None else max(16, _WORKSPACE_BYTES // column_bytes))
    max_drop_rtol = math.inf if rounds else rounding_level(dictionary.dtype)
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
    )


def bind(
    dictionary: Dictionary, exclude: Sequence[int], crew: "kernels.Crew | None" = None
) -> "kernels.Dictionary":
    """The engine's view of a dictionary."""
    engine, (matrix, norms, unit, offsets, _) = engine_for(dictionary.dtype), dictionary
    if isinstance(matrix, np.ndarray):
        return engine.DenseDictionary(matrix, norms, exclude, unit, offsets, crew)
    return engine.ImplicitDictionary(matrix, norms, exclude)


def look_ahead(
    dictionary: Dictionary, bound: "kernels.Dictionary", plan: Plan
) -> "kernels.LookAhead | None":
    """A cache of Gram columns, where that beats a pass over A for each column taken."""
    matrix = dictionary.matrix
    if not isinstance(matrix, np.ndarray) or matrix.nbytes <= IN_CACHE_BYTES:
        return None
    n_rows, n_columns = matrix.shape
    n_slots = LOOK_AHEAD_BYTES // (max(n_rows, n_columns) * matrix.itemsize)
    width = min(engine_for(matrix.dtype).PANEL, max(n_slots, 8), n_columns)
    if n_rows < 48 or plan.max_size < 4:
        return None
    n_blocks = max(1, min(n_slots // width, 8, plan.max_size // 8))
    return engine_for(matrix.dtype).LookAhead(bound, width, n_blocks, plan.max_size)


def solve(dictionary: Dictionary, y: Array, plan: Plan, exclude: Sequence[int]) -> Solution:
    engine, n_bytes = engine_for(dictionary.dtype), getattr(dictionary.matrix, "nbytes", 0)
    with engine.Crew(count_threads(n_bytes // THREAD_BYTES)) as crew:
        bound = bind(dictionary, exclude, crew)
        pursuit = engine.Pursuit(bound, plan, look_ahead(dictionary, bound, plan), cancellation())
        probed, products = dictionary.probe or (None, None)
        pursuit.begin(y, products if probed is not None and np.array_equal(probed, y) else None)
        return finish(pursuit)


def finish(pursuit: "kernels.Pursuit") -> Solution:
    coef, support, residual_norm, n_rounds, status = pursuit.solve()
    return Solution(coef, support, residual_norm, n_rounds, STATUSES[status])


def fit_columns(
    dictionary: Dictionary, y: Array, columns: Sequence[int] | Array, request: Request | None = None
) -> Solution:
    """Least squares on `columns`, skipping each that depends on earlier ones.

    A `request` adds its included columns, and prunes to its bound and its tolerance.
    """
    request = request or Request(None, 0.0)
    forced = request.include + tuple(np.asarray(columns, np.intp).tolist())
    size = min(len(forced), *dictionary.shape)
    plan = make_plan(dictionary, request, ols_rule=False, rounds=(1, None))._replace(
        forced=forced, max_rounds=0, max_size=size, capacity=max(size, 1)
    )
    # No round runs, so the Gram route never asks its source for a column.
    engine = engine_for(dictionary.dtype)
    pursuit = engine.Pursuit(bind(dictionary, ()), plan, engine.GramSource(), cancellation())
    pursuit.begin(y)
    return finish(pursuit)
