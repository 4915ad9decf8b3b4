"""Runs the study behind a figure, and writes its records and its plot."""

import csv
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from .._core import Solver
from .._runtime.validation import check_choice, check_count
from . import _clustering_studies, _plots, _studies
from ._runner import Interrupted, Record, label_solvers

FIGURES: dict[str, tuple[_studies.Planner, Callable[..., None]]] = {
    "1": (_studies.sample_complexity, _plots.sample_complexity),
    "2": (_studies.noiseless_bound, partial(_plots.bounds, noise_margin=None)),
    "3": (_studies.noisy_bound, partial(_plots.bounds, noise_margin=_studies.NOISE_MARGIN)),
    "4": (_studies.comparison, partial(_plots.comparison, score="exact")),
    "5": (_studies.comparison, partial(_plots.comparison, score="partial")),
    "6": (_studies.comparison, partial(_plots.comparison, score="seconds")),
    "7": (_clustering_studies.independent_subspaces, _plots.clustering),
    "8": (_clustering_studies.shifted_subspaces, _plots.clustering),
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
) -> list[Path]:
    """Redraw figures of the paper. This is the command ``sparsegreedy reproduce``.

    Parameters
    ----------
    *figures : int or str
        1 to 8, or ``"phase"``. Figures 4, 5 and 6 share one run if asked for together.
    output : path, default "results"
        The folder for ``figure-N.csv`` and ``figure-N.png``. Files that are there already
        are kept, and the new ones get a number. After Ctrl-C the finished trials are written.
    full : bool, default False
        Use the paper's sizes, which take hours, and not the quick ones.
    solvers : list of str or Solver, or a dict of them by label
        Solvers to add to the figure's own.
    n_trials : int, optional
        Replaces the figure's number of trials.
    random_state, n_jobs, progress
        As in `run_recovery`.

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
    if find_spec("matplotlib") is None:
        raise ImportError("the plots need matplotlib: run `python -m pip install matplotlib`")
    folder, written = Path(output), []
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"cannot write to the output folder {folder}")
    for planner in dict.fromkeys(FIGURES[name][0] for name in names):
        study, sharing = planner(full, extra), [n for n in names if FIGURES[n][0] is planner]
        trials = study.kind(study.contenders, random_state)
        try:
            records = trials.run_all(study.settings, n_trials or study.n_trials, n_jobs, progress)
        except Interrupted as interruption:
            for name in sharing if interruption.records else ():
                interruption.add_note(f"wrote {_write(folder, name, interruption.records)[0]}")
            raise
        for name in sharing:
            written += _write(folder, name, records)
        for label, error in {r["solver"]: r["error"] for r in records if r["error"]}.items():
            warnings.warn(f"{label} raised, which counts as failing: {error}", stacklevel=2)
    return written


def _write(folder: Path, name: str, records: list[Record]) -> list[Path]:
    from matplotlib.figure import Figure

    stem, copy = f"figure-{name}", 1
    while any(folder.glob(f"{stem}.*")):
        copy += 1
        stem = f"figure-{name}-{copy}"
    table, picture = folder / f"{stem}.csv", folder / f"{stem}.png"
    with table.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(records[0]))
        writer.writeheader()
        writer.writerows(records)
    figure = Figure(layout="constrained")
    FIGURES[name][1](figure, records)
    figure.savefig(picture, dpi=100)
    return [table, picture]
