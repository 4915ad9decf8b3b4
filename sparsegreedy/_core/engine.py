"""Drives the compiled engine for one target."""

import sys
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._dictionary import Dictionary
from .._kernels import engine_for
from .._runtime.threads import cancellation, count_threads
from .._runtime.validation import Array, rounding_level
from . import routes
from .binding import bind, full_gram, lazy_gram, narrow_gram
from .plan import Plan, make_plan
from .request import Request
from .solution import STATUSES, Solution

if TYPE_CHECKING:
    from .._kernels import _interface as kernels


def run_plan(
    dictionary: Dictionary,
    y: Array,
    plan: Plan,
    exclude: Sequence[int] = (),
    products: Array | None = None,
) -> Solution:
    """`y` is finite and in the dictionary's dtype. `products` is Aᴴy, if that is known."""
    route = routes.for_one(dictionary, plan)
    if route.name == "screen":
        return _run_screen(dictionary, y, plan, tuple(exclude))
    engine = engine_for(dictionary.dtype)
    dictionary = dictionary if plan.search is None else dictionary.exact()
    with engine.Crew(count_threads(route.n_threads)) as crew:
        bound, source = bind(dictionary, exclude, crew), None
        if route.name == "screen ahead":
            sizes = route.block_size, route.n_blocks, plan.max_size
            cache = engine.NarrowLookAhead(bound, *sizes, route.copies)
            screen = engine.Screen(engine.Pursuit(bound, plan, None, cancellation()), cache)
            if result := screen.solve(y, products):
                return _solution(*result)
            del screen, cache
            route = routes.for_one(dictionary, plan, screens=False)
        if route.name == "gram":
            source = full_gram(dictionary, bound, 1)
        elif route.name == "look-ahead":
            source = engine.LookAhead(bound, route.block_size, route.n_blocks, plan.max_size)
        new_path = partial(engine.Pursuit, bound, plan, source, cancellation())
        root = new_path()
        root.begin(y, products)
        if plan.search is None:
            return finish(root)
        # Paths whose residuals are this close are tied.
        return plan.search(root, new_path, rounding_level(y.dtype) / 4 * root.residual_norm)


def _run_screen(dictionary: Dictionary, y: Array, plan: Plan, exclude: tuple[int, ...]) -> Solution:
    """On the whole Gram matrix. A prepared dictionary keeps each thread's last workspace."""
    kept = vars(dictionary.cache.local) if dictionary.cache else {}
    # It is taken out while in use, in case this thread calls again from a signal handler.
    key, pursuit, screen = kept.pop("screen", (None, None, None))
    if key != (plan, exclude):
        engine, bound = engine_for(dictionary.dtype), bind(dictionary, exclude)
        pursuit = engine.Pursuit(bound, plan, lazy_gram(dictionary, bound), cancellation())
        screen = engine.Screen(pursuit, narrow_gram(dictionary, bound, count_threads(sys.maxsize)))
    if not (result := screen.solve(y)):
        pursuit.begin(y)
        result = pursuit.solve()
    kept["screen"] = (plan, exclude), pursuit, screen
    return _solution(*result)


def finish(pursuit: "kernels.Pursuit") -> Solution:
    return _solution(*pursuit.solve())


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
    source = None if is_final and len(y) * size**2 < 2**22 else engine.GramSource()
    pursuit = engine.Pursuit(bind(dictionary, ()), plan, source, cancellation())
    pursuit.begin(y)
    return finish(pursuit)
