"""
A plugin in twenty lines
========================

Hard thresholding pursuit becomes a solver by one method, and then runs beside the
built-in ones under its name.
"""

import matplotlib.pyplot as plt
import numpy as np

import sparsegreedy
from sparsegreedy.experiments import run_recovery


@sparsegreedy.register_solver("htp")
class HardThresholdingPursuit(sparsegreedy.Solver):
    def __init__(self, max_iter=30):
        self.max_iter = max_iter

    def select(self, A, y, n_nonzero_coefs, tol):
        x = np.zeros(A.shape[1])
        for _ in range(self.max_iter):
            support = np.argsort(-abs(x + (y - A @ x) @ A))[: n_nonzero_coefs or len(y) // 3]
            x[:] = 0
            x[support] = np.linalg.lstsq(A[:, support], y, rcond=None)[0]
            if np.linalg.norm(y - A @ x) <= tol:
                break
        return support


sizes = range(10, 45, 5)
settings = [{"n_rows": 64, "n_columns": 128, "n_nonzero_coefs": size} for size in sizes]
_, panel = plt.subplots(figsize=(6, 3.5), layout="constrained")
for name in ("omp", "htp", "aols", "reweighted"):
    records = run_recovery([name], settings, 40, n_jobs=1, progress=False)
    rates = [np.mean([r["exact"] for r in records if r["n_nonzero_coefs"] == k]) for k in sizes]
    panel.plot(sizes, rates, marker="o", label=name)
panel.set(xlabel="nonzeros, from 64 measurements", ylabel="exact recovery rate")
_ = panel.legend()
