"""Subspace clustering: accuracy, speed against SSC-OMP in NumPy, and growth."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_digits

from sparsegreedy.cluster import SparseSubspaceClustering
from sparsegreedy.datasets import make_subspaces
from sparsegreedy.metrics import clustering_accuracy

from ..workloads.solvers import Array
from .harness import duration, header, load, race, row, timed


def _accuracy(X: Array, labels: Array, seed: int, **options: Any) -> float:
    model = SparseSubspaceClustering(len(set(labels)), random_state=seed, **options)
    return 100 * clustering_accuracy(labels, model.fit_predict(X))


def _code_in_numpy(X: Array, size: int) -> None:
    """The coding step of SSC-OMP: a product and a least-squares solve for each step."""
    X = X / np.linalg.norm(X, axis=1, keepdims=True)
    for i, point in enumerate(X):
        support, residual = [], point
        while len(support) < size and residual @ residual >= 1e-6:
            matches = np.abs(X @ residual)
            matches[i] = 0
            support.append(matches.argmax())
            atoms = X[support].T
            residual = point - atoms @ np.linalg.lstsq(atoms, point, rcond=None)[0]


def against_peers(seed: int) -> None:
    sets = {"digits": load_digits(return_X_y=True)}
    for label, name in ("COIL-20", "coil20_32x32"), ("Yale B", "yaleb_32x32"):
        if (data := load(name)) is not None:
            sets[label] = data["X"].astype(float), data["labels"]
    seeds = range(seed, seed + 5)
    header("options", *sets, "mean")
    for options in {}, {"n_subsamples": 1}, {"n_nonzero_coefs": 6}, {"solver": "omp"}:
        means = [np.mean([_accuracy(*d, s, **options) for s in seeds]) for d in sets.values()]
        row(options or "defaults", *(f"{mean:.1f}" for mean in (*means, np.mean(means))))

    cases = {f"scenario {t + 1}, {size}": (size, t) for t in (0, 1) for size in (500, 5000)}
    header("options", *cases)
    eight = {"n_nonzero_coefs": 8}
    for options in {}, eight, eight | {"n_subsamples": 1}, eight | {"whiten": 1}:
        scores = [
            [_accuracy(*make_subspaces(size, shift=t, random_state=s), s, **options) for s in seeds]
            for size, t in cases.values()
        ]
        row(options or "defaults", *(f"{np.mean(score):.1f}" for score in scores))

    if (data := load("hopkins_third")) is not None:
        options = {"whiten": 0.5, "n_subsamples": 10, "dropout": 0.6}
        pairs = [(data[f"{name}__X"], data[f"{name}__labels"]) for name in data["names"]]
        scores = [_accuracy(X, y, seed, n_components=4 * len(set(y)), **options) for X, y in pairs]
        print(f"\nHopkins: mean error {100 - np.mean(scores):.2f}%")

    header("data", "our whole fit", "SSC-OMP's coding in NumPy", "ratio")
    sets["scenario 1, 5000"] = make_subspaces(5000, random_state=seed)
    for label in filter(sets.__contains__, ("scenario 1, 5000", "Yale B")):
        X, labels = sets[label]
        model = SparseSubspaceClustering(len(set(labels)), n_nonzero_coefs=6, n_subsamples=1)
        times = race({"ours": partial(model.fit, X), "peer": partial(_code_in_numpy, X, 6)}, 3)
        row(label, *map(duration, times.values()), f"{times['peer'] / times['ours']:.1f}")


def _fit_alone(size: int, n_features: int, seed: int) -> tuple[str, ...]:
    X, labels = make_subspaces(size, n_features=n_features, random_state=seed)
    accuracy, seconds = timed(lambda: _accuracy(X, labels, seed))
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return duration(seconds), f"{int(status['VmHWM'].split()[0]) / 1e3:.0f} MB", f"{accuracy:.1f}"


def scale(seed: int) -> None:
    """Linux only. Each fit has a process of its own, whose peak memory is reported."""
    header("points", "features", "time", "process's peak memory", "accuracy")
    for size, n_features in (10000, 9), (30000, 9), (100000, 9), (10000, 500), (30000, 500):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            row(size, n_features, *pool.submit(_fit_alone, size, n_features, seed).result())


SUITES = {"clustering": against_peers, "clustering-scale": scale}
