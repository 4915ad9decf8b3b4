"""Runs the tasks of a job on threads, on joblib's processes or on a Dask cluster."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import cycle, islice
from numbers import Integral
from typing import Any, Generic, TypeVar

from .threads import for_each, single_threaded_blas

Task = TypeVar("Task")
Result = TypeVar("Result")
Collect = Callable[[int, Any], None]


class Job(Generic[Task, Result]):
    """What all tasks share. It is pickled as it was before `prepare`."""

    # Where threads would queue for the GIL, or disturb each other's timings.
    prefers_processes = False

    def prepare(self, n_threads: int) -> None:
        """Build shared state. Called in each process before its tasks, maybe repeatedly."""

    def run(self, task: Task) -> Result:
        raise NotImplementedError


def run_tasks(
    job: Job[Task, Result],
    tasks: Sequence[Task],
    collect: Callable[[int, Result], None],
    n_jobs: int | None,
) -> None:
    """Pass each task's position and result to `collect`, in any order but one at a time."""
    import joblib

    n_workers = count_workers(n_jobs)
    # Threads, unless the caller has configured a backend.
    backend, _ = joblib.parallel.get_active_backend(prefer="threads")
    is_nested = backend.nesting_level or _in_dask_task(backend)
    if hasattr(backend, "client") and n_jobs != 1 and not is_nested:
        _run_on_dask(backend.client, job, tasks, collect)
    elif (
        min(n_workers, len(tasks)) > 1
        and not is_nested
        and (job.prefers_processes or not getattr(backend, "uses_threads", False))
    ):
        # Every group prepares the job anew, so jobs that are costly to prepare get few.
        size = 1 if job.prefers_processes else min(64, -(-len(tasks) // (2 * n_workers)))
        calls = (joblib.delayed(_run_group)(job, group) for group in _groups(tasks, size))
        for results in joblib.Parallel(n_workers, return_as="generator_unordered")(calls):
            for position, result in results:
                collect(position, result)
    else:
        lock = threading.Lock()

        def run(position: int) -> None:
            result = job.run(tasks[position])
            with lock:
                collect(position, result)

        with single_threaded_blas():
            job.prepare(n_workers)
            for_each(run, range(len(tasks)), min(n_workers, len(tasks)))


def count_workers(n_jobs: Any) -> int:
    """Interpret ``n_jobs`` as joblib does, except that None means all that is ours to use."""
    import joblib

    if n_jobs is not None:
        if not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool):
            raise TypeError(f"n_jobs must be an integer or None, not {n_jobs!r}")
        if n_jobs == 0:
            raise ValueError("n_jobs must not be 0; use None or -1 for all cores")
        return int(n_jobs) if int(n_jobs) > 0 else max(1, _count_cores() + 1 + int(n_jobs))
    limits = [_count_cores()]
    variable = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if variable.isdigit() and int(variable) > 0:
        limits.append(int(variable))
    backend, configured = joblib.parallel.get_active_backend()
    if backend.nesting_level or _in_dask_task(backend):
        # joblib tells a worker process its share through the variable; a thread has none.
        if not variable or threading.current_thread() is not threading.main_thread():
            return 1
    elif type(backend).__name__ == "SequentialBackend":
        return 1
    elif configured is not None:
        limits.append(count_workers(configured))
    return min(limits)


def _count_cores() -> int:
    affinity = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return _count_cores_given(len(affinity))


@cache
def _count_cores_given(_affinity: int) -> int:
    import joblib

    return int(joblib.cpu_count())  # reads the cgroup's quota from disk


def _in_dask_task(backend: Any) -> bool:
    if not hasattr(backend, "client"):
        return False
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


def _groups(tasks: Sequence[Task], size: int) -> Iterator[list[tuple[int, Task]]]:
    numbered = enumerate(tasks)
    while group := list(islice(numbered, size)):
        yield group


def _run_group(job: Job[Task, Result], group: list[tuple[int, Task]]) -> list[tuple[int, Result]]:
    with single_threaded_blas():
        job.prepare(1)
        return [(position, job.run(task)) for position, task in group]


class _Parcel:
    """Hides its content from Dask, which would search it for futures."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unpack(parcel: _Parcel) -> Any:
    return parcel.content


def _run_parcel(job: Job[Task, Result], group: _Parcel) -> list[tuple[int, Result]]:
    return _run_group(job, group.content)


def _run_on_dask(
    client: Any, job: Job[Task, Result], tasks: Sequence[Task], collect: Collect
) -> None:
    """Uses the client directly: joblib scatters arguments, which die with their worker."""
    import dask
    from distributed import as_completed

    # As a task's result, the job moves to each worker once and can be rebuilt if lost.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        shared = client.submit(_unpack, _Parcel(job), pure=False)
    slots = [worker for worker, count in client.nthreads().items() for _ in range(count)] or [None]
    size = 1 if job.prefers_processes else max(1, min(4, len(tasks) // (4 * len(slots))))
    # Left alone, the scheduler would keep every task beside the first copy of the job.
    submissions = (
        client.submit(
            _run_parcel,
            shared,
            _Parcel(group),
            pure=False,
            workers=worker,
            allow_other_workers=worker is not None,
        )
        for group, worker in zip(_groups(tasks, size), cycle(slots))
    )
    # A short queue, so that memory-mapped targets are read only as they are needed.
    running = as_completed(list(islice(submissions, 3 * len(slots))), loop=client.loop)
    try:
        for future in running:
            for position, result in future.result():
                collect(position, result)
            running.update(list(islice(submissions, 1)))
    finally:
        client.cancel([shared])


@contextmanager
def progress_bar(
    total: int, unit: str, shown: bool, delay: float = 0
) -> Iterator[Callable[[int], object]]:
    """Yields a function that advances the bar."""
    if not shown:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, delay=delay) as bar:
        yield bar.update
