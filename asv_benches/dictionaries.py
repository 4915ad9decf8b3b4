"""Time, memory and residuals on real dictionaries."""

from typing import ClassVar

import numpy as np

from .workloads.dictionaries import TASKS


class RealDictionaries:
    params: ClassVar = [list(TASKS)]
    param_names: ClassVar = ["task"]
    timeout = 900  # the first run downloads the models

    def setup(self, name: str) -> None:
        self.A, self.Y = TASKS[name].make(0)
        self.call = TASKS[name].call(self.A, self.Y)

    def time_solve(self, _: str) -> None:
        self.call()

    def peakmem_solve(self, _: str) -> None:
        self.call()

    def track_relative_residual(self, _: str) -> float:
        residuals = self.Y - (self.A @ self.call()).reshape(self.Y.shape)
        return float(np.linalg.norm(residuals) / np.linalg.norm(self.Y))

    track_relative_residual.unit = "share of the targets' norm"
