"""Tells a sparse solution from a fit that any target would have got.

The test is the kernels' own, in noise/criterion.pxi. They count every row of A, though some may
repeat or combine others. So a fit that has met its tolerance, has run out of independent columns,
or has columns for over a quarter of the rows, is held against the rank of A as well.
"""

from bisect import bisect_left
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._dictionary import Dictionary
from .._engine import find_rank
from .._kernels import engine_for
from .._problem import STATUSES, BatchSolution, Request, Solution, Status
from .._runtime.config import block_length
from .._runtime.validation import Array

_BLOCK_ENTRIES = 2**18  # of the targets, read at a time
_TOLERANCE, _EXHAUSTED, _NOISE = map(
    STATUSES.index, (Status.TOLERANCE, Status.EXHAUSTED, Status.NOISE)
)


def judge_solution(
    solve: Callable[[Request], Solution], dictionary: Dictionary, y: Array, request: Request
) -> Solution:
    """``solve(request)``, with `is_sparse` set."""
    solution = solve(request)
    rows = y if request.observed is None else y[request.observed.ravel()]
    size, n_rows, is_exact = len(solution.support), len(rows), solution.status is Status.TOLERANCE
    is_sparse = solution.status is not Status.NOISE
    is_exhausted = solution.status is Status.EXHAUSTED and _shows_rank(size, dictionary, request)
    if is_sparse and size and (is_exact or is_exhausted or 4 * size > n_rows):
        n_needed = 2 * size
        if 8 * size > n_rows:  # or looking for fewer would save little
            ratio = solution.residual_norm / float(_lengths(rows) or np.inf)
            proves = partial(_proves, dictionary, request, size, ratio)
            n_needed = bisect_left(range(2 * size), True, size + 1, key=proves)
        is_sparse = n_needed <= n_rows
        if is_sparse:
            rank = find_rank(dictionary, request, n_needed, int(solution.support[-1]))
            if not (is_sparse := rank is None) and is_exact and _should_cut(dictionary, request):
                solution = solve(request._replace(rank=rank))
    object.__setattr__(solution, "is_sparse", is_sparse)  # no one has seen it yet
    return solution


def judge_batch(
    solve: Callable[[Request], BatchSolution], dictionary: Dictionary, Y: Any, request: Request
) -> BatchSolution:
    """The same for a batch."""
    batch = solve(request)
    sizes, status = batch._outcomes.sizes, batch._outcomes.status
    is_sparse = _are_sparse(batch, dictionary, Y, request, Y.shape[0])
    in_question = (status == _EXHAUSTED) & _shows_rank(sizes, dictionary, request)
    in_question |= status == _TOLERANCE  # in place, since the targets may be millions
    in_question |= sizes > Y.shape[0] // 4
    in_question &= is_sparse
    if size := int(sizes.max(initial=0, where=in_question)):
        longest = int(np.argmax(in_question & (sizes == size)))
        column = int(batch._outcomes.supports[batch._offsets[longest + 1] - 1])
        if (rank := find_rank(dictionary, request, min(2 * size, Y.shape[0]), column)) is not None:
            is_luck = in_question & ~_are_sparse(batch, dictionary, Y, request, rank)
            is_sparse &= ~is_luck
            if (status[is_luck] == _TOLERANCE).any() and _should_cut(dictionary, request):
                batch = solve(request._replace(rank=rank))
    batch._is_sparse = is_sparse
    return batch


def _are_sparse(
    batch: BatchSolution, dictionary: Dictionary, Y: Any, request: Request, max_rows: int
) -> Array:
    """Only the targets with long supports are read again."""
    sizes, observed = batch._outcomes.sizes, request.observed
    is_sparse = batch._outcomes.status != _NOISE
    if observed is None and 2 * sizes.max(initial=0) <= max_rows:
        return is_sparse
    width = max(1, block_length(_BLOCK_ENTRIES, 48) // Y.shape[0])
    for start in range(0, len(sizes), width):
        some = slice(start, start + width)
        n_rows = max_rows if observed is None else observed[:, some].sum(axis=0).clip(0, max_rows)
        if not (places := np.flatnonzero(is_sparse[some] & (2 * sizes[some] > n_rows))).size:
            continue
        long, n_rows = start + places, np.broadcast_to(n_rows, sizes[some].shape)[places]
        block = Y[:, long].toarray() if sparse.issparse(Y) else Y[:, long]
        lengths = _lengths(block if observed is None else np.where(observed[:, long], block, 0))
        ratios = batch.residual_norm[long] / np.where(lengths > 0, lengths, np.inf)
        fits = zip(sizes[long].tolist(), ratios.tolist(), n_rows.tolist(), strict=True)
        is_sparse[long] = [_proves(dictionary, request, *fit) for fit in fits]
    return is_sparse


def _shows_rank(size: Any, dictionary: Dictionary, request: Request) -> Any:
    """Whether a search that is exhausted at this size has found most columns dependent. A few
    are in many a regression, whose rows are no less independent for that."""
    return not request.positive and size < (dictionary.shape[1] - len(request.exclude) + 1) // 2


def _lengths(Y: Array) -> Any:
    return np.hypot.reduce(np.abs(Y.astype(np.result_type(Y, float))), axis=0, initial=0)


def _proves(dictionary: Dictionary, request: Request, size: int, ratio: float, n_rows: int) -> bool:
    n_included = len(request.include)
    n_choices = dictionary.shape[1] - n_included - len(request.exclude)
    return engine_for(dictionary.dtype).proves_sparsity(n_rows, n_choices, n_included, size, ratio)


def _should_cut(dictionary: Dictionary, request: Request) -> bool:
    """Not on a tall A, where it may be the columns that repeat, and an exact fit shows no noise."""
    n_rows, n_columns = dictionary.shape
    return request.stops_at_noise and n_columns >= n_rows
