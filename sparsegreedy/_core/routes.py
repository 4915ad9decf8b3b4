"""Chooses how a plan is run. Every route gives the same answer, at its own cost.

A new direction q needs w = Aᴴq, and the routes differ in where they get it:

direct      a pass over A
look-ahead  Gram columns, fetched a block at a time for the columns that rank best
gram        the whole Gram matrix
rows        the rows of A, read in the fused loop
in step     one product for the new directions of many targets
one by one  each target of a batch takes its own route

Two more choose in float32 what full precision would, and hand back what they cannot decide:

screen           on the whole Gram matrix or, with masks, on the rows of A
screen ahead     on Gram columns that are fetched ahead

The choice depends on sizes and a glance at A, never on the number of workers.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._dictionary import Dictionary
from .._kernels import Plan, engine_for
from .request import Request

# The most memory for a Gram matrix, a look-ahead cache, copies of A, and targets in step.
GRAM_BYTES = 2**28
LOOK_AHEAD_BYTES = 3 * 2**24
COPY_BYTES = 2**26
IN_STEP_BYTES = 2**26
# A dictionary this small stays in cache, where a pass over it is as cheap as a look-up.
_IN_CACHE_BYTES = 2**19
# One of this size is read again from the last cache, not from memory.
_LAST_CACHE_BYTES = 2**25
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
    copies: bool = False  # whether A is copied, with unit columns or in float32


@contextmanager
def forced(name: str) -> Iterator[None]:
    """For tests: take this route wherever it can run at all."""
    _forced.append(name)
    try:
        yield
    finally:
        _forced.pop()


def _first(candidates: Iterator[tuple[Route, bool]]) -> Route:
    """Of the routes that can run, each with whether it pays, the first that does."""
    if _forced:
        listed = list(candidates)
        wanted = [(route, True) for route, _ in listed if route.name == _forced[-1]]
        candidates = iter(wanted + listed)
    return next(route for route, pays in candidates if pays)


def _can_screen(dictionary: Dictionary, plan: Plan) -> bool:
    engine = engine_for(dictionary.dtype)
    is_plain = not plan.forced and plan.search is None and plan.max_size > 0
    return is_plain and engine.HAS_VECTORS and plan.n_select <= engine.SCREEN_MAX_SELECT


def _screen_bytes(dictionary: Dictionary) -> int | None:
    """For A and its Gram matrix in float32, and the exact one; None if that is too much."""
    (n_rows, n_columns), dtype = dictionary.shape, dictionary.dtype
    narrow_size = 8 if dtype.kind == "c" else 4
    gram_bytes = n_columns**2 * (narrow_size + dtype.itemsize)
    copy_bytes = n_rows * n_columns * narrow_size
    fits = gram_bytes <= GRAM_BYTES and 3 * copy_bytes <= COPY_BYTES
    return gram_bytes + copy_bytes if fits else None


def for_one(dictionary: Dictionary, plan: Plan, screens: bool = True) -> Route:
    """`screens` is False for a target that the screen has handed back."""
    return _first(_for_one(dictionary, plan, screens))


def _for_one(dictionary: Dictionary, plan: Plan, screens: bool) -> Iterator[tuple[Route, bool]]:
    matrix, is_prepared = dictionary.matrix, dictionary.cache is not None
    if not isinstance(matrix, np.ndarray):
        yield Route("direct"), True
        return
    if not is_prepared and plan.search is None and matrix.nbytes <= _IN_CACHE_BYTES:
        yield Route("direct"), True
    screens = screens and _can_screen(dictionary, plan)
    if screens and (n_bytes := _screen_bytes(dictionary)):
        yield Route("screen", n_bytes), is_prepared
    (n_rows, n_columns), n_threads = matrix.shape, matrix.nbytes // _THREAD_BYTES
    if (gram_bytes := n_columns**2 * matrix.itemsize) <= GRAM_BYTES:
        # A search takes some 50 paths, and a Gram column costs an eighth of a step of one.
        repays = plan.search is not None and n_columns < 400 * min(plan.max_size, 64)
        yield Route("gram", gram_bytes), repays or is_prepared
    if plan.search is None:
        # With few rows a pass is as cheap as the recursion, and few steps use few columns.
        pays = n_rows >= 48 and plan.max_size >= 4
        if screens and _can_narrow(dictionary):
            yield _ahead("screen ahead", matrix, 4, plan, n_threads), pays
        yield _ahead("look-ahead", matrix, matrix.itemsize, plan, n_threads), pays
    yield Route("direct", n_threads=0 if plan.search else n_threads), True


def _can_narrow(dictionary: Dictionary) -> bool:
    """Whether A's entries keep their digits when they are read as float32."""
    if dictionary.dtype.kind == "c" or dictionary.offsets is not None:
        return False
    norms = dictionary.norms
    return dictionary.unit or (norms.max() < 1e12 and norms.min(initial=1, where=norms > 0) > 1e-12)


def _ahead(name: str, matrix: Any, itemsize: int, plan: Plan, n_threads: int) -> Route:
    """A cache whose Gram entries have this `itemsize`."""
    n_rows, n_columns = matrix.shape
    slot_bytes = n_columns * itemsize + n_rows * matrix.itemsize
    n_slots = LOOK_AHEAD_BYTES // slot_bytes
    panel = engine_for(matrix.dtype).PANEL_BYTES // min(itemsize, np.finfo(matrix.dtype).bits // 8)
    is_small = name == "screen ahead" and matrix.nbytes <= _LAST_CACHE_BYTES
    if is_small:
        panel //= 3  # passes are cheap, and the fewer columns each takes, the fewer are wasted
    width = min(panel, max(n_slots, 8), n_columns)
    # Later blocks evict columns that ranked well long ago, and are seldom chosen.
    n_blocks = max(1, min(n_slots // width, 16, 3 * plan.max_size // width))
    # A copy in float32 halves the reading, which repays it from about the third pass on. A
    # larger one would come from the system each time, whose page faults cost more.
    copies = is_small and matrix.itemsize == 8 and plan.max_size >= 24
    copies = copies and matrix.flags.f_contiguous and matrix.nbytes <= _LAST_CACHE_BYTES // 2
    n_bytes = (n_blocks + 1) * width * slot_bytes + copies * matrix.nbytes // 2
    return Route(name, n_bytes, width, n_blocks, n_threads, copies)


def for_many(
    dictionary: Dictionary, plan: Plan | None, n_targets: int, are_own: bool = False
) -> Route:
    """The targets `are_own` if they are columns of the dictionary."""
    return _first(_for_many(dictionary, plan, n_targets, are_own))


def _hands_back(dictionary: Dictionary, n_bytes: int, are_own: bool) -> bool:
    """Whether the screen would hand back too many targets, each for a pass over a large A.

    It does where all columns share a direction, as photographs of faces do, and where a
    target is coded by its near neighbours.
    """
    if n_bytes <= 2**20 or (are_own and n_bytes > 2**22):
        return n_bytes > 2**20
    usable = np.flatnonzero(dictionary.norms)
    sample = dictionary.columns(usable[:: max(1, len(usable) // 12)])
    cosines = np.abs(np.einsum("ij,ij->j", sample[:, 1:].conj(), sample[:, :-1]))
    return bool(cosines.sum() > 0.8 * len(cosines))


def _for_many(
    dictionary: Dictionary, plan: Plan | None, n_targets: int, are_own: bool
) -> Iterator[tuple[Route, bool]]:
    # Setting up the batch kernel costs about as much as a few single solves.
    one_by_one = Route("one by one", n_blocks=max(1, min(16, n_targets // 64)))
    yield one_by_one, plan is None or plan.search is not None or n_targets < 8
    if plan is None or plan.search is not None:
        return
    matrix, (n_rows, n_columns) = dictionary.matrix, dictionary.shape
    itemsize, n_steps = matrix.dtype.itemsize, min(plan.max_size, 64)
    is_prepared, copy_bytes = dictionary.cache is not None, n_rows * n_columns * itemsize
    copies = isinstance(matrix, np.ndarray) and copy_bytes <= COPY_BYTES
    # A task is worth a few milliseconds, unless that leaves too few to share out. Less than
    # half a millisecond does not repay a thread.
    work = n_columns * (n_rows // 4 + (n_steps + 1) * (n_steps // 2 + 8))
    task_size = max(min(10**8 // work, n_targets // 48), 10**7 // work)
    task_size = min(task_size, _TASK_BYTES // (n_rows * itemsize))

    def route(name: str, n_bytes: int, block_size: int, copies: bool = copies) -> Route:
        block_size = max(1, min(block_size, max(4, n_targets // 4, min(task_size, n_targets))))
        n_blocks = max(1, -(-task_size // block_size))
        return Route(name, n_bytes + copies * copy_bytes, block_size, n_blocks, copies=copies)

    # The products of a block should stay in cache, but every gemm also reads all of A.
    block_size = min(max(2**17 // (n_columns * itemsize), n_rows // 2), 256, 2**24 // n_columns)
    if copies and matrix.dtype.kind == "f":
        # With this few rows, reading them all is as cheap as reading rows of W.
        yield route("rows", copy_bytes, block_size), n_rows <= 16 and 2 * copy_bytes <= COPY_BYTES
    if isinstance(matrix, np.ndarray):
        # Each Gram column costs as much as half a step of one target without them.
        pays = is_prepared or 2 * n_targets * n_steps >= n_columns
        if _can_screen(dictionary, plan) and (n_bytes := _screen_bytes(dictionary)):
            # In float32 it costs half, and 50 million products take no longer than setting
            # targets in step. It reads whole columns, and 48 targets hide the reading of A.
            repays = pays or 4 * n_targets * n_steps >= n_columns or n_columns**2 * n_rows < 5e7
            repays = repays and not _hands_back(dictionary, copy_bytes, are_own)
            yield route("screen", n_bytes, 48, not matrix.flags.f_contiguous), repays
        if (gram_bytes := n_columns**2 * itemsize) <= GRAM_BYTES:
            yield route("gram", gram_bytes, block_size), pays
    state_bytes = (6 * n_columns + plan.capacity * (2 * n_rows + plan.capacity)) * itemsize
    block_size = min(128, IN_STEP_BYTES // state_bytes)
    yield route("in step", block_size * state_bytes, block_size), True


def for_structure(
    dictionary: Dictionary, plan: Plan, request: Request, n_targets: int, masked: bool
) -> Route:
    """For targets with signs, masks or groups, each with its own support."""
    return _first(_for_structure(dictionary, plan, request, n_targets, masked))


def _for_structure(
    dictionary: Dictionary, plan: Plan, request: Request, n_targets: int, masked: bool
) -> Iterator[tuple[Route, bool]]:
    (n_rows, n_columns), itemsize = dictionary.shape, dictionary.dtype.itemsize
    is_dense, n_steps = isinstance(dictionary.matrix, np.ndarray), min(plan.max_size, 64) + 1
    copy_bytes, gram_bytes = n_rows * n_columns * itemsize, n_columns**2 * itemsize
    copies = masked or (is_dense and n_targets >= 8 and copy_bytes <= COPY_BYTES)
    block_size = max(1, min(64, 2**20 // max(n_rows, n_columns), n_targets // 4))

    def route(name: str, n_bytes: int, step_size: int) -> Route:
        # A task is worth a few milliseconds, unless that leaves too few to share out.
        work = n_columns * n_steps * step_size
        task_size = min(10**8 // work, n_targets // 48, _TASK_BYTES // (n_rows * itemsize))
        n_blocks = max(1, task_size // block_size)
        return Route(name, n_bytes + copies * copy_bytes, block_size, n_blocks, copies=copies)

    if request.positive and is_dense and not masked and gram_bytes <= GRAM_BYTES:
        # Each Gram column costs as much as half a step of one target without them.
        pays = n_targets >= 8 and 2 * n_targets * n_steps >= n_columns
        yield route("gram", gram_bytes, n_steps), pays
    is_forward = plan.n_select == 1 and plan.max_size <= plan.bound and not plan.forced
    is_plain = not request.positive and request.column_groups is None
    if masked and is_forward and is_plain and dictionary.dtype == float:
        # The screen's errors grow with the rows, until it has too many columns to measure.
        yield route("screen", copy_bytes // 2, n_rows), n_rows <= 4096
    yield route("direct", 0, n_rows), True
