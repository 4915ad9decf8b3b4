"""What `vamp` recovers and what it costs. In every track, smaller is better."""

from typing import ClassVar

import numpy as np

import sparsegreedy

from .comparisons.harness import load
from .workloads import signals


class SparseKinds:
    params: ClassVar = [list(signals.SIZES), ["within the limit", "at the limit"]]
    param_names: ClassVar = ["nonzeros", "size"]
    timeout = 180

    def setup(self, kind: str, size: str) -> None:
        self.solver = sparsegreedy.get_solver("vamp")
        self.A, self.X = signals.sparse_signals(
            kind, signals.SIZES[kind][size == "at the limit"], 20
        )

    def time_solve(self, *_: str) -> None:
        self.solver.solve(self.A, self.A @ self.X[:, 0])

    def track_failure_rate(self, *_: str) -> float:
        coef = self.solver.solve_many(self.A, self.A @ self.X).coef.toarray()
        return 1 - float(signals.is_exact(coef, self.X).mean())


class RealSignals:
    params: ClassVar = [["ecg", "photograph"]]
    param_names: ClassVar = ["signal"]
    timeout = 180

    def setup(self, name: str) -> None:
        self.solver, self.A = sparsegreedy.get_solver("vamp"), signals.measurements()
        if name == "photograph":
            self.X = signals.photograph_blocks(signals.photograph(), 16)
        elif (data := load("ecg")) is not None:
            self.X = signals.ecg_windows(data["signal"])
        else:
            raise NotImplementedError  # asv skips it

    def time_solve_many(self, _: str) -> None:
        self.solver.solve_many(self.A, self.A @ self.X)

    def track_error_over_lasso_in_decibels(self, _: str) -> float:
        found = self.solver.solve_many(self.A, self.A @ self.X)
        lasso = [signals.decibels(signals.best_lasso(self.A, x), x) for x in self.X.T]
        ours = [signals.decibels(one.coef, x) for one, x in zip(found, self.X.T, strict=True)]
        return float(np.mean(lasso) - np.mean(ours))


class WholePhotograph:
    def setup(self) -> None:
        self.A, self.x = signals.scrambled_image(signals.whole_photograph())
        self.y = self.A @ self.x

    def _solve(self) -> signals.Array:
        return sparsegreedy.get_solver("vamp").solve(self.A, self.y, column_norms=3**-0.5).coef

    def time_solve(self) -> None:
        self._solve()

    def peakmem_solve(self) -> None:
        self._solve()

    def track_error_in_decibels(self) -> float:
        return -signals.decibels(self._solve(), self.x)
