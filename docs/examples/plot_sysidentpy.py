"""
Faster FROLS in SysIdentPy
==========================

`SysIdentPy <https://sysidentpy.org>`_ chooses the terms of a NARMAX model by forward regression
orthogonal least squares (FROLS). That is the rule of our ``ols``, so replacing one method gives the
same terms and error reduction ratios in far less time.

This example needs ``pip install sysidentpy``.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
from sysidentpy.basis_function import Polynomial
from sysidentpy.model_structure_selection import FROLS
from sysidentpy.parameter_estimation import LeastSquares

import sparsegreedy

OLS = sparsegreedy.get_solver("ols")


class FastFROLS(FROLS):
    def run_mss_algorithm(self, psi, y, process_term_number):
        if self.alpha or self.err_tol is not None:  # a ridge penalty, or another stopping rule
            return super().run_mss_algorithm(psi, y, process_term_number)
        target = y[self.max_lag :, 0]
        terms = OLS.solve(psi, target, process_term_number, rtol=0).support
        if len(terms) < process_term_number == self.n_terms:  # the other terms depend on these
            self.n_terms = len(terms)
        # A term's ratio is the share of the target's energy along its orthogonalised column.
        triangle = np.linalg.qr(np.c_[psi[:, terms], target], mode="r")
        return triangle[: len(terms), -1] ** 2 / (target @ target), terms, psi[:, terms]


rng = np.random.default_rng(0)
x, y = rng.uniform(-1, 1, (4000, 1)), 0.02 * rng.normal(size=(4000, 1))
for k in range(3, len(y)):
    y[k] += 0.5 * y[k - 1] + 0.8 * x[k - 2] - 0.3 * x[k - 1] * y[k - 2] + 0.2 * x[k - 3] ** 3

# Lags up to 5 and degree 3 make 286 candidate terms. The BIC chooses how many are kept.
options = {"ylag": 5, "xlag": 5, "info_criteria": "bic", "basis_function": Polynomial(3)}
models = {}
for cls in FROLS, FastFROLS:
    start = time.perf_counter()
    models[cls.__name__] = model = cls(**options, estimator=LeastSquares()).fit(X=x, y=y)
    print(f"{cls.__name__}: terms {model.pivv} in {time.perf_counter() - start:.2f} s")

_, panel = plt.subplots(figsize=(6, 3.5), layout="constrained")
for (name, model), marker in zip(models.items(), "ox", strict=True):
    steps = np.arange(1, model.n_terms + 1)
    panel.semilogy(steps, model.err[: model.n_terms], marker, fillstyle="none", ms=9, label=name)
panel.set(xlabel="term, in the order chosen", ylabel="error reduction ratio", xticks=steps)
_ = panel.legend()
