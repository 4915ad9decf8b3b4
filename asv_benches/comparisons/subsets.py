"""The best-subset search against abess."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sparsegreedy import get_solver

from ..workloads.solvers import Array, regression
from .harness import duration, header, load, race, row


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
            X, y = data["X"].astype(float), data["target"].astype(float)
            problems[name] = X - X.mean(axis=0), y - y.mean(), size
    header("data", "k", "ols", "aols", "swap", "abess")
    for label, (X, y, size) in problems.items():
        calls, sums = _selectors(X, y, size), {}
        for name, call in calls.items():
            support = np.flatnonzero(call().coef_) if name == "abess" else call().support
            sums[name] = np.linalg.lstsq(X[:, support], y, rcond=None)[1][0]
        times = race(calls, 3)
        row(label, size, *(f"{sums[n] / sums['ols']:.3f}, {duration(times[n])}" for n in calls))


SUITES = {"subsets": subsets}
