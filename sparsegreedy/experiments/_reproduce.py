"""Runs the study behind a figure, and writes its records and its plot."""

import math
import os
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .._core import Solver
from .._runtime.parallel import count_workers
from .._runtime.validation import check_choice, check_count, check_flag, check_real
from . import _clustering_studies, _plots, _studies, _tables
from ._runner import Interrupted, Record, label_solvers

FIGURES: dict[str, tuple[_studies.Planner, Callable[..., None]]] = {
    "1": (_studies.sample_complexity, _plots.sample_complexity),
    "2": (_studies.noiseless_bound, partial(_plots.bounds, noise_margin=None)),
    "3": (_studies.noisy_bound, partial(_plots.bounds, noise_margin=_studies.NOISE_MARGIN)),
    "4": (_studies.comparison, partial(_plots.comparison, score="exact")),
    "5": (_studies.comparison, partial(_plots.comparison, score="partial")),
    "6": (_studies.running_times, partial(_plots.comparison, score="seconds")),
    "7": (_clustering_studies.independent_subspaces, _plots.clustering),
    "8": (_clustering_studies.shifted_subspaces, _plots.clustering),
    "further": (_studies.further_solvers, partial(_plots.comparison, score="exact")),
    "phase": (_studies.phase_transition, _plots.phase_transition),
}


def reproduce(
    *figures: int | str,
    output: str | os.PathLike[str] = "results",
    full: bool = False,
    solvers: Iterable[str | Solver] | Mapping[str, str | Solver] = (),
    n_trials: int | None = None,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    resume: bool = False,
    max_minutes: float | None = None,
) -> list[Path]:
    """Redraw figures of the paper. This is the command ``sparsegreedy reproduce``.

    Parameters
    ----------
    *figures : int or str
        1 to 8; ``"further"``, which is Figure 4 for the solvers that are not in the paper; or
        ``"phase"``. Figures 4 and 5 share one run if asked for together.
    output : path, default "results"
        The folder for ``figure-N.csv`` and ``figure-N.png``. Files that are there already
        are kept, and the new ones get a number. Each trial is written as it finishes.
    full : bool, default False
        Use the paper's sizes, which take up to half an hour a figure, and not the quick ones.
    solvers : list of str or Solver, or a dict of them by label
        Solvers to add to the figure's own.
    n_trials : int, optional
        Replaces the figure's number of trials. At full size the slow baselines make a
        fifth of them, or a quarter in clustering.
    random_state, n_jobs, progress
        As in `run_recovery`.
    resume : bool, default False
        Continue each figure's latest CSV in `output`, if there is one, and replace its plot.
        `full` and `random_state` must be as they were.
    max_minutes : float, optional
        Share this much time among the figures, and plot the trials that it allows. Those
        under way when it ends are finished. With `resume`, 0 only redraws the plots, and
        is an error if there are no trials to draw.

    Returns
    -------
    list of pathlib.Path
        The files written.
    """
    names, extra = list(dict.fromkeys(map(str, figures))), label_solvers(solvers)
    for name in names:
        check_choice(name, "figure", FIGURES)
    if n_trials is not None:
        check_count(n_trials, "n_trials")
    check_flag(resume, "resume")
    count_workers(n_jobs)
    end = math.inf if max_minutes is None else 60 * check_real(max_minutes, "max_minutes")
    end += time.time()
    if find_spec("matplotlib") is None:
        raise ImportError("the plots need matplotlib: run `python -m pip install matplotlib`")
    folder, written = Path(output), {}
    runs = []
    for planner in dict.fromkeys(FIGURES[name][0] for name in names):
        sharing = [name for name in names if FIGURES[name][0] is planner]
        tables = {name: _tables.find_table(folder, name, resume) for name in sharing}
        runs.append(_Run(planner(full, extra), tables, random_state))
        if resume and max_minutes == 0 and not runs[-1].records:
            raise ValueError(
                f"max_minutes is 0, which only redraws, but {folder} has no trials of figure "
                f"{sharing[0]} to resume"
            )
    _make_folder(folder)
    # The longest goes last, and inherits the time that the others did not need.
    queue = sorted(runs, key=lambda run: run.study.weight)
    strides = _studies.STRIDES if full else {}
    for position, run in enumerate(queue):
        share = run.study.weight / sum(other.study.weight for other in queue[position:])
        try:
            run.extend(n_trials, strides, share * (end - time.time()), n_jobs, progress)
        except Interrupted as interruption:
            for table in run.write()[::2]:
                interruption.add_note(f"wrote {table}")
            raise
        written[run] = run.write()
        for label, error in {r["solver"]: r["error"] for r in run.records if r["error"]}.items():
            warnings.warn(f"{label} raised, which counts as failing: {error}", stacklevel=2)
        if not run.records:
            warnings.warn(f"there was no time for figure {', '.join(run.tables)}", stacklevel=2)
    return [path for run in runs for path in written[run]]


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise type(error)(f"output must be a folder, and {folder} cannot be one: {error}") from None
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"output is {folder}; cannot write to the output folder")


class _Run:
    """A study, with its records so far and the table of each figure that shows them."""

    def __init__(self, study: _studies.Study, tables: dict[str, Path], seed: int) -> None:
        self.study, self.tables, self.trials = study, tables, study.kind(study.contenders, seed)
        self.positions = {tuple(s.values()): i for i, s in enumerate(study.settings)}
        earlier = {
            self._place(record): record
            for table in tables.values()
            if table.exists()
            for record in _tables.read(
                table, study.settings, self.trials.failure, study.contenders, seed
            )
        }
        self.records = list(earlier.values())

    def _place(self, record: Record) -> tuple[Any, ...]:
        """Sorts by trial, setting and contender. Contenders of an earlier run only come last."""
        labels, label = list(self.study.contenders), record["solver"]
        setting = tuple(record[name] for name in self.study.settings[0])
        return record["trial"], self.positions[setting], [*labels, label].index(label), label

    def extend(
        self,
        n_trials: int | None,
        strides: Mapping[str, int],
        seconds: float,
        n_jobs: int | None,
        progress: bool,
    ) -> None:
        study, trials = self.study, self.trials
        trials.deadline = time.time() + seconds
        for table in self.tables.values():
            if self.records or table.exists():
                _tables.rewrite(table, self.records, trials.seed)
        n_trials = n_trials or study.n_trials
        tasks = trials.schedule(study.settings, n_trials, strides, self.records)
        trials.run_all(tasks, n_jobs, progress, self._save)

    def _save(self, records: list[Record]) -> None:
        self.records += records
        for table in self.tables.values():
            _tables.append(table, records, self.trials.seed)

    def write(self) -> list[Path]:
        """Put each table in order and draw its plot. Returns the two in turn."""
        from matplotlib.figure import Figure

        self.records.sort(key=self._place)
        written = []
        for name, table in self.tables.items() if self.records else ():
            _tables.rewrite(table, self.records, self.trials.seed)
            figure = Figure(layout="constrained")
            FIGURES[name][1](figure, self.records)
            figure.savefig(table.with_suffix(".png"), dpi=120)
            written += [table, table.with_suffix(".png")]
        return written
