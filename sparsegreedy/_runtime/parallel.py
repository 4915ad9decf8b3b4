"""Runs the tasks of a job on threads, on joblib's processes or on a Dask cluster."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain, islice
from numbers import Integral
from typing import Any, Generic, TypeVar

from .cluster import in_dask_task, run_on_dask
from .config import config_context, get_config
from .cores import count_cores, threads_named_by
from .threads import for_each, is_blas_threaded, single_threaded_blas

Task = TypeVar("Task")
Result = TypeVar("Result")
Collect = Callable[[int, Any], None]


class Job(Generic[Task, Result]):
    """What all tasks share. It is pickled as it was before `prepare`."""

    # Where threads would queue for the GIL, or disturb each other's timings.
    prefers_processes = False
    # If it does not, or hardly, a job of one task is spared the cost of limiting BLAS.
    uses_blas = True
    # The most threads of one process that the memory budget has room for.
    max_threads = sys.maxsize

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
    backend, configured = configuration = _configuration()
    n_workers = count_workers(n_jobs, configuration)
    n_threads, run_group = min(n_workers, job.max_threads), partial(_run_group, get_config())
    is_nested = backend.nesting_level or in_dask_task(backend)
    if hasattr(backend, "client") and (n_jobs or configured) != 1 and not is_nested:
        group_size = 1 if job.prefers_processes else 4
        run_on_dask(backend, run_group, job, tasks, group_size, collect)
    elif min(n_workers, len(tasks)) > 1 and not is_nested and _wants_processes(job):
        _run_on_processes(backend, run_group, job, tasks, collect, n_workers)
    elif len(tasks) == 1 and not job.uses_blas:
        job.prepare(n_threads)
        collect(0, job.run(tasks[0]))
    else:
        lock = threading.Lock()

        def run(position: int) -> None:
            result = job.run(tasks[position])
            with lock:
                collect(position, result)

        with single_threaded_blas():
            if n_jobs is None and job.uses_blas and is_blas_threaded():
                n_threads = 1  # it has refused the limit, and so keeps the cores
            job.prepare(n_threads)
            for_each(run, range(len(tasks)), min(n_threads, len(tasks)))


def _configuration() -> tuple[Any, int | None]:
    """joblib's backend and ``n_jobs`` as the caller has set them."""
    import joblib

    # Given a preference for threads, joblib would report one job whatever was set.
    try:
        return joblib.parallel.get_active_backend(prefer="processes")
    except ValueError:  # the caller requires shared memory
        return joblib.parallel.get_active_backend(prefer=None, require=None)


def _wants_processes(job: Job[Task, Result]) -> bool:
    """Threads are the rule, unless the caller has configured a backend."""
    import joblib

    asked = {} if job.prefers_processes else {"prefer": "threads"}
    return not getattr(joblib.parallel.get_active_backend(**asked)[0], "uses_threads", False)


def _run_on_processes(
    backend: Any,
    run_group: Callable[..., Any],
    job: Job[Task, Result],
    tasks: Sequence[Task],
    collect: Collect,
    n_workers: int,
) -> None:
    import joblib

    # Every group prepares the job anew, so jobs that are costly to prepare get few.
    size = 1 if job.prefers_processes else min(64, -(-len(tasks) // (2 * n_workers)))
    # Pickled whole: joblib would rebuild a transposed view of a memory map in the wrong order.
    wrap = partial(joblib.wrap_non_picklable_objects, keep_wrapper=False)
    calls = (joblib.delayed(wrap(partial(run_group, job, g)))() for g in _groups(tasks, size))
    streams = getattr(backend, "supports_return_generator", False)
    with joblib.Parallel(n_workers, return_as="generator_unordered" if streams else "list") as run:
        # A backend that returns only lists is given a few groups at a time.
        waves = [calls] if streams else iter(lambda: list(islice(calls, 4 * n_workers)), [])
        for results in chain.from_iterable(map(run, waves)):
            for position, result in results:
                collect(position, result)


def count_workers(n_jobs: Any, configuration: tuple[Any, int | None] | None = None) -> int:
    """Interpret ``n_jobs`` as joblib does, except that None means all that is ours to use."""
    if n_jobs is not None:
        if not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool):
            raise TypeError(f"n_jobs must be an integer or None, not {n_jobs!r}")
        if n_jobs == 0:
            raise ValueError("n_jobs must not be 0; leave it out, or give -1, for all cores")
        return int(n_jobs) if int(n_jobs) > 0 else max(1, count_cores() + 1 + int(n_jobs))
    variable = threads_named_by("OMP_NUM_THREADS")
    limits = [count_cores(), variable or sys.maxsize]
    backend, configured = configuration or _configuration()
    if backend.nesting_level or in_dask_task(backend):
        # joblib tells a worker process its share through the variable; a thread has none.
        if not variable or threading.current_thread() is not threading.main_thread():
            return 1
    elif type(backend).__name__ == "SequentialBackend":
        return 1
    elif configured is not None:
        limits.append(count_workers(configured))
    return min(limits)


def _groups(tasks: Sequence[Task], size: int) -> Iterator[list[tuple[int, Task]]]:
    numbered = enumerate(tasks)
    while group := list(islice(numbered, size)):
        yield group


def _run_group(
    config: dict[str, Any], job: Job[Task, Result], group: list[tuple[int, Task]]
) -> list[tuple[int, Result]]:
    with config_context(**config), single_threaded_blas():
        job.prepare(1)
        return [(position, job.run(task)) for position, task in group]


@contextmanager
def progress_bar(
    total: int | None, unit: str, shown: bool, delay: float = 0
) -> Iterator[Callable[[int], object]]:
    """Yields a function that advances the bar."""
    if not shown:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, delay=delay) as bar:
        yield bar.update
