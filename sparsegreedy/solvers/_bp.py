import numpy as np
from scipy import linalg

from .._core import Selection, Solver, register_solver
from .._runtime.threads import interruptibly
from .._runtime.validation import Array
from ._shared.base import largest, orthonormal_rows, unit_target


@register_solver("bp")
class BasisPursuit(Solver):
    """Basis pursuit, by scipy's linear programming: the convex baseline for exact targets.

    It minimises ``abs(x).sum()`` over unit columns, subject to ``A @ x`` being the best fit
    to ``y``. The columns with the largest coefficients are kept, and refitted by least
    squares. For noisy targets, choose `Lasso`.
    """

    def select(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> Selection:
        from scipy.optimize import linprog

        rows, target, _ = orthonormal_rows(A, unit_target(y, tol)[0])
        if len(rows) == A.shape[1] or not target.any():  # there is nothing to minimise
            coef, n_iter = target @ rows, 0
        else:
            result = interruptibly(
                lambda: linprog(
                    np.ones(2 * A.shape[1]),  # x = positive part - negative part
                    A_eq=np.hstack([rows, -rows]),
                    b_eq=target * (1e3 / linalg.norm(target)),  # its tolerances are absolute
                    method="highs-ipm",
                    options={"presolve": False},
                ),
                daemon=True,
            )
            if not result.success:
                raise RuntimeError(f"basis pursuit failed: {result.message}; try 'lasso'")
            coef, n_iter = np.subtract(*result.x.reshape(2, -1)), result.nit
        return Selection(largest(coef, int(np.count_nonzero(coef)))[:n_nonzero_coefs], n_iter)
