"""The solvers, settings and trial counts behind each figure, quick and full."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._core import Solver
from ..solvers import AOLS, GOMP, MOLS, OMP, Lasso, Swap
from ._runner import Record, RecoveryTrials, Trials, label_solvers
from ._summary import scaled_sparsity

NOISE_MARGIN = 20  # the paper's t in Figure 3
# At full size these baselines take seconds a problem, and make one trial in so many.
STRIDES = dict.fromkeys(["MMP-BF", "LASSO", "MOLS L=3", "A*OMP", "Viterbi"], 5) | {"SSC-BP": 4}


class Study(NamedTuple):
    kind: type[Trials]
    contenders: dict[str, Any]
    settings: list[Record]
    n_trials: int
    weight: float = 1.0  # its claim on a limited time, beside other studies


# Takes whether to run at full size, and further solvers by label.
Planner = Callable[[bool, dict[str, Solver]], Study]


def _setting(n: Any, m: int, k: Any, shift: float = 0.0, noise: float = 0.0) -> Record:
    sizes = {"n_rows": round(n), "n_columns": m, "n_nonzero_coefs": round(k)}
    return sizes | {"shift": shift, "values": "sign" if noise else "normal", "noise": noise}


def _recovery(solvers: dict[str, Any], settings: list[Record], n_trials: int) -> Study:
    distinct = {tuple(setting.values()): setting for setting in settings}  # rounding makes twins
    return Study(RecoveryTrials, label_solvers(solvers), list(distinct.values()), n_trials)


def sample_complexity(full: bool, extra: dict[str, Solver]) -> Study:
    sizes = range(5, 51 if full else 31, 5)
    factors = (0.8, 1.1, 1.4, 1.6, 1.8, 2.0, 2.2, 2.4, 2.7, 3.0, 3.5)
    settings = [_setting(f * scaled_sparsity(1024, k), 1024, k) for k in sizes for f in factors]
    return _recovery({"AOLS L=1": AOLS(1)} | extra, settings, 1000 if full else 200)


def _bounds(full: bool, extra: dict[str, Solver], noise: float, max_rows: int) -> Study:
    rows = [*np.geomspace(20, 320, 13), *np.geomspace(640, max_rows, 3)]
    settings = [_setting(n, 1024, k, noise=noise) for k in (5, 10, 15) for n in rows]
    return _recovery({"AOLS L=1": AOLS(1)} | extra, settings, 1000 if full else 100)


def noiseless_bound(full: bool, extra: dict[str, Solver]) -> Study:
    return _bounds(full, extra, 0.0, 2560)


def noisy_bound(full: bool, extra: dict[str, Solver]) -> Study:
    # Nonzeros of ±1 are then at least 1 + δ + t times the noise, whatever δ is.
    return _bounds(full, extra, 1 / (2 + NOISE_MARGIN), 6000)


def _hybrid_settings(full: bool, shifts: tuple[float, ...], max_size: int) -> list[Record]:
    """The quick size is a quarter of the paper's in each of n, m and k."""
    n = 512 if full else 128
    sizes = np.arange(100, max_size + 1, 25) * n / 512
    return [_setting(n, 2 * n, k, shift) for shift in shifts for k in sizes]


def comparison(full: bool, extra: dict[str, Solver]) -> Study:
    """MOLS is left out, since it chooses the same columns as AOLS."""
    solvers: dict[str, Any] = {f"AOLS L={count}": AOLS(count, "magnitude") for count in (1, 3, 5)}
    solvers |= {"OMP": OMP(), "MMP-BF": "mmp-bf", "MMP-DF": "mmp-df", "LASSO": Lasso()}
    settings = _hybrid_settings(full, (0.0, 0.1, 1.0, 10.0), 300)
    return _recovery(solvers | extra, settings, 100 if full else 20)._replace(weight=8.0)


def running_times(full: bool, extra: dict[str, Solver]) -> Study:
    study = comparison(full, {"MOLS L=3": MOLS(3, "magnitude")} | extra)
    return study._replace(n_trials=20 if full else 5, weight=3.0)


def further_solvers(full: bool, extra: dict[str, Solver]) -> Study:
    solvers: dict[str, Any] = {"AOLS L=3": AOLS(3, "magnitude")}
    solvers |= {"vamp": "vamp", "reweighted": "reweighted", "swap": Swap(n_restarts=0)}
    solvers |= {"GOMP": GOMP(3, "magnitude"), "A*OMP": "astar", "Viterbi": "viterbi"}
    settings = _hybrid_settings(full, (0.0, 10.0), 350)
    return _recovery(solvers | extra, settings, 100 if full else 20)._replace(weight=6.0)


def phase_transition(full: bool, extra: dict[str, Solver]) -> Study:
    m, count = (512, 20) if full else (200, 10)
    shares = (np.arange(count) + 0.5) / count
    settings = [_setting(a * m, m, max(1, b * round(a * m))) for a in shares for b in shares]
    solvers = {"OMP": OMP(), "AOLS L=3": AOLS(), "reweighted": "reweighted"}
    return _recovery(solvers | extra, settings, 20 if full else 10)
