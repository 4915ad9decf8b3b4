"""Masks, sums and shared supports against SPAMS, and what they recover."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import nnls

from sparsegreedy import get_solver
from sparsegreedy._runtime.parallel import count_workers

from ..workloads import structure
from .harness import duration, header, load, race, row

_N_TRIALS = 100


def _compare(task: str, ours: Callable[[], Any], peers: dict[str, Callable[[], Any]]) -> None:
    times = race({"ours": ours, **peers}, 3)
    for name in peers:
        ratio = f"{times[name] / times['ours']:.1f}"
        row(task, duration(times["ours"]), name, duration(times[name]), ratio)


def speed(seed: int) -> None:
    import spams

    solve_many, threads = get_solver("ols").solve_many, {"numThreads": count_workers(None)}
    header("task", "ours", "peer", "its time", "ratio")
    A, Y, observed = structure.half_hidden(seed=seed)
    _compare(
        "masks",
        partial(solve_many, A, Y, 8, observed=observed),
        {"ompMask": partial(spams.ompMask, Y, A, observed, L=8, **threads)},
    )
    A = structure.spectral_library(load("usgs_1995"))
    Y = structure.mixed_pixels(A, seed=seed)[0]
    simplex = partial(spams.decompSimplex, Y, A, **threads)
    _compare(
        "unmixing",
        partial(solve_many, A, Y, positive=True, sum_to=1),
        {"decompSimplex": simplex, "with computeXtX": partial(simplex, computeXtX=True)},
    )
    A, Y, _ = structure.one_support(256, 1024, 64, 64, noise=0.01, seed=seed)
    _compare(
        "shared support",
        partial(solve_many, A, Y, 64, shared_support=True),
        {"somp": partial(spams.somp, Y, A, np.zeros(1, np.int32), L=64, eps=0.0, **threads)},
    )


def accuracy(seed: int) -> None:
    solvers, seeds = [get_solver("ols"), get_solver("aols")], range(seed, seed + _N_TRIALS)
    header("exact recovery", "k", "ols", "aols")
    for kind in ("half-normal", "uniform", "equal"):
        for size in (60, 70):
            counts = np.zeros(len(solvers))
            for A, y, x in (structure.non_negative(size, kind, s) for s in seeds):
                counts += [np.allclose(s.solve(A, y, size, positive=True).coef, x) for s in solvers]
            row(f"positive, {kind}", size, *(f"{count / _N_TRIALS:.0%}" for count in counts))
    for size in (56, 62):
        counts = np.zeros(len(solvers))
        for A, Y, support in (structure.one_support(64, 256, size, 32, seed=s) for s in seeds):
            batches = [s.solve_many(A, Y, size, shared_support=True) for s in solvers]
            counts += [set(batch[0].support) == set(support) for batch in batches]
        row("shared support", size, *(f"{count / _N_TRIALS:.0%}" for count in counts))
    usgs = load("usgs_1995")
    A = structure.spectral_library(usgs)
    Y, shares = structure.mixed_pixels(A, seed=seed)
    header("unmixing, dB", "full fit", "ols, k = 3", "aols, k = 3")
    fits = [
        solver.solve_many(A, Y, bound, positive=True, sum_to=1)
        for solver, bound in [(solvers[0], None), (solvers[0], 3), (solvers[1], 3)]
    ]
    scores = (f"{structure.decibels(shares, fit.coef):.1f}" for fit in fits)
    row("look-alikes" if usgs is None else "USGS", *scores)


def peaks(seed: int) -> None:
    """Non-negative least squares. A cell has scipy's time over ours, for `ols` and for `aols`."""
    header("n x m", "width", "eight peaks and noise", "the sum of all")
    for n, m, width in (
        (60, 40, 0.05),
        (150, 300, 0.02),
        (150, 3000, 0.02),
        (500, 1000, 0.01),
        (1000, 500, 0.01),
    ):
        cells = []
        for A, y in structure.overlapping_peaks(n, m, width, seed).values():
            calls = {s: partial(get_solver(s).solve, A, y, positive=True) for s in ("ols", "aols")}
            times = race({**calls, "nnls": partial(nnls, A, y, maxiter=10**6)}, 3)
            cells.append(", ".join(f"{times['nnls'] / times[name]:.1f}" for name in calls))
        row(f"{n:,} x {m:,}", width, *cells)


SUITES = {"structure": speed, "peaks": peaks, "structure-accuracy": accuracy}
