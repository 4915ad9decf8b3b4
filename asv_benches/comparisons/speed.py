"""The solvers against SPAMS and scikit-learn, and against the machine's limits."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import blas
from sklearn.linear_model import orthogonal_mp

from sparsegreedy._runtime.parallel import count_workers
from sparsegreedy.datasets import make_dct_dictionary

from ..workloads.solvers import WORKLOADS, Array, Workload, photograph_patches
from .harness import duration, header, peak_megabytes, race, row


def _peers(name: str, work: Workload, A: Array, Y: Array) -> dict[str, Callable[[], Any]]:
    import spams

    size = work.n_nonzero_coefs
    # scikit-learn gets the faster of its two routes.
    precompute = work.n_targets > 1 or work.n_rows > work.n_columns
    peers = {
        "scikit-learn": partial(orthogonal_mp, A, Y, n_nonzero_coefs=size, precompute=precompute)
    }
    if name not in ("tiny", "aols"):
        peers["SPAMS"] = partial(spams.omp, Y, A, L=size, numThreads=count_workers(None))
    return peers


def _compare(label: str, name: str, work: Workload, A: Array, Y: Array) -> tuple[float, float]:
    """Print a row, and return our time and the ratio."""
    ours, peers = work.call(A, Y), _peers(name, work, A, Y)
    times, same = {}, ""
    if "SPAMS" in peers:
        found, theirs = ours().reshape(A.shape[1], -1), peers["SPAMS"]()
        found = found.toarray() if work.n_targets > 1 else found
        same = f"{((found != 0) == (theirs.toarray() != 0)).all(axis=0).mean():.2%}"
    if work.n_targets > 1:  # it is far behind here, so once will do
        times = race({"scikit-learn": peers.pop("scikit-learn")}, 1)
    times |= race({"ours": ours, **peers}, 3 if name == "wide" else 7)
    seconds = times.pop("ours")
    ratio = min(times.values()) / seconds
    theirs = [duration(times[peer]) if peer in times else "" for peer in ("SPAMS", "scikit-learn")]
    sizes = f"{work.n_rows} x {work.n_columns}, {work.n_nonzero_coefs}"
    row(label, sizes, work.n_targets, duration(seconds), *theirs, f"{ratio:.1f}", same)
    return seconds, ratio


def _header() -> None:
    header(
        "workload", "n x m, k", "targets", "ours", "SPAMS", "scikit-learn", "ratio", "same support"
    )


def against_peers(seed: int) -> dict[str, float]:
    _header()
    results = {
        name: _compare(name, name, work, *work.make(seed)) for name, work in WORKLOADS.items()
    }
    work = WORKLOADS["aols"]
    A, Y = work.make(seed)
    times = race({name: work._replace(solver=name).call(A, Y) for name in ("aols", "mols")})
    ratio = times["mols"] / times["aols"]
    print(f"\naols {duration(times['aols'])}, mols {duration(times['mols'])}: ratio {ratio:.1f}")
    _limits({name: seconds for name, (seconds, _) in results.items()}, seed)
    return {name: ratio for name, (_, ratio) in results.items()}


def _limits(seconds: dict[str, float], seed: int) -> None:
    """The least that the arithmetic and the reading could take, whichever is more."""
    square, large = np.ones((2000, 2000), order="F"), WORKLOADS["wide"].make(seed)[0]
    gemm, gemv = (
        partial(blas.dgemm, 1, square, square),
        partial(blas.dgemv, 1, large, square[0], trans=1),
    )
    times = race({"gemm": gemm, "gemv": gemv})
    rate, bandwidth = 2 * 2000**3 / times["gemm"], large.nbytes / times["gemv"]
    print(f"\ngemm {rate / 1e9:.0f} GFLOP/s, memory {bandwidth / 1e9:.1f} GB/s")
    header("workload", "limit", "set by", "ours / limit")
    for name, (n, m, k, count, *_) in WORKLOADS.items():
        # Aᴴy, the Gram columns that are needed, and the recursion.
        operations = 2 * n * m * (count + min(k * count, m / 2)) + count * m * k * (k + 6)
        # Norms, Aᴴy and a perfect look-ahead, if A is too large for the cache.
        n_bytes = 8 * n * m * (2 + -(-k // 24)) if 8 * n * m > 2**25 else 0
        limit, cause = max((operations / rate, "gemm rate"), (n_bytes / bandwidth, "memory"))
        row(name, duration(limit), cause, f"{seconds[name] / limit:.1f}")


def variants(seed: int) -> None:
    header("workload", "float64", "float32", "C order", "one thread", "memory")
    for name, work in WORKLOADS.items():
        A, Y = work.make(seed)
        calls = {
            "plain": work.call(A, Y),
            "single": work.call(A.astype(np.float32), Y.astype(np.float32)),
            "C": work.call(np.ascontiguousarray(A), np.ascontiguousarray(Y)),
        }
        if work.n_targets > 1:
            calls["one"] = work.call(A, Y, n_jobs=1)
        times = race(calls, 7)
        shares = [
            f"{times[v] / times['plain']:.2f}" if v in times else "" for v in ("single", "C", "one")
        ]
        row(name, duration(times["plain"]), *shares, f"{peak_megabytes(calls['plain']):.1f} MB")
    _header()
    for name, shift in ("paper", 1), ("paper", 10), ("blocks", 10):
        _compare(f"{name}, T = {shift}", name, WORKLOADS[name], *WORKLOADS[name].make(seed, shift))
    A, Y = np.asfortranarray(make_dct_dictionary(8, 16)), photograph_patches(50000).T
    _compare("patches of a photograph", "patches", WORKLOADS["patches"], A, Y)


def scaling(seed: int) -> None:
    header("n x m, k", "targets", "time", "memory")
    for sizes in (
        (1000, 10000, 100, 1),
        (1000, 100000, 100, 1),
        (64, 256, 8, 50000),
        (64, 256, 8, 500000),
    ):
        work = Workload(*sizes)
        call = work.call(*work.make(seed))
        seconds, memory = race({"": call})[""], peak_megabytes(call)
        row("{} x {}, {}".format(*sizes), work.n_targets, duration(seconds), f"{memory:.0f} MB")


def chart(ratios: dict[str, float], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7, 3), layout="constrained")
    panel = figure.subplots()
    panel.bar_label(panel.barh(list(ratios), list(ratios.values())), fmt="%.1f", padding=3)
    panel.axvline(1, color="black", lw=1)
    panel.invert_yaxis()
    panel.margins(x=0.08)
    panel.set_xlabel("the faster peer's time over ours")
    figure.savefig(path, dpi=100)


SUITES = {"speed": against_peers, "variants": variants, "scaling": scaling}
