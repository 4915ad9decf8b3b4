"""Whether A has as many independent rows as a fit needs, to be more than luck."""

import numpy as np

from .._dictionary import Dictionary, as_dictionary, drop_rows
from .._problem import Request
from .._runtime.validation import Array
from .drivers import bind
from .single import fit_columns

# Columns beyond those that are needed, in case some are nearly dependent by chance.
_N_SPARE = 4


def find_rank(dictionary: Dictionary, request: Request, n_needed: int, column: int) -> int | None:
    """The rank of the part of A that is in use, if it is below both `n_needed` and the number of
    its columns. `column` is any of those."""
    if (observed := request.observed) is not None:
        rows = np.flatnonzero(observed.reshape(len(observed), -1).any(axis=1))
        dictionary = drop_rows(dictionary, rows, copies=False)
    if bind(dictionary, request.exclude).estimate_rank(column) >= n_needed:
        return None
    is_usable = dictionary.norms > 0
    is_usable[list(request.exclude)] = False
    if not (usable := np.flatnonzero(is_usable)).size:
        return None
    count, n_needed = min(n_needed + _N_SPARE, len(usable)), min(n_needed, len(usable))
    if _count_independent(dictionary, usable[:: len(usable) // count][:count]) >= n_needed:
        return None
    sums = as_dictionary(_add_up(dictionary, usable, count), dictionary.dtype)
    rank = _count_independent(sums, np.arange(count))
    return rank if rank < n_needed else None


def _count_independent(dictionary: Dictionary, columns: Array) -> int:
    anything = np.zeros(dictionary.shape[0], dictionary.dtype)
    return len(fit_columns(dictionary, anything, columns).support)


def _add_up(dictionary: Dictionary, usable: Array, count: int) -> Array:
    """Sums of every `count`-th unit column, which have the rank of all of them, up to `count`."""
    sums = np.zeros((dictionary.shape[0], count), dictionary.dtype, "F")
    weights = np.random.default_rng(0).uniform(1, 2, len(usable))
    for first in range(count):
        sums[:, first] = dictionary.combine(usable[first::count], weights[first::count])
    return sums
