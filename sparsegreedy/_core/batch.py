"""Many targets: cutting them into tasks, and the jobs that solve a task.

Routes and task boundaries do not depend on the workers, and BLAS runs on one thread, so the
result is the same to the bit for any number of workers.
"""

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from .._dictionary import Dictionary
from .._kernels import engine_for
from .._runtime.parallel import Job, progress_bar, run_tasks
from .._runtime.threads import cancellation, check_cancelled
from .._runtime.validation import Array, as_finite, not_finite
from .binding import bind, full_gram, lazy_gram, narrow_gram
from .plan import Plan
from .request import Request
from .routes import Route
from .solution import BatchSolution, Outcomes, Solution

if TYPE_CHECKING:
    from .._kernels import _interface as kernels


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
    parts = run_batch(job, tasks, n_targets, n_jobs, progress)
    return BatchSolution(Outcomes.join(parts, job.dictionary.dtype), job.dictionary.shape[1])


def run_batch(
    job: Job[Any, Outcomes], tasks: list[Any], n_targets: int, n_jobs: int | None, progress: bool
) -> list[Outcomes]:
    """Each task's outcomes, in the order of the tasks."""
    parts: list[Any] = [None] * len(tasks)
    with progress_bar(n_targets, "target", progress) as advance:

        def collect(position: int, outcomes: Outcomes) -> None:
            parts[position] = outcomes
            advance(len(outcomes.sizes))

        run_tasks(job, tasks, collect, n_jobs)
    return parts


class OneByOne(BatchJob):
    """Solves each target on its own."""

    def __init__(
        self,
        solve: Callable[[Array, Request], Solution],
        dictionary: Dictionary,
        request: Request,
        route: Route,
    ) -> None:
        self.solve, self.dictionary, self.request = solve, dictionary, request
        self.task_size = route.n_blocks

    def run(self, task: Targets) -> Outcomes:
        values, parts = as_finite(task.dense(), "Y", self.dictionary.dtype), []
        for y, own in zip(values.T, task.own.tolist(), strict=True):
            check_cancelled()
            request = self.request
            if own >= 0:
                request = request._replace(exclude=(*request.exclude, own))
            parts.append(Outcomes.of(self.solve(y, request)))
        return Outcomes.join(parts, self.dictionary.dtype)


class Compiled(BatchJob):
    """Solves blocks of targets in the batch kernel, without the GIL."""

    def __init__(
        self,
        dictionary: Dictionary,
        plan: Plan,
        exclude: tuple[int, ...],
        route: Route,
    ) -> None:
        self.dictionary, self.plan, self.exclude, self.route = dictionary, plan, exclude, route
        self.task_size = route.block_size * route.n_blocks
        self.uses_blas = route.name != "screen"
        self._reset()

    def _reset(self) -> None:
        self._lock, self._local = threading.Lock(), threading.local()
        self._new_batch: Callable[[], kernels.Batch] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._reset()

    def prepare(self, n_threads: int) -> None:
        with self._lock:
            self._new_batch = self._new_batch or self._share(n_threads)

    def _share(self, n_threads: int) -> "Callable[[], kernels.Batch]":
        """Make what all threads share, and return what makes one thread's workspace."""
        dictionary, route, plan, exclude = self.dictionary, self.route, self.plan, self.exclude
        if route.copies:
            unit = dictionary.kept("unit columns", dictionary.unit_columns)
            dictionary = dictionary._replace(matrix=unit, unit=True, offsets=None)
        engine, bound = engine_for(dictionary.dtype), bind(dictionary, exclude)
        gram = narrow = None
        if route.name == "rows":
            bound.keep_rows()  # type: ignore[attr-defined]
        elif route.name == "gram":
            gram = full_gram(dictionary, bound, n_threads)
        elif route.name == "screen":
            gram, narrow = lazy_gram(dictionary, bound), narrow_gram(dictionary, bound, n_threads)

        def new_batch() -> "kernels.Batch":
            view, in_step = bound, route.name == "in step"
            if in_step and isinstance(view := bind(dictionary, exclude), engine.DenseDictionary):
                view.keep_panel(route.block_size)
            return engine.Batch(view, plan, gram, route.block_size, in_step, cancellation(), narrow)

        return new_batch

    def run(self, task: Targets) -> Outcomes:
        assert self._new_batch is not None
        dtype = self.dictionary.dtype
        if not hasattr(self._local, "batch"):
            self._local.batch = self._new_batch()
        values = task.dense()
        if values.dtype != dtype or not values.flags.aligned:
            values = as_finite(values, "Y", dtype)
        arrays = self._local.batch.solve(values, task.own)  # it checks as it reads
        if arrays is None:
            raise not_finite(values, "Y")
        return Outcomes(*arrays)
