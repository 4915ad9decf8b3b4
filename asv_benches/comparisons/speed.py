"""The solvers and regressors against their peers, and against the machine's limits."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas
from sklearn.linear_model import OrthogonalMatchingPursuit, orthogonal_mp

from sparsegreedy import get_solver
from sparsegreedy._runtime.parallel import count_workers
from sparsegreedy.datasets import make_dct_dictionary, make_sparse_signal
from sparsegreedy.linear_model import GreedyRegressor, GreedyRegressorCV

from ..workloads.estimators import many_targets, tall_regression
from ..workloads.solvers import (
    WORKLOADS,
    Array,
    Workload,
    one_at_a_time,
    photograph_patches,
    real_and_complex,
    subsampled_dct,
)
from .harness import duration, header, peak_megabytes, race, row


class Result(NamedTuple):
    label: str
    sizes: str
    times: dict[str, float]  # ours, and each peer's
    limit: float
    same_support: str = ""


class Machine(NamedTuple):
    rate: float  # of gemm in float32, in operations a second
    bandwidth: float  # in bytes a second

    @classmethod
    def measure(cls) -> "Machine":
        square, large = np.ones((2000, 2000), "f4", "F"), np.ones((2000, 20000), order="F")
        gemm = partial(blas.sgemm, 1, square, square)
        times = race({"gemm": gemm, "gemv": partial(blas.dgemv, 1, large, large[:, 0], trans=1)}, 3)
        return cls(2 * 2000**3 / times["gemm"], large.nbytes / times["gemv"])

    def limit(self, work: Workload) -> float:
        """The least that the arithmetic and the reading could take, whichever is more."""
        n, m, k, count = work[:4]
        # Aᴴy, the Gram columns that are needed, and the recursion.
        operations = 2 * n * m * (count + min(k * count, m / 2)) + count * m * k * (k + 6)
        # The norms, and a perfect look-ahead, if A is too large for the cache.
        n_bytes = 8 * n * m * (1 + -(-k // 48)) if 8 * n * m > 2**25 else 0
        return max(operations / self.rate, n_bytes / self.bandwidth)


def _peers(work: Workload, A: Array, Y: Array) -> dict[str, Callable[[], Any]]:
    """On batches scikit-learn is some fifty times behind SPAMS, and is left out."""
    import spams

    size, peers = work.n_nonzero_coefs, {}
    if work.n_targets == 1:  # it gets the faster of its two routes
        options = {"n_nonzero_coefs": size, "precompute": work.n_rows > work.n_columns}
        peers["scikit-learn"] = partial(orthogonal_mp, A, Y, **options)
    return peers | {"SPAMS": partial(spams.omp, Y, A, L=size, numThreads=count_workers(None))}


def _compare(label: str, work: Workload, A: Array, Y: Array, machine: Machine) -> Result:
    ours, peers, same = work.call(A, Y), _peers(work, A, Y), ""
    if work.solver == "ols":
        found = ours().toarray() if work.n_targets > 1 else ours()[:, None]
        same = f"{((found != 0) == (peers['SPAMS']().toarray() != 0)).all(axis=0).mean():.2%}"
    sizes = f"{work.n_rows} x {work.n_columns}, {work.n_nonzero_coefs}"
    sizes += f", {work.n_targets:,} targets" * (work.n_targets > 1)
    times = race({"ours": ours, **peers}, 3 if label == "wide" else 5)
    return Result(label, sizes, times, machine.limit(work), same)


def _regression(seed: int, machine: Machine) -> Iterator[Result]:
    models = {
        "GreedyRegressor(20)": GreedyRegressor(20),
        "GreedyRegressor()": GreedyRegressor(),
        "GreedyRegressorCV()": GreedyRegressorCV(),
        "peer": OrthogonalMatchingPursuit(n_nonzero_coefs=20),
    }
    X, y = tall_regression(seed)
    times = race({name: partial(model.fit, X, y) for name, model in models.items()})
    # Half of the Gram matrix, in float64.
    limit = max(2 * X.size * X.shape[1] / machine.rate, X.nbytes / machine.bandwidth)
    peer = {"scikit-learn, k = 20": times.pop("peer")}
    for name, ours in times.items():
        yield Result(f"`{name}`", "1,000,000 x 50", {"ours": ours} | peer, limit)


def _operator(seed: int) -> Result:
    import pylops
    from pylops.optimization.sparsity import omp

    A, coef = subsampled_dct(8192, 32768), make_sparse_signal(32768, 150, random_state=seed)
    y, wrapped = A @ coef, pylops.aslinearoperator(A)
    calls = {
        "ours": lambda: get_solver("ols").solve(A, y, 150),
        "PyLops": lambda: omp(wrapped, y, niter_outer=150, sigma=1e-10),
        "limit": lambda: [A.rmatvec(A.matvec(coef)) for _ in range(150)],
    }
    times = race(calls, 3)
    return Result("DCT operator", "8192 x 32768, 150", times, times.pop("limit"))


def _print(results: Iterator[Result]) -> dict[str, float]:
    header("workload", "n x m, k", "ours", "faster peer", "ratio", "over the limit", "same support")
    ratios = {}
    for label, sizes, times, limit, same in results:
        ours, peer = times.pop("ours"), min(times, key=times.__getitem__)
        ratios[label.strip("`")] = ratio = times[peer] / ours
        theirs = f"{peer}, {duration(times[peer])}"
        row(label, sizes, duration(ours), theirs, f"{ratio:.1f}", f"{ours / limit:.1f}", same)
    return ratios


def against_peers(seed: int) -> dict[str, float]:
    machine = Machine.measure()

    def results() -> Iterator[Result]:
        for name, work in WORKLOADS.items():
            yield _compare(name, work, *work.make(seed), machine)
        yield from _regression(seed, machine)
        yield _operator(seed)

    ratios = _print(results())
    print(f"\ngemm {machine.rate / 1e9:.0f} GFLOP/s, memory {machine.bandwidth / 1e9:.1f} GB/s")
    against_ourselves(seed)
    return ratios


def against_ourselves(seed: int) -> None:
    X, Y = many_targets(seed)
    work = WORKLOADS["recovery, aols"]
    problem = work.make(seed)
    pairs = {
        "300 solves on a prepared 256 x 1024, k = 32 | their batch on one thread": (
            one_at_a_time(seed).values()
        ),
        "choosing k for 200 targets on 2000 x 500 | a fit with k = 10": (
            partial(GreedyRegressor(size).fit, X, Y) for size in (None, 10)
        ),
        "patches in complex64 | in float32": reversed(real_and_complex("patches", seed).values()),
        "blocks in complex64 | in float32": reversed(real_and_complex("blocks", seed).values()),
        "recovery with `mols` | with `aols`, which makes the same choices": (
            work._replace(solver=name).call(*problem) for name in ("mols", "aols")
        ),
    }
    header("task", "against", "times", "ratio")
    for label, calls in pairs.items():
        first, second = race(dict(zip("ab", calls, strict=True)), 3).values()
        row(label, f"{duration(first)}, {duration(second)}", f"{first / second:.1f}")


def variants(seed: int) -> None:
    header("workload", "float32", "C order", "one thread", "memory")
    for name in "paper", "wide", "tall", "patches", "blocks":
        work = WORKLOADS[name]
        A, Y = work.make(seed)
        calls = {
            "plain": work.call(A, Y),
            "single": work.call(A.astype(np.float32), Y.astype(np.float32)),
            "C": work.call(np.ascontiguousarray(A), np.ascontiguousarray(Y)),
        }
        if work.n_targets > 1:
            calls["one"] = work.call(A, Y, n_jobs=1)
        times = race(calls, 3)
        shares = [
            f"{times[v] / times['plain']:.2f}" if v in times else "" for v in ("single", "C", "one")
        ]
        row(name, *shares, f"{peak_megabytes(calls['plain']):.1f} MB")
    _print(_correlated(seed, Machine.measure()))


def _correlated(seed: int, machine: Machine) -> Iterator[Result]:
    for name, shift in ("paper", 1), ("blocks", 10):
        work = WORKLOADS[name]
        yield _compare(f"{name}, T = {shift}", work, *work.make(seed, shift), machine)
    A, Y = np.asfortranarray(make_dct_dictionary(8, 16)), photograph_patches(50000).T
    yield _compare("patches, of a photograph", WORKLOADS["patches"], A, Y, machine)


def scaling(seed: int) -> None:
    header("n x m, k", "targets", "time", "memory")
    for sizes in (
        (1000, 10000, 100, 1),
        (1000, 100000, 100, 1),
        (10000, 10000, 100, 1),
        (64, 256, 8, 50000),
        (64, 256, 8, 500000),
    ):
        work = Workload(*sizes)
        call = work.call(*work.make(seed))
        seconds, memory = race({"": call}, 3)[""], peak_megabytes(call)
        row("{} x {}, {}".format(*sizes), work.n_targets, duration(seconds), f"{memory:.0f} MB")


def chart(ratios: dict[str, float], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7, 4.5), layout="constrained")
    panel = figure.subplots()
    panel.bar_label(panel.barh(list(ratios), list(ratios.values())), fmt="%.1f", padding=3)
    panel.axvline(1, color="black", lw=1)
    panel.invert_yaxis()
    panel.margins(x=0.08, y=0.02)
    panel.set_xlabel("the faster peer's time over ours")
    figure.savefig(path, dpi=100)


SUITES = {"speed": against_peers, "variants": variants, "scaling": scaling}
