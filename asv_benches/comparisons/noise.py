"""Noisy data: `aols` against `ols`, the stop at the noise, and what a ridge costs."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sparsegreedy import get_solver
from sparsegreedy._cli.demo import photograph_problem
from sparsegreedy.datasets import make_dct_dictionary, make_sparse_problem

from ..workloads.dictionaries import embeddings
from ..workloads.solvers import WORKLOADS, Array, photograph_patches
from .harness import header, load, race, row

_N_TRIALS = 100


def _real_signals(seed: int) -> Iterator[tuple[str, Array, Array, int]]:
    patches, rng = photograph_patches(20_000).T, np.random.default_rng(seed)
    for size in 8, 16:
        yield "patches of a photograph", make_dct_dictionary(8, 16), patches, size
    yield "the demo's photograph", *photograph_problem()[:2], 20
    for name, key, n_atoms, size in ("usgs_1995", "spectra", 300, 10), ("samson", "X", 500, 6):
        if (data := load(name)) is not None:
            spectra = rng.permutation(data[key]).astype(float).T
            yield f"spectra, {name}", spectra[:, :n_atoms], spectra[:, n_atoms:], size
    for name, size in ("MiniLM", 16), ("GPT-2", 32):
        table = embeddings(name, seed)
        yield f"tokens, {name}", table[2000:6096].T, table[:2000].T, size


def aols_against_ols(seed: int) -> None:
    header("signals", "n x m, k", "targets", "residual", "time")
    for label, A, Y, size in _real_signals(seed):
        Y = Y[:, Y.any(axis=0)]
        calls = {s: partial(get_solver(s).solve_many, A, Y, size) for s in ("aols", "ols")}
        fits = [
            np.mean(call().residual_norm / np.linalg.norm(Y, axis=0)) for call in calls.values()
        ]
        times, sizes = race(calls, 3), f"{A.shape[0]} x {A.shape[1]:,}, {size}"
        ratios = f"{fits[0] / fits[1]:.4f}", f"{times['aols'] / times['ols']:.1f}"
        row(label, sizes, f"{Y.shape[1]:,}", *ratios)


def stop_at_the_noise(seed: int) -> None:
    """A cell has the mean error without k over that with k, at a signal-to-noise ratio."""
    solver, levels = get_solver("aols"), (10, 20, 40)
    header("n x m, k", *(f"{level} dB" for level in levels), "empty on pure noise", "time")
    for n, m, size in (32, 64, 4), (64, 256, 8), (256, 1024, 30), (512, 1024, 150), (1000, 100, 10):
        errors, n_empty = np.zeros((len(levels), 2)), 0
        for trial in np.random.SeedSequence(seed).spawn(_N_TRIALS):
            A, y, x = make_sparse_problem(n, m, size, random_state=trial)
            noise = np.random.default_rng(trial.spawn(1)[0]).normal(size=n) * y.std()
            n_empty += not solver.solve(A, noise).support.size
            for sums, level in zip(errors, levels, strict=True):
                noisy = y + noise * 10 ** (-level / 20)
                sums += [np.linalg.norm(solver.solve(A, noisy, k).coef - x) for k in (None, size)]
        times = race({str(k): partial(solver.solve, A, noisy, k) for k in (None, size)}, 3)
        cells = [f"{untold / told:.2f}" for untold, told in errors]
        slowdown = f"{times['None'] / times[str(size)]:.0f}"
        row(f"{n:,} x {m:,}, {size}", *cells, f"{n_empty}/{_N_TRIALS}", slowdown)


def ridge_cost(seed: int) -> None:
    header("workload", "time with a ridge over time without")
    for name in "tiny", "paper", "tall", "patches", "blocks", "patches, aols", "blocks, aols":
        A, Y = WORKLOADS[name].make(seed)
        times = race({str(ridge): WORKLOADS[name].call(A, Y, ridge=ridge) for ridge in (0.01, 0)})
        row(name, f"{times['0.01'] / times['0']:.2f}")


SUITES = {"aols-against-ols": aols_against_ols, "noise": stop_at_the_noise, "ridge": ridge_cost}
LONG = ("aols-against-ols",)
