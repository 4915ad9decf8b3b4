"""Whether A has as many independent rows as a fit needs, to be more than luck."""

import numpy as np

from .._dictionary import Dictionary, as_dictionary, drop_rows
from .._kernels import Engine, Sources, engine_for
from .._problem import Request
from .._runtime.threads import cancellation
from .._runtime.validation import Array
from .drivers import bind
from .plan import make_plan

# Columns beyond those that are needed, in case some are nearly dependent by chance.
_N_SPARE = 4


def find_rank(dictionary: Dictionary, request: Request, n_needed: int, column: int) -> int | None:
    """The rank of the part of A that is in use, if it is below both `n_needed` and the number of
    its columns. `column` is any of those."""
    if (observed := request.observed) is not None:
        rows = np.flatnonzero(observed.reshape(len(observed), -1).any(axis=1))
        dictionary = drop_rows(dictionary, rows, copies=False)
    view = bind(dictionary, request.exclude)
    if view.estimate_rank(column) >= n_needed:
        return None
    usable = view.usable_columns()
    count, n_needed = min(n_needed + _N_SPARE, len(usable)), min(n_needed, len(usable))
    if not count or _is_independent(dictionary, view, usable[:: len(usable) // count], n_needed):
        return None
    sums = as_dictionary(_add_up(dictionary, usable, count), dictionary.dtype)
    path = _start(sums, bind(sums, ()), count)
    rank = sum(map(path.extend, range(count)))
    return rank if rank < n_needed else None


def _is_independent(
    dictionary: Dictionary, view: Engine.Dictionary, columns: Array, n_needed: int
) -> bool:
    """Whether `n_needed` of the first few are. It ends as soon as that is clear."""
    path, size = _start(dictionary, view, n_needed), 0
    for n_tried, j in enumerate(columns[: n_needed + _N_SPARE].tolist(), 1):
        size += path.extend(j)
        if size == n_needed or n_tried - size > _N_SPARE:
            break
    return size == n_needed


def _start(dictionary: Dictionary, view: Engine.Dictionary, size: int) -> Engine.Path:
    """An empty fit with room for `size` columns, in the Gram form, which takes half the work."""
    engine = engine_for(dictionary.dtype)
    plan = make_plan(dictionary, Request(size, 0.0), ols_rule=False)
    path = engine.Path(plan, Sources(view, cancellation(), engine.GramSource()))
    path.begin(np.zeros(dictionary.shape[0], dictionary.dtype))
    return path


def _add_up(dictionary: Dictionary, usable: Array, count: int) -> Array:
    """Sums of every `count`-th unit column, which have the rank of all of them, up to `count`."""
    sums = np.zeros((dictionary.shape[0], count), dictionary.dtype, "F")
    weights = np.random.default_rng(0).uniform(1, 2, len(usable))
    for first in range(count):
        sums[:, first] = dictionary.combine(usable[first::count], weights[first::count])
    return sums
