"""Timing, memory and tables."""

import os
import platform
import statistics
import time
import tracemalloc
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from sparsegreedy import _kernels


def race(calls: dict[str, Callable[[], Any]], n_rounds: int = 5) -> dict[str, float]:
    """The median seconds of each call. They take turns, so that all meet the same noise."""
    medians: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(n_rounds):
        for name, call in calls.items():
            time.sleep(0.2)  # until the last library's threads have stopped spinning
            times: list[float] = []
            while sum(times) < 0.25:
                times.append(timed(call)[1])
            medians[name].append(statistics.median(times))
    return {name: statistics.median(values) for name, values in medians.items()}


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def peak_megabytes(call: Callable[[], Any]) -> float:
    """The most that a call allocates, not counting its input."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def load(name: str) -> Any:
    """A data set from the folder SPARSEGREEDY_DATA, or None."""
    path = Path(os.environ.get("SPARSEGREEDY_DATA", ""), f"{name}.npz")
    return np.load(path) if path.exists() else None


def describe_machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    report = [f"\n{processor}, {os.cpu_count()} cores; sparsegreedy on {_kernels.SIMD}"]
    report.append(", ".join(f"{p} {version(p)}" for p in ("numpy", "scipy", "scikit-learn")))
    report += [
        f"{Path(pool['filepath']).parent.name}: {pool['internal_api']} {pool['version']}, "
        f"kernel {pool.get('architecture')}, {pool['num_threads']} threads"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    ]
    return "\n".join(report)
