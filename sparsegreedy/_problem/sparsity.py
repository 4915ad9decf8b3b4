"""Tells a sparse solution from a fit that any target would have got.

On a fixed support of k columns, the squared relative residual of a random target of n rows has
the distribution Beta((n - k) / 2, k / 2). Times the number of supports, that bounds the chance
that some support fits as closely as the one that was found.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from .._runtime.config import block_length
from .._runtime.validation import Array
from .solution import BatchSolution, Solution

_MAX_CHANCE = 0.01
_BLOCK_ENTRIES = 2**18  # of the targets, read at a time


def mark_solution(solution: Solution, y: Array, observed: Array | None) -> Solution:
    """Set `is_sparse` on a solution that no one has seen yet."""
    rows = y if observed is None else y[observed.ravel()]
    size, coef = len(solution.support), solution.coef
    is_sparse = _is_short(size, len(rows)) or _is_beyond_chance(
        size, len(rows), solution.residual_norm, rows, len(coef), coef.dtype
    )
    object.__setattr__(solution, "is_sparse", bool(is_sparse))
    return solution


def mark_batch(batch: BatchSolution, Y: Any, observed: Array | None) -> BatchSolution:
    """The same for a batch. Only the targets with long supports are read again."""
    sizes, dtype = batch._outcomes.sizes, batch._outcomes.values.dtype
    batch._is_sparse = is_sparse = _is_short(sizes, Y.shape[0])
    if observed is None and is_sparse.all():
        return batch
    width = max(1, block_length(_BLOCK_ENTRIES, 48) // Y.shape[0])
    for start in range(0, len(sizes), width):
        some = slice(start, start + width)
        n_rows = Y.shape[0] if observed is None else observed[:, some].sum(axis=0)
        is_sparse[some] = _is_short(sizes[some], n_rows)
        if not (places := np.flatnonzero(~is_sparse[some])).size:
            continue
        long, n_rows = start + places, n_rows if observed is None else n_rows[places]
        block = Y[:, long].toarray() if sparse.issparse(Y) else Y[:, long]
        block = block if observed is None else np.where(observed[:, long], block, 0)
        is_sparse[long] = _is_beyond_chance(
            sizes[long], n_rows, batch.residual_norm[long], block, batch._n_columns, dtype
        )
    return batch


def _is_short(size: Any, n_rows: Any) -> Any:
    """On generic columns, no other fit of this size or less is then exact."""
    return size <= n_rows // 2


def _is_beyond_chance(
    size: Any, n_rows: Any, residual_norm: Any, Y: Array, n_columns: int, dtype: np.dtype[Any]
) -> Any:
    """For one target, or for each column of `Y`."""
    length = np.hypot.reduce(np.abs(Y.astype(np.result_type(Y, float))), axis=0, initial=0)
    ratio = np.maximum(residual_norm / np.where(length > 0, length, np.inf), np.finfo(dtype).eps)
    halves = 1.0 if dtype.kind == "c" else 0.5
    a, b = halves * np.maximum(n_rows - size, 0), halves * size
    # The distribution function is at most x^a / (a B(a, b)).
    log_chance = 2 * a * np.log(ratio) + gammaln(a + b) - gammaln(a + 1) - gammaln(b)
    log_supports = gammaln(n_columns + 1) - gammaln(size + 1) - gammaln(n_columns - size + 1)
    return (size < n_rows) & (log_chance + log_supports < np.log(_MAX_CHANCE))
