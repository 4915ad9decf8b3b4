"""What each solver recovers."""

from typing import Any

import numpy as np

from sparsegreedy import get_solver
from sparsegreedy.datasets import make_sparse_problem
from sparsegreedy.experiments import run_recovery

from ..solvers import NAMES
from .harness import duration, header, row

_SLOW = ("bp", "mols", "mmp-bf", "swap", "lasso", "astar", "viterbi", "bnb")


def _table(names: list[str], cases: dict[str, dict[str, Any]], n_trials: int, seed: int) -> None:
    header("solver", *cases)
    for name in names:
        cells = []
        for case in cases.values():
            count = n_trials // 4 if name in _SLOW else n_trials
            setting = {"n_rows": 512, "n_columns": 1024} | case
            records = run_recovery([name], [setting], count, random_state=seed, progress=False)
            score = f"{sum(record['exact'] for record in records):.0f}/{count}"
            if "noise" in case:
                score = f"{np.median([record['relative_error'] for record in records]):.3f}"
            cells.append(f"{score}, {duration(np.median([r['seconds'] for r in records]))}")
        row(name, *cells)


def recovery(seed: int) -> None:
    """Exact recoveries, or with noise the median error, and the median time on one core."""
    cases = {
        "k = 200": {"n_nonzero_coefs": 200},
        "k = 150, T = 10": {"n_nonzero_coefs": 150, "shift": 10},
        "k = 180, ±1": {"n_nonzero_coefs": 180, "values": "sign"},
        "k = 200, noise": {"n_nonzero_coefs": 200, "noise": 0.3},
    }
    _table(NAMES, cases, 20, seed)
    cases = {f"k = {size}": {"n_nonzero_coefs": size} for size in (275, 300, 320)}
    _table(["reweighted"], cases, 100, seed)
    cases = {
        "k = 275": {"n_nonzero_coefs": 275},
        "k = 275, T = 10": {"n_nonzero_coefs": 275, "shift": 10},
        "k = 220, ±1": {"n_nonzero_coefs": 220, "values": "sign"},
        "k = 275, noise": {"n_nonzero_coefs": 275, "noise": 0.3},
    }
    _table(["aols", "reweighted", "bp"], cases, 20, seed)


def without_k(seed: int) -> None:
    """Exact recoveries when a solver is told k, and when it goes on until the fit is exact."""
    solvers, n_trials = [get_solver(name) for name in ("aols", "ols", "omp")], 100
    header(f"of {n_trials}: with k, without", "aols", "ols", "omp")
    for k, shift in (200, 0), (250, 0), (150, 1), (225, 10):
        counts = np.zeros((len(solvers), 2), int)
        for trial in np.random.SeedSequence(seed).spawn(n_trials):
            A, y, x = make_sparse_problem(512, 1024, k, shift=shift, random_state=trial)
            counts += [
                [np.allclose(solver.solve(A, y, size).coef, x, atol=1e-7) for size in (k, None)]
                for solver in solvers
            ]
        row(f"k = {k}, T = {shift}", *(f"{told}, {untold}" for told, untold in counts))


SUITES = {"recovery": recovery, "recovery-without-k": without_k}
LONG = {"recovery"}
