"""Drives the compiled engine for one target."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._dictionary import Dictionary
from .._kernels import engine_for
from .._runtime.threads import cancellation, count_threads, for_each
from .._runtime.validation import Array, rounding_level
from . import routes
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
    engine, route = engine_for(dictionary.dtype), routes.for_one(dictionary, plan)
    with engine.Crew(count_threads(route.n_threads)) as crew:
        bound, source = bind(dictionary, exclude, crew), None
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


def bind(
    dictionary: Dictionary, exclude: Sequence[int], crew: "kernels.Crew | None" = None
) -> "kernels.Dictionary":
    """The engine's view of a dictionary."""
    engine, matrix, norms = engine_for(dictionary.dtype), dictionary.matrix, dictionary.norms
    if not isinstance(matrix, np.ndarray):
        return engine.ImplicitDictionary(matrix, norms, exclude)
    return engine.DenseDictionary(matrix, norms, exclude, dictionary.unit, dictionary.offsets, crew)


def full_gram(
    dictionary: Dictionary, bound: "kernels.Dictionary", n_threads: int
) -> "kernels.GramSource":
    gram, n_columns, width = engine_for(dictionary.dtype).FullGram(bound), dictionary.shape[1], 256
    firsts = range(0, n_columns, width)[::-1]  # the longest first
    for_each(
        lambda first: gram.fill(first, min(first + width, n_columns)),
        firsts,
        min(n_threads, len(firsts) // 2),
    )
    return gram


def finish(pursuit: "kernels.Pursuit") -> Solution:
    coef, support, residual_norm, n_rounds, status = pursuit.solve()
    return Solution(coef, support, residual_norm, n_rounds, STATUSES[status])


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
