"""Runs seeded trials in parallel, and returns a record for each trial and solver."""

import inspect
import math
import time
import zlib
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import metrics
from .._core import Solver, as_solver
from .._runtime.parallel import Job, progress_bar, run_tasks
from .._runtime.validation import check_count
from ..datasets import make_sparse_problem, make_subspaces

Record: TypeAlias = dict[str, Any]

# Tasks go to the workers this many at a time, so that few are left over at a deadline.
_N_DISPATCHED = 2000


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. Its attribute ``records`` holds the trials that had finished."""

    def __init__(self, records: list[Record]) -> None:
        super().__init__(f"{len(records)} finished records are kept in this exception's .records")
        self.records = records


class Task(NamedTuple):
    setting: Record
    trial: int
    labels: tuple[str, ...]  # of the contenders that take part


class Trials(Job[Task, list[Record]]):
    """Gives every contender the same random problem for a setting and a trial."""

    prefers_processes = True
    failure: Record  # the scores of a contender that raises
    deadline = math.inf  # in the time of day, which processes share; no task starts after it

    def __init__(self, contenders: Mapping[str, Any], seed: int) -> None:
        self.contenders, self.seed = contenders, check_count(seed, "random_state", 0)

    def draw(self, setting: Record, rng: np.random.Generator) -> Any:
        raise NotImplementedError

    def attempt(self, contender: Any, problem: Any, setting: Record) -> Any:
        raise NotImplementedError

    def score(self, result: Any, problem: Any) -> Record:
        raise NotImplementedError

    def run(self, task: Task) -> list[Record]:
        setting, trial, labels = task
        if time.time() >= self.deadline:
            return []
        # The seed depends on the setting's values, not on its place among the others.
        values = [value if isinstance(value, str) else float(value) for value in setting.values()]
        rng = np.random.default_rng([self.seed, zlib.crc32(repr(values).encode()), trial])
        problem, records = self.draw(setting, rng), []
        for label in labels:
            start = time.perf_counter()
            try:
                result = self.attempt(self.contenders[label], problem, setting)
                outcome = {"seconds": time.perf_counter() - start, "error": ""}
                scores = self.score(result, problem)
            except Exception as error:
                outcome = {"seconds": math.nan, "error": f"{type(error).__name__}: {error}"}
                scores = self.failure
            records.append({"solver": label, **setting, "trial": trial, **scores, **outcome})
        return records

    def schedule(
        self,
        settings: list[Record],
        n_trials: int,
        strides: Mapping[str, int] | None = None,
        done: Iterable[Record] = (),
    ) -> list[Task]:
        """What is not `done`, trial by trial, so that a run cut short covers all settings evenly.

        A contender with a stride of s makes one trial for every s of the others.
        """
        by_stride: dict[int, list[str]] = {}
        for label in self.contenders:
            by_stride.setdefault((strides or {}).get(label, 1), []).append(label)
        finished = {(r["solver"], r["trial"], *(r[name] for name in settings[0])) for r in done}
        tasks = []
        for turn in range(check_count(n_trials, "n_trials")):
            for stride, members in sorted(by_stride.items()):
                trial = turn // stride
                for setting in settings if turn % stride == 0 else ():
                    labels = [m for m in members if (m, trial, *setting.values()) not in finished]
                    if labels:
                        tasks.append(Task(setting, trial, tuple(labels)))
        return tasks

    def run_all(
        self,
        tasks: list[Task],
        n_jobs: int | None,
        progress: bool,
        save: Callable[[list[Record]], object] | None = None,
    ) -> list[Record]:
        """The records in the order of the tasks. Each task's go to `save` as it finishes."""
        finished: dict[int, list[Record]] = {}

        def in_order() -> list[Record]:
            return [record for _, records in sorted(finished.items()) for record in records]

        try:
            with progress_bar(len(tasks), "trial", progress, delay=2) as advance:

                def collect(first: int, position: int, records: list[Record]) -> None:
                    if records:
                        finished[first + position] = records
                        if save:
                            save(records)
                        advance(1)

                for first in range(0, len(tasks), _N_DISPATCHED):
                    if time.time() < self.deadline:
                        part = tasks[first : first + _N_DISPATCHED]
                        run_tasks(self, part, partial(collect, first), n_jobs)
        except KeyboardInterrupt:
            raise Interrupted(in_order()) from None
        return in_order()


class RecoveryTrials(Trials):
    def __init__(self, contenders: Mapping[str, Solver], seed: int) -> None:
        super().__init__(contenders, seed)
        self.failure = {"exact": 0.0, "partial": 0.0, "relative_error": math.nan}

    def draw(self, setting: Record, rng: np.random.Generator) -> Any:
        problem = make_sparse_problem(**setting, random_state=rng)
        for array in problem:
            array.flags.writeable = False
        return problem

    def attempt(self, contender: Solver, problem: Any, setting: Record) -> Any:
        size, noise = setting["n_nonzero_coefs"], setting["noise"]
        return contender.solve(problem.A, problem.y, size, atol=noise).coef

    def score(self, result: Any, problem: Any) -> Record:
        error = np.linalg.norm(result - problem.coef) / (np.linalg.norm(problem.coef) or 1)
        return {
            "exact": metrics.exact_recovery_rate(problem.coef, result),
            "partial": metrics.partial_recovery_rate(problem.coef, result),
            "relative_error": float(error),
        }


class ClusteringTrials(Trials):
    """The contenders are `SparseSubspaceClustering` instances."""

    def __init__(self, contenders: Mapping[str, Any], seed: int) -> None:
        super().__init__(contenders, seed)
        self.failure = {"preserving_rate": 0.0, "preserving_error": 1.0, "accuracy": 0.0}

    def draw(self, setting: Record, rng: np.random.Generator) -> Any:
        return make_subspaces(**setting, random_state=rng)

    def attempt(self, contender: Any, problem: Any, setting: Record) -> Any:
        return type(contender)(**contender.get_params(deep=False)).fit(problem[0])

    def score(self, result: Any, problem: Any) -> Record:
        labels, codes = problem[1], result.representation_matrix_
        return {
            "preserving_rate": metrics.subspace_preserving_rate(labels, codes),
            "preserving_error": metrics.subspace_preserving_error(labels, codes),
            "accuracy": metrics.clustering_accuracy(labels, result.labels_),
        }


def run_recovery(
    solvers: Iterable[str | Solver] | Mapping[str, str | Solver],
    settings: Iterable[Mapping[str, Any]],
    n_trials: int = 100,
    *,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> list[dict[str, Any]]:
    """Measure how often solvers recover random sparse signals.

    All solvers see the same problems, and are told the sparsity and the noise's norm.

    Parameters
    ----------
    solvers : list of str or Solver, or a dict of them by label
        The solvers to compare.
    settings : list of dict
        Arguments of `sparsegreedy.datasets.make_sparse_problem`.
    n_trials : int, default 100
        Problems for each setting.
    random_state : int, default 0
        The seed. All but the times are the same for any `n_jobs`.
    n_jobs : int, optional
        Worker processes, each with one thread; all cores by default.
    progress : bool, default True
        Show a progress bar once the run has taken two seconds.

    Returns
    -------
    list of dict
        A record for each solver and trial, ready for ``pandas.DataFrame``: ``solver``, the
        setting, ``trial``, ``exact``, ``partial``, ``relative_error``, ``seconds`` and
        ``error``. A solver that raises counts as failed, with the message in ``error``.

    Raises
    ------
    Interrupted
        On Ctrl-C, with the finished records.

    Examples
    --------
    >>> from sparsegreedy.experiments import run_recovery
    >>> setting = {"n_rows": 64, "n_columns": 128, "n_nonzero_coefs": 5}
    >>> records = run_recovery(["aols"], [setting], 3, n_jobs=1, progress=False)
    >>> [record["exact"] for record in records]
    [1.0, 1.0, 1.0]
    """
    trials = RecoveryTrials(label_solvers(solvers), random_state)
    settings = [settings] if isinstance(settings, Mapping) else settings
    return trials.run_all(
        trials.schedule([_complete(s) for s in settings], n_trials), n_jobs, progress
    )


def label_solvers(solvers: Any) -> dict[str, Solver]:
    if not isinstance(solvers, Mapping):
        given = [solvers] if isinstance(solvers, str | Solver) else list(solvers)
        solvers = {str(solver): solver for solver in given}
        if len(solvers) < len(given):
            raise ValueError("solvers has two with the same label; pass a dict of them by label")
    return {label: as_solver(solver) for label, solver in solvers.items()}


def _complete(setting: Mapping[str, Any]) -> Record:
    """The setting with its defaults filled in, so that all records have the same keys."""
    try:
        arguments = inspect.signature(make_sparse_problem).bind(**setting, random_state=None)
    except TypeError as error:
        raise TypeError(f"settings takes arguments of make_sparse_problem: {error}") from None
    arguments.apply_defaults()
    return {name: value for name, value in arguments.arguments.items() if name != "random_state"}
