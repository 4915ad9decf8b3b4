"""Tells a sparse solution from a fit that any target would have got.

On a fixed support of k columns, the squared relative residual of a random target of n rows has
the distribution Beta((n - k) / 2, k / 2). Times the number of supports, that bounds the chance
that some support fits as closely as the one that was found.
"""

import math
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._runtime.validation import Array
from .solution import BatchSolution, Solution

_MAX_CHANCE = 0.01


def mark_solution(solution: Solution, y: Array, observed: Array | None) -> Solution:
    """Set `is_sparse` on a solution that no one has seen yet."""
    rows = y if observed is None else y[observed.ravel()]
    size, coef = len(solution.support), solution.coef
    is_sparse = _is_sparse(size, solution.residual_norm, rows, len(coef), coef.dtype)
    object.__setattr__(solution, "is_sparse", is_sparse)
    return solution


def mark_batch(batch: BatchSolution, Y: Any, observed: Array | None) -> BatchSolution:
    """The same for a batch. Only the targets with long supports are read again."""
    sizes, dtype = batch._outcomes.sizes, batch._outcomes.values.dtype
    batch._is_sparse = 2 * sizes <= (Y.shape[0] if observed is None else observed.sum(axis=0))
    for target in np.flatnonzero(~batch._is_sparse):
        y = Y[:, [target]].toarray()[:, 0] if sparse.issparse(Y) else Y[:, target]
        rows = y if observed is None else y[observed[:, target]]
        residual_norm, size = float(batch.residual_norm[target]), int(sizes[target])
        batch._is_sparse[target] = _is_sparse(size, residual_norm, rows, batch._n_columns, dtype)
    return batch


def _is_sparse(size: int, residual_norm: float, y: Array, n_columns: int, dtype: Any) -> bool:
    if 2 * size <= len(y):
        return True  # on generic columns, no other fit of this size or less is exact
    if size >= len(y):
        return False
    length = float(linalg.norm(y.astype(np.result_type(y, float)), check_finite=False))
    ratio = max(residual_norm / length if length else 0.0, float(np.finfo(dtype).eps))
    halves = 1.0 if dtype.kind == "c" else 0.5
    a, b = halves * (len(y) - size), halves * size
    # The distribution function is at most x^a / (a B(a, b)).
    log_chance = 2 * a * math.log(ratio) + math.lgamma(a + b) - math.lgamma(a + 1) - math.lgamma(b)
    log_supports = math.lgamma(n_columns + 1) - math.lgamma(size + 1)
    log_supports -= math.lgamma(n_columns - size + 1)
    return log_chance + log_supports < math.log(_MAX_CHANCE)
