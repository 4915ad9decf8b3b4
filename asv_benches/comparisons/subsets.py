"""The best-subset searches against abess and R's leaps, and the tree searches."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparsegreedy import get_solver
from sparsegreedy.datasets import make_sparse_problem
from sparsegreedy.experiments import run_recovery
from sparsegreedy.linear_model import GreedyRegressor

from ..workloads.solvers import Array, regression
from ..workloads.subsets import centred
from .harness import duration, header, load, race, row, timed

# Prints the seconds, and then the least residual sum of squares of each size.
_LEAPS = """
data <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
seconds <- system.time(fit <- leaps::regsubsets(
    data[, -1], data[, 1], nvmax = ncol(data) - 1, really.big = TRUE))[["elapsed"]]
cat(sprintf("%.17g", c(seconds, summary(fit)$rss)))
"""


def _selectors(X: Array, y: Array, size: int) -> dict[str, Callable[[], Any]]:
    from abess import LinearRegression

    calls = {name: partial(get_solver(name).solve, X, y, size) for name in ("ols", "aols", "swap")}
    return calls | {"abess": partial(LinearRegression(support_size=[size]).fit, X, y)}


def subsets(seed: int) -> None:
    """The residual sum of squares over that of forward selection, and the time."""
    problems = {
        f"500 x 5,000, seed {s}": (*regression(500, 5000, 20, s), 20) for s in range(seed, seed + 3)
    }
    for name, size in ("hitters", 7), ("gasoline", 6):
        if (data := load(name)) is not None:
            problems[name] = *centred(data), size
    header("data", "k", "ols", "aols", "swap", "abess")
    for label, (X, y, size) in problems.items():
        calls, sums = _selectors(X, y, size), {}
        for name, call in calls.items():
            support = np.flatnonzero(call().coef_) if name == "abess" else call().support
            sums[name] = np.linalg.lstsq(X[:, support], y, rcond=None)[1][0]
        times = race(calls, 3)
        row(label, size, *(f"{sums[n] / sums['ols']:.3f}, {duration(times[n])}" for n in calls))
    A, y, _ = make_sparse_problem(512, 1024, 180, values="sign", random_state=seed)
    seconds = timed(lambda: get_solver("swap").solve(A, y, 180))[1]
    print(f"\nswap on a signal that it cannot recover, 180 of 512 x 1,024: {duration(seconds)}")


def proofs(_: int) -> None:
    """The nodes and the time that `bnb` needs."""
    header("data", "k", "nodes", "time", "status")
    for name, sizes in {"hitters": [7], "ibk_temperature": [12], "diabetes64": [6, 8, 12]}.items():
        for size in sizes if (data := load(name)) is not None else ():
            solution, seconds = timed(partial(get_solver("bnb").solve, *centred(data), size))
            row(name, size, f"{solution.n_iter:,}", duration(seconds), solution.status)


def _run_leaps(X: Array, y: Array) -> tuple[float, Array]:
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "data.csv"), Path(folder, "leaps.R")
        np.savetxt(table, np.c_[y, X], delimiter=",")
        script.write_text(_LEAPS)
        output = subprocess.check_output(["Rscript", script, table], text=True)
    seconds, *sums = map(float, output.split())
    return seconds, np.array(sums)


def leaps(_: int, name: str = "ibk_temperature") -> None:
    """The best subsets of all sizes: a solve for each, and the regressor that chooses one."""
    if (data := load(name)) is None or not shutil.which("Rscript"):
        print(f"\nThe leaps suite needs {name}.npz, and R with its package leaps.")
        return
    (X, y), solver = centred(data), get_solver("bnb")
    calls = {
        "a solve for each size": lambda: [solver.solve(X, y, k + 1) for k in range(X.shape[1])],
        "GreedyRegressor.path": lambda: GreedyRegressor(solver=solver).path(X, y),
    }
    theirs, sums = _run_leaps(X, y)
    header(f"all sizes of {name}", "bnb", "leaps", "ratio")
    for label, ours in race(calls, 3).items():
        row(label, duration(ours), duration(theirs), f"{theirs / ours:.0f}")
    found = [solution.residual_norm**2 for solution in calls["a solve for each size"]()]
    print(f"\nThe sums of squares differ by at most {np.abs(found / sums - 1).max():.0e} of them.")


def trees(seed: int) -> None:
    """How often the tree searches recover 30 nonzeros at 100 x 256, and their median time."""
    header("solver", "recovered", "time")
    setting = {"n_rows": 100, "n_columns": 256, "n_nonzero_coefs": 30}
    for name in "omp", "astar", "viterbi":
        records = run_recovery([name], [setting], 200, random_state=seed, progress=False)
        exact, seconds = ([record[key] for record in records] for key in ("exact", "seconds"))
        row(name, f"{sum(exact):.0f}/200", duration(np.median(seconds)))


SUITES = {"trees": trees, "subsets": subsets, "proofs": proofs, "leaps": leaps}
LONG = ("leaps",)
