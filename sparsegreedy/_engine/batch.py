"""Many targets, each with its own support: their tasks, the job that solves one, and the result.

Routes and task boundaries do not depend on the workers, and BLAS runs on one thread, so the
result is the same to the bit for any number of workers.
"""

import threading
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._problem import Outcomes
from .._runtime.config import block_length
from .._runtime.parallel import Job, run_tasks
from . import routes
from .drivers import Driver, Setup, Targets


def solve_batch(
    setup: Setup, targets: Targets, n_jobs: int | None, advance: Callable[[int], object]
) -> Outcomes:
    """`advance` is told how many more targets are solved."""
    work = routes.describe(setup.dictionary, setup.plan, setup.request, targets)
    route = next(routes.choose(work, setup.dictionary))
    collector = Collector(targets.n_targets, work.dtype)

    def collect(position: int, outcomes: Outcomes) -> None:
        collector.add(position, outcomes)
        advance(len(outcomes.sizes))

    run_tasks(BatchJob(setup, route), _Tasks(targets, route.task_size), collect, n_jobs)
    return collector.whole


class _Tasks(Sequence[Targets]):
    """Each is cut when it is asked for, since a part of a sparse matrix is a copy."""

    def __init__(self, targets: Targets, size: int) -> None:
        self.targets, self.firsts = targets, range(0, targets.n_targets, size)

    def __len__(self) -> int:
        return len(self.firsts)

    def __getitem__(self, position: Any) -> Any:
        first = self.firsts[position]
        return self.targets.take(slice(first, first + self.firsts.step))


class BatchJob(Job[Targets, Outcomes]):
    """Lends each task a driver, of which a process has no more than the budget has room for."""

    def __init__(self, setup: Setup, route: routes.SolverRoute) -> None:
        self.setup, self.route = setup.with_cache(), route
        self.uses_blas, self.max_threads = route.uses_blas, route.max_threads
        self._room = threading.Semaphore(self.max_threads)
        self._idle: list[Driver] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.setup, self.route)

    def prepare(self, n_threads: int) -> None:
        self.route.prepare(self.setup.dictionary, n_threads)

    def run(self, task: Targets) -> Outcomes:
        with self._room:  # a Dask worker may have more threads than that
            try:
                driver = self._idle.pop()
            except IndexError:
                driver = self.route.driver(self.setup)
            outcomes = driver(task)
            self._idle.append(driver)
        return outcomes


class Collector:
    """Joins the solutions of the tasks as they arrive, without holding them twice."""

    def __init__(self, n_targets: int, dtype: np.dtype[Any]) -> None:
        self.size, self.dtype = n_targets, dtype
        self.early: dict[int, Outcomes] = {}  # those that came before their turn
        self.n_tasks, self.ends = 0, [0] * len(Outcomes._fields)  # of what is filled in each array

    @cached_property
    def whole(self) -> Outcomes:
        kinds: Any = np.int32, np.int32, np.int32, self.dtype, np.float64, np.int32, np.int8
        return Outcomes(*(np.empty(0, kind) for kind in kinds))

    def add(self, position: int, part: Outcomes) -> None:
        if len(part.sizes) == self.size:
            self.whole = part
            return
        self.early[position] = part
        while self.n_tasks in self.early:
            self._append(self.early.pop(self.n_tasks))
            self.n_tasks += 1

    def _append(self, part: Outcomes) -> None:
        n_done = self.ends[0] + len(part.sizes)
        for i, (whole, values) in enumerate(zip(self.whole, part, strict=True)):
            self.ends[i] = end = self.ends[i] + len(values)
            if end > len(whole) or n_done == self.size:
                # Room for the rest, if their supports are as long as these, and it can be spared.
                n_expected = end * (self.size - n_done) // n_done
                whole.resize(end + min(n_expected, block_length(n_expected, 48)), refcheck=False)
            whole[end - len(values) : end] = values
