"""Many targets, each with its own support: cutting them into tasks, and the job that solves one.

Routes and task boundaries do not depend on the workers, and BLAS runs on one thread, so the
result is the same to the bit for any number of workers.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any

from .._problem import Outcomes
from .._runtime.parallel import Job, progress_bar, run_tasks
from . import routes
from .collector import Collector
from .drivers import Driver, Setup, Targets


def solve_batch(setup: Setup, targets: Targets, n_jobs: int | None, progress: bool) -> Outcomes:
    n_targets = targets.values.shape[1]
    work = routes.describe(setup.dictionary, setup.plan, setup.request, targets)
    route = next(routes.choose(work, setup.dictionary))
    collector = Collector(n_targets, setup.dictionary.dtype)
    with progress_bar(n_targets, "target", progress) as advance:

        def collect(position: int, outcomes: Outcomes) -> None:
            collector.add(position, outcomes)
            advance(len(outcomes.sizes))

        run_tasks(BatchJob(setup, route), _Tasks(targets, route.task_size), collect, n_jobs)
    return collector.whole


class _Tasks(Sequence[Targets]):
    """Each is cut when it is asked for, since a part of a sparse matrix is a copy."""

    def __init__(self, targets: Targets, size: int) -> None:
        self.targets, self.firsts = targets, range(0, targets.values.shape[1], size)

    def __len__(self) -> int:
        return len(self.firsts)

    def __getitem__(self, position: Any) -> Any:
        first = self.firsts[position]
        return self.targets.take(slice(first, first + self.firsts.step))


class BatchJob(Job[Targets, Outcomes]):
    """Lends each task a driver, of which a process has no more than the budget has room for."""

    def __init__(self, setup: Setup, route: routes.SolverRoute) -> None:
        self.setup, self.route = setup, route
        self.uses_blas, self.max_threads = route.uses_blas, route.max_threads
        self._lock, self._room = threading.Lock(), threading.Semaphore(self.max_threads)
        self._new_driver: Callable[[], Driver] | None = None
        self._idle: list[Driver] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.setup, self.route)

    def prepare(self, n_threads: int) -> None:
        with self._lock:
            self._new_driver = self._new_driver or self.route.drivers(self.setup, n_threads)

    def run(self, task: Targets) -> Outcomes:
        assert self._new_driver is not None
        with self._room:  # a Dask worker may have more threads than that
            try:
                driver = self._idle.pop()
            except IndexError:
                driver = self._new_driver()
            outcomes = driver(task)
            self._idle.append(driver)
        return outcomes
