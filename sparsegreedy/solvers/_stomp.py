from dataclasses import dataclass

import numpy as np

from .._core import Selection, Solver, Status, register_solver
from .._runtime.threads import single_threaded_blas
from .._runtime.validation import Array, check_count, check_real
from ._shared.base import largest, least_squares, unit_target


@register_solver("stomp")
@dataclass(eq=False, repr=False)
class StOMP(Solver):
    """Stagewise OMP: a baseline that takes every column that stands out from the noise.

    A stage adds the columns whose correlation with the residual exceeds
    ``threshold * norm(r) / sqrt(n)``. If none does, it adds the best one, unless
    ``n_nonzero_coefs`` are held already. A surplus is pruned backward, as in `AOLS`.

    Parameters
    ----------
    threshold : float, default 2.5
        In standard deviations of the noise; usually between 2 and 3.
    max_iter : int, optional
        The most stages.
    """

    threshold: float = 2.5
    max_iter: int | None = None

    supports = frozenset({"complex"})

    def _check_options(self) -> None:
        check_real(self.threshold, "threshold", ends="()")
        if self.max_iter is not None:
            check_count(self.max_iter, "max_iter")

    def select(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> Selection:
        y, tol = unit_target(y, tol)
        support, residual = np.empty(0, np.intp), y
        max_iter = self.max_iter or min(A.shape) + 1
        with single_threaded_blas():
            for stage in range(max_iter):
                length = np.linalg.norm(residual)
                matches = np.abs(residual.conj() @ A)
                matches[support] = 0
                count = np.count_nonzero(matches > self.threshold * length / np.sqrt(len(y)))
                if length <= tol or (count == 0 and len(support) >= (n_nonzero_coefs or np.inf)):
                    return Selection(support, stage)
                columns = np.r_[support, largest(matches, max(int(count), 1))]
                fit, residual = least_squares(A, y, columns)
                if len(fit.support) == len(support):
                    return Selection(support, stage, Status.EXHAUSTED)
                support = fit.support
        return Selection(support, max_iter, Status.MAX_ITER)
