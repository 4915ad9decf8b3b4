"""Time, memory and failure rates of the solvers."""

from typing import ClassVar

import numpy as np

import sparsegreedy
from sparsegreedy.datasets import make_dct_dictionary, make_sparse_problem, make_sparse_signal
from sparsegreedy.experiments import run_recovery

from .workloads.solvers import (
    WORKLOADS,
    Workload,
    one_at_a_time,
    photograph_patches,
    real_and_complex,
    subsampled_dct,
)

NAMES = [name for name in sparsegreedy.list_solvers() if name != "mmp"]  # an alias


class Workloads:
    params: ClassVar = [list(WORKLOADS), ["float64", "float32"], ["F", "C"]]
    param_names: ClassVar = ["workload", "dtype", "order"]

    def setup(self, name: str, dtype: str, order: str) -> None:
        arrays = (np.asarray(array, dtype, order) for array in WORKLOADS[name].make())
        self.call = WORKLOADS[name].call(*arrays)

    def time_solve(self, *_: str) -> None:
        self.call()

    def peakmem_solve(self, *_: str) -> None:
        self.call()


class EachSolver:
    params: ClassVar = [NAMES]
    param_names: ClassVar = ["solver"]

    def setup(self, name: str) -> None:
        self.solver = sparsegreedy.get_solver(name)
        self.A, self.y, _ = make_sparse_problem(256, 512, 60, random_state=0)

    def time_solve(self, _: str) -> None:
        self.solver.solve(self.A, self.y, 60)

    def peakmem_solve(self, _: str) -> None:
        self.solver.solve(self.A, self.y, 60)


class Recovery:
    """Failure rates, so that a loss of accuracy shows as a regression."""

    params: ClassVar = [NAMES, [30, 50, 70], [0.0, 10.0]]
    param_names: ClassVar = ["solver", "n_nonzero_coefs", "shift"]
    unit = "share of trials"

    def track_failure_rate(self, name: str, size: int, shift: float) -> float:
        setting = {"n_rows": 128, "n_columns": 256, "n_nonzero_coefs": size, "shift": shift}
        records = run_recovery([name], [setting], 40, n_jobs=1, progress=False)
        return 1 - float(np.mean([record["exact"] for record in records]))


class Noise:
    def setup(self) -> None:
        self.A, self.Y = Workload(256, 1024, 30, 100).make()
        self.solver = sparsegreedy.get_solver("aols")

    def time_stop_at_the_noise(self) -> None:
        self.solver.solve_many(self.A, self.Y)

    def time_ridge(self) -> None:
        self.solver.solve_many(self.A, self.Y, 30, ridge=0.01)

    def track_residual_over_ols_on_patches(self) -> float:
        A, Y = make_dct_dictionary(8, 16), photograph_patches(20_000).T
        solvers = self.solver, sparsegreedy.get_solver("ols")
        own, by_ols = (solver.solve_many(A, Y, 8).residual_norm.mean() for solver in solvers)
        return float(own / by_ols)


class Prepared:
    def setup(self) -> None:
        self.call = one_at_a_time()["prepared"]

    def time_300_solves(self) -> None:
        self.call()


class Complex:
    params: ClassVar = [["patches", "blocks"]]
    param_names: ClassVar = ["workload"]

    def setup(self, name: str) -> None:
        self.call = real_and_complex(name)["complex64"]

    def time_solve(self, _: str) -> None:
        self.call()


class Operator:
    params: ClassVar = [[None, 0.5]]
    param_names: ClassVar = ["column_norms"]

    def setup(self, _: object) -> None:
        self.A = subsampled_dct(8192, 32768)
        self.y = self.A @ make_sparse_signal(32768, 150, random_state=0)

    def time_solve(self, norms: float | None) -> None:
        sparsegreedy.get_solver("ols").solve(self.A, self.y, 150, column_norms=norms)

    def peakmem_solve(self, norms: float | None) -> None:
        self.time_solve(norms)
