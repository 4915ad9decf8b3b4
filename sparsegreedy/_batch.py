"""Many targets: cutting them into tasks, and the engine's routes for them.

Routes and task boundaries depend on the sizes alone, and BLAS runs on one thread, so the
result is the same to the bit for any number of workers.
"""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from ._dictionary import Dictionary
from ._engine import bind
from ._kernels import Plan, engine_for
from ._parallel import Job, progress_bar, run_tasks
from ._solution import BatchSolution, Outcomes, Solution
from ._threads import cancellation, check_cancelled, for_each
from ._validation import Array, Request, check_finite, not_finite

if TYPE_CHECKING:
    from ._kernels import _interface as kernels

GRAM_BYTES = 2**28
# With this few rows, reading them all is as cheap as reading rows of W.
MAX_DIRECT_ROWS = 16
_PACKED_BYTES = 2**26
_IN_STEP_BYTES = 2**26
_TASK_BYTES = 2**21


class Targets(NamedTuple):
    values: Any  # (n, n_targets), of any numeric dtype; an array or a sparse matrix
    own: Array  # for each, the column of the dictionary that it is and may not use, or -1

    def dense(self) -> Array:
        return self.values.toarray() if sparse.issparse(self.values) else self.values


class BatchJob(Job[Targets, Outcomes]):
    dictionary: Dictionary
    task_size: int


def solve_targets(
    job: BatchJob, Y: Any, own: Array | None, n_jobs: int | None, progress: bool
) -> BatchSolution:
    n_targets, size = Y.shape[1], job.task_size
    own = np.full(n_targets, -1, np.intp) if own is None else own
    tasks = [Targets(Y[:, i : i + size], own[i : i + size]) for i in range(0, n_targets, size)]
    parts: list[Any] = [None] * len(tasks)
    with progress_bar(n_targets, "target", progress) as advance:

        def collect(position: int, outcomes: Outcomes) -> None:
            parts[position] = outcomes
            advance(len(outcomes.sizes))

        run_tasks(job, tasks, collect, n_jobs)
    return BatchSolution(Outcomes.join(parts, job.dictionary.dtype), job.dictionary.shape[1])


class OneByOne(BatchJob):
    """Solves each target on its own."""

    def __init__(
        self,
        solve: Callable[[Dictionary, Array, Request], Solution],
        dictionary: Dictionary,
        request: Request,
        n_targets: int,
    ) -> None:
        self.solve, self.dictionary, self.request = solve, dictionary, request
        self.task_size = max(1, min(16, n_targets // 64))

    def run(self, task: Targets) -> Outcomes:
        values, parts = task.dense(), []
        check_finite(values, "Y")
        for y, own in zip(values.T, task.own.tolist(), strict=True):
            check_cancelled()
            request = self.request
            if own >= 0:
                request = request._replace(exclude=(*request.exclude, own))
            solution = self.solve(self.dictionary, y.astype(self.dictionary.dtype), request)
            parts.append(Outcomes.of(solution))
        return Outcomes.join(parts, self.dictionary.dtype)


def choose_route(dictionary: Dictionary, plan: Plan, n_targets: int) -> str | None:
    """Where the batch kernel gets w = Aᴴq from, or None if single solves are as good."""
    (n_rows, n_columns), dtype = dictionary.shape, dictionary.dtype
    is_dense = isinstance(dictionary.matrix, np.ndarray)
    if n_targets < 8:
        return None
    if is_dense and dtype.kind == "f" and n_rows <= MAX_DIRECT_ROWS:
        return "rows"
    # Each Gram column costs as much as half a step of one target without them.
    pays = 2 * n_targets * min(plan.max_size, 64) >= n_columns
    if is_dense and pays and n_columns**2 * dtype.itemsize <= GRAM_BYTES:
        return "gram"
    return "in step"


class Compiled(BatchJob):
    """Solves blocks of targets in the batch kernel, without the GIL."""

    def __init__(
        self,
        dictionary: Dictionary,
        plan: Plan,
        exclude: tuple[int, ...],
        n_targets: int,
        route: str,
    ) -> None:
        self.dictionary, self.plan, self.exclude, self.route = dictionary, plan, exclude, route
        (n_rows, n_columns), itemsize = dictionary.shape, dictionary.dtype.itemsize
        if route == "in step":
            state = (6 * n_columns + plan.capacity * (2 * n_rows + plan.capacity)) * itemsize
            self.block_size = max(1, min(128, _IN_STEP_BYTES // state, max(4, n_targets // 4)))
        else:
            # The products of a block should stay in cache, but every gemm also reads all of A.
            in_cache = 2**17 // (n_columns * itemsize)
            self.block_size = max(1, min(max(in_cache, n_rows // 2), 256, 2**24 // n_columns))
        # A task is worth a few milliseconds, unless that leaves too few to share out.
        n_steps = min(plan.max_size, 64) + 1
        work = n_columns * (n_rows // 4 + n_steps * (n_steps // 2 + 8))
        wanted = min(10**8 // work, n_targets // 48, _TASK_BYTES // (n_rows * itemsize))
        self.block_size = min(self.block_size, max(4, n_targets // 4))
        self.task_size = self.block_size * max(1, wanted // self.block_size)
        self._reset()

    def _reset(self) -> None:
        self._lock, self._local = threading.Lock(), threading.local()
        self._shared: tuple[kernels.Dictionary, kernels.FullGram | None] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._reset()

    def prepare(self, n_threads: int) -> None:
        with self._lock:
            if self._shared is None:
                bound = self._bind()
                n_columns, dtype = self.dictionary.shape[1], self.dictionary.dtype
                gram = (
                    full_gram(bound, n_columns, dtype, n_threads) if self.route == "gram" else None
                )
                self._shared = bound, gram

    def _bind(self) -> "kernels.Dictionary":
        matrix, norms = self.dictionary.matrix, self.dictionary.norms
        if not isinstance(matrix, np.ndarray) or (
            matrix.nbytes > _PACKED_BYTES and self.route != "rows"
        ):
            return bind(self.dictionary, self.exclude)
        packed = self.dictionary.unit_columns()
        bound = engine_for(matrix.dtype).DenseDictionary(packed, norms, self.exclude, True)
        if self.route == "rows":
            bound.keep_rows()
        return bound

    def run(self, task: Targets) -> Outcomes:
        assert self._shared is not None
        dtype, (bound, gram) = self.dictionary.dtype, self._shared
        if not hasattr(self._local, "batch"):
            self._local.batch = engine_for(dtype).Batch(
                bound, self.plan, gram, self.block_size, self.route == "in step", cancellation()
            )
        values = np.require(task.dense(), dtype, "A")
        arrays = self._local.batch.solve(values, task.own)
        if arrays is None:
            raise not_finite(values, "Y")
        return Outcomes(*arrays)


def full_gram(
    bound: "kernels.Dictionary", n_columns: int, dtype: np.dtype[Any], n_threads: int
) -> "kernels.FullGram":
    gram, width = engine_for(dtype).FullGram(bound), 256
    firsts = range(0, n_columns, width)[::-1]  # the longest first
    for_each(
        lambda first: gram.fill(first, min(first + width, n_columns)),
        firsts,
        min(n_threads, len(firsts) // 2),
    )
    return gram
