import os
import threading
import warnings
from dataclasses import dataclass

import numpy as np

from .._core import Selection, Solver, Status, fit_columns, register_solver
from .._dictionary import unit_dictionary
from .._runtime.validation import Array, check_real
from ._shared.base import largest, unit_target

# catch_warnings changes global state, so threads must take turns.
_quiet = threading.Lock()


def _free_lock() -> None:
    """In a forked child, the thread that may have held it is gone."""
    global _quiet
    _quiet = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_lock)


@register_solver("lasso")
@dataclass(eq=False, repr=False)
class Lasso(Solver):
    """The lasso, by scikit-learn's least-angle path: the convex baseline for noisy targets.

    The path is followed until the tolerance is met. The columns with the largest
    coefficients are kept, and refitted by least squares.

    Parameters
    ----------
    alpha : float, optional
        Where the path ends at the latest. As in scikit-learn, the objective is
        ``norm(y - A @ x) ** 2 / (2 * n) + alpha * abs(x).sum()``, here with the columns of
        ``A`` scaled to unit length. By default the path may run to 0, and the point on it
        whose ``n_nonzero_coefs`` largest columns fit best is chosen.
    """

    alpha: float | None = None

    def _check_options(self) -> None:
        if self.alpha is not None:
            check_real(self.alpha, "alpha")

    def select(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> Selection:
        A, y = A.astype(float, copy=False), y.astype(float)
        _, alpha = unit_target(y, self.alpha or 0.0)
        y, tol = unit_target(y, tol)
        bound, max_steps = n_nonzero_coefs or A.shape[1], 8 * min(A.shape) + 50
        if self.alpha is None:
            max_steps = min(max_steps, 20 * bound + 50)
        path = _path(A, y, alpha, max_steps)
        within = np.flatnonzero(np.linalg.norm(y - path @ A.T, axis=1) <= tol)
        path = path[: within[0] + 1] if within.size else path
        sizes, steps = np.count_nonzero(path, axis=1), [len(path) - 1]
        if self.alpha is None:
            reached = np.maximum.accumulate(sizes)
            steps += np.searchsorted(reached, bound * np.array([4, 2, 1.5, 1])).tolist()
        supports = [
            largest(path[step], min(sizes[step], bound))
            for step in dict.fromkeys(steps)
            if step < len(path)
        ]
        support = min(supports, key=lambda s: fit_columns(unit_dictionary(A), y, s).residual_norm)
        if self.alpha is None and not within.size and A.shape[1] <= min(len(y), bound):
            # The path ends at least squares, which it misses by skipping collinear columns.
            support = np.r_[support, np.flatnonzero(y @ A)]
        is_cut_short = len(path) > max_steps and n_nonzero_coefs is None
        return Selection(
            support, len(path) - 1, Status.MAX_ITER if is_cut_short else Status.CONVERGED
        )


def _path(A: Array, y: Array, alpha: float, max_steps: int) -> Array:
    """The coefficients at each knot, a row each, for a target of unit length."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lars_path

    # lars_path stops within 1e-7 of alpha, whatever the scale; this makes that 1e-12.
    scale = 1e5 * len(y)
    # It also stops, or goes astray, where two columns tie. Lengths that differ by parts in ten
    # million break every tie, and an exact fit stays exact.
    lengths = 1 - 1e-7 * np.sort(np.random.default_rng(0).random(A.shape[1]))
    A = A * lengths
    with _quiet, warnings.catch_warnings():
        # It warns when it skips a dependent column or reaches rounding level.
        warnings.simplefilter("ignore", ConvergenceWarning)
        path = lars_path(A, y * scale, alpha_min=alpha * scale, max_iter=max_steps, method="lasso")
    return path[2].T * lengths / scale
