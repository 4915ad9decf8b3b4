"""Chooses how a plan is run. Every route gives the same answer, at its own cost.

A new direction q needs w = Aᴴq, and the routes differ in where they get it:

direct      a pass over A
look-ahead  Gram columns, fetched a block at a time for the columns that rank best
gram        the whole Gram matrix
rows        the rows of A, read in the fused loop
in step     one product for the new directions of many targets
one by one  each target of a batch takes its own route

The choice depends on sizes alone, never on the number of workers.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from .._dictionary import Dictionary
from .._kernels import Plan, engine_for

# The most memory for a Gram matrix, a look-ahead cache, copies of A, and targets in step.
GRAM_BYTES = 2**28
LOOK_AHEAD_BYTES = 2**25
COPY_BYTES = 2**26
IN_STEP_BYTES = 2**26
# A dictionary this small stays in cache, where a pass over it is as cheap as a look-up.
_IN_CACHE_BYTES = 2**19
# Each thread of a single solve gets this much of A, or meeting takes longer than reading.
_THREAD_BYTES = 2**20
# A task's targets should stay in cache, and travel quickly to another process.
_TASK_BYTES = 2**21

_forced: list[str] = []


class Route(NamedTuple):
    name: str
    n_bytes: int = 0  # of what it keeps beside A and the pursuits' own workspace
    block_size: int = 1  # vectors in one product with A
    n_blocks: int = 1  # in the look-ahead cache, or in a task
    n_threads: int = 1  # that one solve can use
    copies: bool = False  # whether A is first copied, with unit columns


@contextmanager
def forced(name: str) -> Iterator[None]:
    """For tests: take this route wherever it can run at all."""
    _forced.append(name)
    try:
        yield
    finally:
        _forced.pop()


def _first(candidates: list[tuple[Route, bool]]) -> Route:
    """Of the routes that can run, each with whether it pays, the first that does."""
    wanted = [route for route, _ in candidates if route.name in _forced[-1:]]
    return wanted[0] if wanted else next(route for route, pays in candidates if pays)


def for_one(dictionary: Dictionary, plan: Plan) -> Route:
    matrix = dictionary.matrix
    if not isinstance(matrix, np.ndarray):
        return Route("direct")
    if matrix.nbytes <= _IN_CACHE_BYTES and plan.search is None and not _forced:
        return Route("direct")
    (n_rows, n_columns), n_threads = matrix.shape, matrix.nbytes // _THREAD_BYTES
    gram = Route("gram", n_columns**2 * matrix.itemsize)
    if plan.search is not None:
        # A search takes some 50 paths, and a Gram column costs an eighth of a step of one.
        pays = n_columns < 400 * min(plan.max_size, 64) and gram.n_bytes <= GRAM_BYTES
        return _first([(gram, pays), (Route("direct"), True)])
    slot_bytes = max(n_rows, n_columns) * matrix.itemsize
    n_slots = LOOK_AHEAD_BYTES // slot_bytes
    width = min(engine_for(matrix.dtype).PANEL, max(n_slots, 8), n_columns)
    n_blocks = max(1, min(n_slots // width, 8, plan.max_size // 8))
    ahead = Route("look-ahead", 2 * width * n_blocks * slot_bytes, width, n_blocks, n_threads)
    # With few rows a pass is as cheap as the recursion, and few steps use few columns.
    pays = n_rows >= 48 and plan.max_size >= 4
    return _first([(ahead, pays), (Route("direct", n_threads=n_threads), True), (gram, False)])


def for_many(dictionary: Dictionary, plan: Plan | None, n_targets: int) -> Route:
    one_by_one = Route("one by one", n_blocks=max(1, min(16, n_targets // 64)))
    if plan is None or plan.search is not None:
        return one_by_one
    matrix, (n_rows, n_columns) = dictionary.matrix, dictionary.shape
    itemsize, n_steps = dictionary.dtype.itemsize, min(plan.max_size, 64)
    copy_bytes = n_rows * n_columns * itemsize
    copies = isinstance(matrix, np.ndarray) and copy_bytes <= COPY_BYTES
    # A task is worth a few milliseconds, unless that leaves too few to share out.
    work = n_columns * (n_rows // 4 + (n_steps + 1) * (n_steps // 2 + 8))
    task_size = min(10**8 // work, n_targets // 48, _TASK_BYTES // (n_rows * itemsize))

    def route(name: str, n_bytes: int, block_size: int) -> Route:
        block_size = max(1, min(block_size, max(4, n_targets // 4)))
        n_blocks = max(1, task_size // block_size)
        return Route(name, n_bytes + copies * copy_bytes, block_size, n_blocks, copies=copies)

    # Setting up the batch kernel costs about as much as a few single solves.
    candidates = [(one_by_one, n_targets < 8)]
    # The products of a block should stay in cache, but every gemm also reads all of A.
    block_size = min(max(2**17 // (n_columns * itemsize), n_rows // 2), 256, 2**24 // n_columns)
    if copies and dictionary.dtype.kind == "f":
        # With this few rows, reading them all is as cheap as reading rows of W.
        rows = route("rows", copy_bytes, block_size)
        candidates.append((rows, n_rows <= 16 and rows.n_bytes <= COPY_BYTES))
    if isinstance(matrix, np.ndarray) and (gram_bytes := n_columns**2 * itemsize) <= GRAM_BYTES:
        # Each Gram column costs as much as half a step of one target without them.
        pays = 2 * n_targets * n_steps >= n_columns
        candidates.append((route("gram", gram_bytes, block_size), pays))
    state_bytes = (6 * n_columns + plan.capacity * (2 * n_rows + plan.capacity)) * itemsize
    block_size = min(128, IN_STEP_BYTES // state_bytes)
    return _first([*candidates, (route("in step", block_size * state_bytes, block_size), True)])
