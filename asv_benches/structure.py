"""Time, memory and accuracy with signs, sums, masks, groups and shared supports."""

from typing import ClassVar

import numpy as np

from sparsegreedy import get_solver

from .workloads import structure


class Masks:
    params: ClassVar = [["ols", "aols"]]
    param_names: ClassVar = ["solver"]

    def setup(self, _: str) -> None:
        self.A, self.Y, self.observed = structure.half_hidden()

    def time_solve_many(self, name: str) -> None:
        get_solver(name).solve_many(self.A, self.Y, 8, observed=self.observed)

    peakmem_solve_many = time_solve_many


class Unmixing:
    params: ClassVar = [["full fit", "aols"]]
    param_names: ClassVar = ["method"]

    def setup(self, method: str) -> None:
        self.A = structure.spectral_library()
        self.Y, self.shares = structure.mixed_pixels(self.A)
        self.solver, self.bound = (
            (get_solver("aols"), 3) if method == "aols" else (get_solver("ols"), None)
        )

    def time_solve_many(self, _: str) -> None:
        self.solver.solve_many(self.A, self.Y, self.bound, positive=True, sum_to=1)

    def track_decibels(self, _: str) -> float:
        batch = self.solver.solve_many(self.A, self.Y, self.bound, positive=True, sum_to=1)
        return structure.decibels(self.shares, batch.coef)


class OverlappingPeaks:
    params: ClassVar = [["eight", "all"]]
    param_names: ClassVar = ["target"]

    def setup(self, target: str) -> None:
        self.A, self.y = structure.overlapping_peaks(500, 1000, 0.01)[target]

    def time_solve(self, _: str) -> None:
        get_solver("ols").solve(self.A, self.y, positive=True)


class Together:
    def setup(self) -> None:
        self.A, self.Y, _ = structure.one_support(256, 1024, 64, 64, noise=0.01)

    def time_shared_support(self) -> None:
        get_solver("ols").solve_many(self.A, self.Y, 64, shared_support=True)

    def time_groups(self) -> None:
        labels = np.arange(1024) // 4
        get_solver("ols").solve_many(self.A, self.Y, column_groups=labels, n_nonzero_groups=8)


class Recovery:
    def track_positive(self) -> float:
        problems = (structure.non_negative(70, seed=seed) for seed in range(50))
        solve = get_solver("aols").solve
        return np.mean(
            [np.allclose(solve(A, y, 70, positive=True).coef, x) for A, y, x in problems]
        )

    def track_shared_support(self) -> float:
        problems = (structure.one_support(64, 256, 62, 32, seed=seed) for seed in range(50))
        solve_many = get_solver("aols").solve_many
        return np.mean(
            [
                set(solve_many(A, Y, 62, shared_support=True)[0].support) == set(support)
                for A, Y, support in problems
            ]
        )
