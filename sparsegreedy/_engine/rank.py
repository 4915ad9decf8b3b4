"""Whether A has as many independent rows as a fit needs, to be more than luck."""

import numpy as np

from .._dictionary import Dictionary, as_dictionary, drop_rows
from .._problem import Request
from .._runtime.validation import Array
from .drivers import bind
from .single import fit_columns

# Sums of columns beyond those that are needed, in case some are nearly dependent by chance.
_N_SPARE = 4


def find_rank(dictionary: Dictionary, request: Request, n_needed: int, column: int) -> int | None:
    """The rank of the part of A that is in use, if it is below both `n_needed` and the number of
    its columns. `column` is any of those."""
    if (observed := request.observed) is not None:
        rows = np.flatnonzero(observed.reshape(len(observed), -1).any(axis=1))
        dictionary = drop_rows(dictionary, rows, copies=False)
    if bind(dictionary, request.exclude).estimate_rank(column) >= n_needed:
        return None
    weights = (dictionary.norms > 0).astype(float)
    weights[list(request.exclude)] = 0
    usable = np.flatnonzero(weights)
    weights *= np.random.default_rng(0).uniform(1, 2, len(weights))
    sums = _add_up(dictionary, usable, weights, min(n_needed + _N_SPARE, len(usable)))
    anything = np.zeros(len(sums), sums.dtype)
    rank = len(fit_columns(as_dictionary(sums, sums.dtype), anything, range(sums.shape[1])).support)
    return rank if rank < min(n_needed, len(usable)) else None


def _add_up(dictionary: Dictionary, usable: Array, weights: Array, count: int) -> Array:
    """Sums of every `count`-th unit column, which have the rank of all of them, up to `count`."""
    sums = np.zeros((dictionary.shape[0], count), dictionary.dtype, "F")
    if isinstance(dictionary.matrix, np.ndarray):
        for first in range(0, len(usable), count):
            some = usable[first : first + count]
            sums[:, : len(some)] += dictionary.columns(some) * weights[some]
    else:
        for first in range(count):
            sums[:, first] = dictionary.combine(usable[first::count], weights[usable[first::count]])
    return sums
