"""Time and fit of the best-subset searches."""

from typing import ClassVar

import sparsegreedy
from sparsegreedy.datasets import make_sparse_problem

from .workloads.solvers import regression
from .workloads.subsets import SHAPES, provable


class BestSubset:
    params: ClassVar = [["ols", "aols", "swap"]]
    param_names: ClassVar = ["solver"]

    def setup(self, name: str) -> None:
        self.solver, self.problem = sparsegreedy.get_solver(name), regression(500, 5000, 20)

    def time_solve(self, _: str) -> None:
        self.solver.solve(*self.problem, 20)

    def track_residual_norm(self, _: str) -> float:
        return self.solver.solve(*self.problem, 20).residual_norm


class HopelessSwap:
    """A signal that `swap` cannot recover, so that it makes all its restarts."""

    def setup(self) -> None:
        self.problem = make_sparse_problem(512, 1024, 180, values="sign", random_state=0)

    def time_solve(self) -> None:
        sparsegreedy.get_solver("swap").solve(self.problem.A, self.problem.y, 180)


class Proof:
    params: ClassVar = [list(SHAPES)]
    param_names: ClassVar = ["shape"]

    def setup(self, name: str) -> None:
        self.solver, self.problem = sparsegreedy.get_solver("bnb"), provable(name)

    def time_solve(self, _: str) -> None:
        self.solver.solve(*self.problem)

    def peakmem_solve(self, _: str) -> None:
        self.solver.solve(*self.problem)

    def track_nodes(self, _: str) -> int:
        return self.solver.solve(*self.problem).n_iter
