from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._core import (
    BoundSolver,
    Request,
    Selection,
    Solution,
    Solver,
    Status,
    fit_columns,
    register_solver,
)
from ..._dictionary import unit_dictionary
from ..._runtime.threads import single_threaded_blas
from ..._runtime.validation import Array, check_count, rounding_level
from .._aols import AOLS
from .._ols import OLS
from .search import ExchangeSearch

# Passes over a matrix that leaves the cache take half the time in single precision. That has
# digits enough to propose columns, unless the residual is this small a share of the target.
_FLOAT32_BYTES = 2**22
_FLOAT32_RESIDUAL = 1e-3


@register_solver("swap")
@dataclass(eq=False, repr=False)
class Swap(Solver):
    """Best-subset search by exchanging columns: the choice among hundreds or thousands.

    From each of several starts, it makes the exchange of one chosen column for another
    that lowers the residual most, until none does. The starts are forward selection,
    `AOLS`, and forward selection from a random part of the best support so far. The
    residual is never above that of `OLS`. When a tolerance ends that, this takes its size
    and makes no restarts. `BranchAndBound` can prove a subset the best.

    Parameters
    ----------
    n_restarts : int, default 20
        The number of restarts. Each makes from two to ten random starts, as long as they
        help, and fewer for a large support.
    random_state : int or None, default 0
        The seed of the random starts. With None they differ from one solve to the next.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sparsegreedy.solvers import OLS, Swap
    >>> X, y = load_diabetes(return_X_y=True)
    >>> Swap().solve(X, y, 5).residual_norm < OLS().solve(X, y, 5).residual_norm
    True
    """

    n_restarts: int = 20
    random_state: int | None = 0

    def _check_options(self) -> None:
        check_count(self.n_restarts, "n_restarts", 0)
        if self.random_state is not None:
            check_count(self.random_state, "random_state", 0)

    def select(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> Selection:
        fit = _solve(OLS(), A, y, Request(n_nonzero_coefs, 0.0, tol))
        size, length = len(fit.support), float(linalg.norm(y))
        exact, is_met = rounding_level(y.dtype) * length, fit.status is Status.TOLERANCE
        # A fit on as many columns as there are rows is exact, but a sparser one may exist.
        if size in (0, A.shape[1]) or (fit.residual_norm <= exact and size < len(y)):
            return _selection(A, y, fit, tol, 0)

        # Columns may be dropped to the tolerance, but not at the cost of a worse fit.
        request = Request(size, 0.0, min(tol, exact) if is_met else tol)
        goal, rounded = request.atol / length, A
        if A.nbytes > _FLOAT32_BYTES and fit.residual_norm > _FLOAT32_RESIDUAL * length:
            rounded = A.astype(np.float32, copy=False)
        rough = Request(size, 0.0 if rounded is A else rounding_level(rounded.dtype), goal)
        support = _solve(AOLS(), rounded, (y / length).astype(rounded.dtype), rough).support
        found = fit_columns(unit_dictionary(A), y, support, request)
        search = ExchangeSearch(A, rounded, y / length, max(goal, exact / length))
        if found.status is not Status.TOLERANCE:
            is_new = len(found.support) == size and set(found.support) != set(fit.support)
            starts = [fit.support, found.support] if is_new else [fit.support]
            with single_threaded_blas():
                support = search.run(starts, 0 if is_met else self.n_restarts, self.random_state)
            found = fit_columns(unit_dictionary(A), y, support, request)
        is_sparser = len(found.support) < size and found.status is Status.TOLERANCE
        if is_sparser or found.residual_norm < fit.residual_norm - exact / 4:
            fit = found
        return _selection(A, y, fit, tol, search.n_improvements)


def _solve(solver: Solver, A: Array, y: Array, request: Request) -> Solution:
    return BoundSolver(solver, unit_dictionary(A), y.dtype).solve(y, request)


def _selection(A: Array, y: Array, fit: Solution, tol: float, n_iter: int) -> Selection:
    """With coefficients only if a refit would drop columns to the tolerance, and so fit worse."""
    coef = None
    if fit.residual_norm <= tol:
        refit = fit_columns(unit_dictionary(A), y, fit.support, Request(None, 0.0, tol))
        coef = fit.coef[fit.support] if len(refit.support) < len(fit.support) else None
    return Selection(fit.support, n_iter, Status.EXHAUSTED, coef)
