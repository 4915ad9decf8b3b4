"""`vamp` against the lasso and `aols`, on real signals and on each kind of sparse one."""

from functools import partial

import numpy as np

from sparsegreedy import get_solver

from ..workloads import signals
from ..workloads.solvers import Array
from .harness import duration, header, load, peak_megabytes, row, timed


def _vamp(A: Array, x: Array) -> Array:
    return get_solver("vamp").solve(A, A @ x).coef


def _best_aols(A: Array, x: Array) -> Array:
    fits = (get_solver("aols").solve(A, A @ x, size).coef for size in (5, 10, 20, 40, 60, 90, 128))
    return min(fits, key=lambda coef: np.linalg.norm(coef - x))


def real_signals(seed: int) -> None:
    """The mean signal-to-error ratio, and the median time."""
    names = "china.jpg", "flower.jpg"
    sets = {"scikit-learn's photographs": [signals.photograph(name) for name in names]}
    if (data := load("images")) is not None:
        sets["Barbara, boat, house"] = list(data.values())
    problems = {
        label: np.hstack(
            [signals.photograph_blocks(one, 18 // len(images), seed) for one in images]
        )
        for label, images in sets.items()
    }
    if (data := load("ecg")) is not None:
        problems["ECG"] = signals.ecg_windows(data["signal"])
    A = signals.measurements(seed)
    header("signal", "vamp", "LASSO", "aols")
    for label, X in problems.items():
        cells = []
        for recover in _vamp, signals.best_lasso, _best_aols:
            found, times = zip(*(timed(partial(recover, A, x)) for x in X.T), strict=True)
            cell = f"{np.mean(list(map(signals.decibels, found, X.T))):.1f} dB"
            cells.append(cell if recover is _best_aols else f"{cell}, {duration(np.median(times))}")
        row(label, *cells)

    operator, x = signals.scrambled_image(signals.whole_photograph(), seed)
    solve = partial(get_solver("vamp").solve, operator, operator @ x, column_norms=3**-0.5)
    solution, seconds = timed(solve)
    header("512 x 512 pixels", "time", "memory")
    score = f"{signals.decibels(solution.coef, x):.1f} dB"
    row(score, duration(seconds), f"{peak_megabytes(solve):.0f} MB")


def signal_times(seed: int) -> None:
    """The median time of a solve on its own, factorisation included, within the limits."""
    times: dict[str, list[float]] = {"vamp": [], "the LASSO's path": []}
    for kind, (size, _) in signals.SIZES.items():
        A, X = signals.sparse_signals(kind, size, 3, seed)
        for seconds, recover in zip(times.values(), (_vamp, signals.best_lasso), strict=True):
            seconds += [timed(partial(recover, A, x))[1] for x in X.T]
    header(*times)
    row(*(duration(np.median(seconds)) for seconds in times.values()))


def signal_kinds(seed: int) -> None:
    """Exact recoveries, with a new dictionary for every 10."""
    header("nonzeros", "k", "vamp", "LASSO", "aols")
    for kind, sizes in signals.SIZES.items():
        for size in sizes:
            problems = [signals.sparse_signals(kind, size, 10, 5 * seed + i) for i in range(5)]
            batches = ((get_solver("vamp").solve_many(A, A @ X), X) for A, X in problems)
            count = sum(signals.is_exact(found.coef.toarray(), X).sum() for found, X in batches)
            A, X = problems[0][0], problems[0][1][:, :5]
            lasso = np.array([signals.best_lasso(A, x) for x in X.T]).T
            aols = get_solver("aols").solve_many(A, A @ X, size).coef.toarray()
            others = (f"{signals.is_exact(coef, X).sum()}/5" for coef in (lasso, aols))
            row(kind, size, f"{count}/50", *others)


SUITES = {"real-signals": real_signals, "signal-times": signal_times, "signal-kinds": signal_kinds}
LONG = {"signal-kinds"}
