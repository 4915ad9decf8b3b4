"""Subspace clustering: accuracy, speed against the peers, and growth."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh, lobpcg
from sklearn.cluster import KMeans, SpectralClustering
from sklearn.datasets import load_digits
from sklearn.preprocessing import normalize

from sparsegreedy._runtime.spectral import leading_eigenvectors, normalised_adjacency
from sparsegreedy.cluster import SparseSubspaceClustering
from sparsegreedy.cluster._partition import _k_means
from sparsegreedy.datasets import make_subspaces
from sparsegreedy.metrics import clustering_accuracy

from ..workloads.clustering import digit_images, noisy_subspaces, ten_subspaces
from ..workloads.solvers import Array
from .harness import duration, header, load, race, row, timed

REAL_SETS = {
    "digits": None,
    "COIL-20": "coil20_32x32",
    "Yale B": "yaleb_32x32",
    "UMIST": "umist_32x32",
    "ISOLET": "isolet1",
    "pendigits": "pendigits",
    "alphadigits": "alphadigits",
    "CNAE-9": "cnae9",
}
_PLAIN = {"assign_labels": "spectral", "dictionary_size": None, "n_subsamples": 1}


def real_set(label: str) -> tuple[Array, Array] | None:
    """One of `REAL_SETS`, cut to 2,000 rows if it has over 2,500; None if it is not at hand."""
    if (name := REAL_SETS[label]) is None:
        return load_digits(return_X_y=True)
    if (data := load(name)) is None:
        return None
    X, labels = data["X"].astype(float), data["labels"]
    rows = np.random.default_rng(0).permutation(len(X))[:2000] if len(X) > 2500 else slice(None)
    return X[rows], labels[rows]


def _real_sets() -> dict[str, tuple[Array, Array]]:
    return {label: found for label in REAL_SETS if (found := real_set(label)) is not None}


def _accuracy(X: Array, labels: Array, seed: int, **options: Any) -> float:
    model = SparseSubspaceClustering(len(set(labels)), random_state=seed, **options)
    return 100 * clustering_accuracy(labels, model.fit_predict(X))


def _peer_accuracy(X: Array, labels: Array, seed: int) -> float:
    """scikit-learn's spectral clustering of the graph of 10 nearest neighbours."""
    model = SpectralClustering(len(set(labels)), affinity="nearest_neighbors", random_state=seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Graph is not fully connected")
        return 100 * clustering_accuracy(labels, model.fit_predict(X))


def _accuracy_table(sets: dict[str, tuple[Array, Array]], seeds: range) -> None:
    methods = {
        "defaults": _accuracy,
        "uneven": partial(_accuracy, assign_labels="uneven"),
        "spectral": partial(_accuracy, assign_labels="spectral"),
        "scikit-learn": lambda X, labels, seed: _peer_accuracy(normalize(X), labels, seed),
    }
    header("method", *sets, "mean")
    for name, method in methods.items():
        means = [np.mean([method(*data, seed) for seed in seeds]) for data in sets.values()]
        row(name, *(f"{mean:.1f}" for mean in (*means, np.mean(means))))


def real(seed: int) -> None:
    _accuracy_table(_real_sets(), range(seed, seed + 3))


def unequal(seed: int) -> None:
    """The real sets, with their classes thinned to between all and a fifth of their samples."""
    rng, sets = np.random.default_rng(seed), {}
    for label, (X, labels) in _real_sets().items():
        classes = np.unique(labels, return_inverse=True)[1]
        shares = rng.permutation(np.geomspace(1, 0.2, classes.max() + 1))
        is_kept = rng.random(len(X)) < shares[classes]
        sets[label] = X[is_kept], labels[is_kept]
    _accuracy_table(sets, range(seed, seed + 3))


def subspaces(seed: int) -> None:
    """The paper's scenarios, and motion tracks."""
    seeds = range(seed, seed + 3)
    cases = {f"scenario {t + 1}, {size}": (size, t) for t in (0, 1) for size in (500, 5000)}
    header("options", *cases)
    eight = {"n_nonzero_coefs": 8}
    for options in {}, eight, eight | {"whiten": 1}, eight | _PLAIN:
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


def speed(seed: int) -> None:
    X, labels = digit_images(10_000, seed)
    header("10,000 images", "time", "accuracy")
    for name, method in ("ours", _accuracy), ("scikit-learn", _peer_accuracy):
        runs = [timed(partial(method, X, labels, seed)) for _ in range(3)]
        accuracy, seconds = np.median(runs, axis=0)
        row(name, duration(seconds), f"{accuracy:.1f}")

    header("data", "our plain fit", "SSC-OMP's coding in NumPy", "ratio")
    sets = {
        "scenario 1, 5000": make_subspaces(5000, random_state=seed),
        "Yale B": real_set("Yale B"),
    }
    for label, (X, labels) in ((label, data) for label, data in sets.items() if data is not None):
        model = SparseSubspaceClustering(len(set(labels)), n_nonzero_coefs=6, **_PLAIN)
        ours = race({"ours": partial(model.fit, X)}, 3)["ours"]
        peer = timed(partial(_code_in_numpy, X, 6))[1]
        row(label, duration(ours), duration(peer), f"{peer / ours:.1f}")


def _race_eigensolvers(adjacency: sparse.csr_array, count: int, seed: int) -> list[str]:
    """Each one's time, and how far its eigenvalues' sum falls short of the best."""
    start = np.random.default_rng(seed).standard_normal((adjacency.shape[0], count + 3), "f")
    calls = {
        "ours": lambda: leading_eigenvectors(adjacency, count, np.random.default_rng(seed), 0.02),
        "eigsh": partial(eigsh, adjacency, count, which="LA", tol=1e-4, v0=start[:, 0]),
        "lobpcg": lambda: lobpcg(adjacency, start.copy(), tol=2e-3, maxiter=200),
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Exited")  # lobpcg, short of its tolerance
        sums = {name: np.sort(call()[0])[-count:].sum() for name, call in calls.items()}
        times = race(calls, 1)
    return [f"{duration(times[name])}, {max(sums.values()) - sums[name]:.3f}" for name in calls]


def _race_k_means(points: Array, count: int, seed: int) -> list[str]:
    """Each one's time, and its sum of squares within the clusters."""
    calls = {
        "ours": lambda: _k_means(points, count, np.random.default_rng(seed)),
        "scikit-learn": partial(KMeans(count, n_init=10, random_state=seed).fit_predict, points),
    }
    cells = []
    for name, seconds in race(calls, 1).items():
        labels = calls[name]()
        groups = [points[labels == label] for label in set(labels)]
        cells.append(
            f"{duration(seconds)}, {sum(len(g) * g.var(axis=0).sum() for g in groups):.1f}"
        )
    return cells


def parts(seed: int) -> None:
    """Our eigensolver and k-means against the libraries', on the graphs of real fits."""
    sets = {label: real_set(label) for label in ("digits", "COIL-20", "Yale B")}
    sets["ten subspaces"] = ten_subspaces(10_000, seed)
    sets["disconnected"] = noisy_subspaces([150] * 20, 3, 100, 0, seed)
    header("graph", "our eigensolver", "eigsh", "lobpcg", "our k-means", "KMeans")
    for label, (X, labels) in ((label, data) for label, data in sets.items() if data is not None):
        count = len(set(labels))
        model = SparseSubspaceClustering(count, assign_labels="spectral", random_state=seed)
        adjacency = normalised_adjacency(model.fit(X).affinity_matrix_).astype(np.float32)
        vectors = leading_eigenvectors(adjacency, count, np.random.default_rng(seed), 0.02)[1]
        eigensolvers = _race_eigensolvers(adjacency, count, seed)
        row(label, *eigensolvers, *_race_k_means(normalize(vectors), count, seed))


def _fit_alone(size: int, seed: int) -> tuple[str, ...]:
    X, labels = ten_subspaces(size, seed)
    accuracy, seconds = timed(lambda: _accuracy(X, labels, seed))
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return duration(seconds), f"{int(status['VmHWM'].split()[0]) / 1e3:.0f} MB", f"{accuracy:.1f}"


def scale(sizes: tuple[int, ...], seed: int) -> None:
    """Linux only. Each fit has a process of its own, whose peak memory is reported."""
    header("points", "time", "process's peak memory", "accuracy")
    for size in sizes:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            row(size, *pool.submit(_fit_alone, size, seed).result())


SUITES = {
    "clustering": real,
    "clustering-unequal": unequal,
    "clustering-subspaces": subspaces,
    "clustering-speed": speed,
    "clustering-parts": parts,
    "clustering-scale": partial(scale, (10_000, 100_000)),
    "clustering-million": partial(scale, (1_000_000,)),
}
LONG = ["clustering-subspaces", "clustering-million"]
