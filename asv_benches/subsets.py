"""Time and fit of the best-subset searches."""

from typing import ClassVar

import sparsegreedy

from .workloads.solvers import regression


class BestSubset:
    params: ClassVar = [["ols", "aols", "swap"]]
    param_names: ClassVar = ["solver"]

    def setup(self, name: str) -> None:
        self.solver, self.problem = sparsegreedy.get_solver(name), regression(500, 5000, 20)

    def time_solve(self, _: str) -> None:
        self.solver.solve(*self.problem, 20)

    def track_residual_norm(self, _: str) -> float:
        return self.solver.solve(*self.problem, 20).residual_norm
