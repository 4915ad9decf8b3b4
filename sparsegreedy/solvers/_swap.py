from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._core import (
    BoundSolver,
    Request,
    Selection,
    Solver,
    Status,
    fit_columns,
    register_solver,
)
from .._dictionary import unit_dictionary
from .._runtime.threads import check_cancelled, single_threaded_blas
from .._runtime.validation import Array, check_count, rounding_level
from ._aols import AOLS
from ._base import unit_target
from ._ols import OLS


@register_solver("swap")
@dataclass(eq=False, repr=False)
class Swap(Solver):
    """Best-subset search by exchanging columns: the choice for the best regression of a size.

    From each of several starts, it makes the exchange of one chosen column for another
    that lowers the residual most, until none does. The starts are forward selection,
    `AOLS`, and forward selection from a random part of the best support so far. The
    residual is never above that of `OLS`, whose size it takes when a tolerance ends that.

    Parameters
    ----------
    n_restarts : int, default 20
        The number of random starts.
    random_state : int, default 0
        Their seed.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sparsegreedy.solvers import OLS, Swap
    >>> X, y = load_diabetes(return_X_y=True)
    >>> Swap().solve(X, y, 5).residual_norm < OLS().solve(X, y, 5).residual_norm
    True
    """

    n_restarts: int = 20
    random_state: int = 0

    def _check_options(self) -> None:
        check_count(self.n_restarts, "n_restarts", 0)
        check_count(self.random_state, "random_state", 0)

    def select(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> Selection:
        forward = OLS().solve(A, y, n_nonzero_coefs, rtol=0.0, atol=tol)
        size, noise = len(forward.support), rounding_level(y.dtype) / 4 * float(linalg.norm(y))
        # Columns may be dropped to the tolerance, but not at the cost of a worse fit.
        least = min(tol, max(forward.residual_norm, 4 * noise))
        with single_threaded_blas():
            best = self._search(A, y, size, least)
        found = fit_columns(unit_dictionary(A), y, best.support, Request(size, 0.0, least))
        is_sparser = len(found.support) < size and found.status is Status.TOLERANCE
        fit = (
            found if is_sparser or found.residual_norm < forward.residual_norm - noise else forward
        )
        pruned = fit_columns(unit_dictionary(A), y, fit.support, Request(size, 0.0, tol))
        coef = fit.coef[fit.support] if len(pruned.support) < len(fit.support) else None
        return Selection(fit.support, best.n_iter, forward.status, coef)

    def _search(self, A: Array, y: Array, n_nonzero_coefs: int, tol: float) -> Selection:
        y, tol = unit_target(y, tol)
        best, least, n_exchanges = np.empty(0, np.intp), np.inf, 0
        seen: set[frozenset[int]] = set()
        rng, dictionary = np.random.default_rng(self.random_state), unit_dictionary(A)
        request = Request(n_nonzero_coefs, 0.0, tol)
        for start in range(2 + self.n_restarts):
            if start >= 2:
                request = _restart(request, best, A.shape[1], rng)
            starter = BoundSolver(AOLS() if start == 1 else OLS(), dictionary, y.dtype)
            support = starter.solve(y, request).support
            for step, (columns, residual_norm) in enumerate(_descend(A, y, support)):
                if frozenset(columns) in seen:  # and so has all that follows
                    break
                seen.add(frozenset(columns))
                n_exchanges += step > 0
                if residual_norm < least - rounding_level(A.dtype) / 4:
                    best, least = columns, residual_norm
                if least <= tol:
                    return Selection(best, n_exchanges)
            if len(best) in (0, A.shape[1]):
                break
        return Selection(best, n_exchanges)


def _restart(request: Request, best: Array, n_columns: int, rng: np.random.Generator) -> Request:
    """Keep a random part of `best`, bar the rest, and force one stranger in."""
    kept, barred = np.split(rng.permutation(best), [rng.integers(len(best))])
    stranger = rng.choice(np.delete(np.arange(n_columns), best))
    barred = barred[: n_columns - len(best)]  # leaves enough to choose from
    return request._replace(include=(*kept.tolist(), int(stranger)), exclude=tuple(barred.tolist()))


def _descend(A: Array, y: Array, support: Array) -> Iterator[tuple[Array, float]]:
    """Yield `support` and its residual norm, then the same after each best exchange."""
    noise = rounding_level(A.dtype) / 4
    basis, triangle, residual = _factor(A, y, support)
    yield support, float(linalg.norm(residual))
    overlaps, c = basis.T @ A, residual @ A  # W = Qᵀ A and c = Aᵀ r
    while 0 < len(support) < A.shape[1]:
        check_cancelled()
        # Without column i the span loses one unit direction u_i = Q duals[i]. That adds
        # zeta_i u_i to r, so c_j gains zeta_i V_ij and d_j gains V_ij², with V_ij = u_i·a_j.
        duals = linalg.solve_triangular(triangle, np.eye(len(support), dtype=A.dtype))
        duals /= np.linalg.norm(duals, axis=1, keepdims=True)
        zeta, V = duals @ (y @ basis), duals @ overlaps
        d = np.maximum(1 - np.einsum("ij,ij->j", overlaps, overlaps), 0) + noise
        d[support] = np.inf
        gains = np.square(c + zeta[:, None] * V)
        gains /= np.square(V, out=V) + d
        i = int(np.argmax(gains.max(axis=1) - zeta**2))
        j = int(np.argmax(gains[i]))

        # The scores only propose; a fresh QR decides.
        proposal = np.r_[np.delete(support, i), j]
        new_basis, triangle, new_residual = _factor(A, y, proposal)
        new_norm = float(linalg.norm(new_residual))
        if abs(triangle[-1, -1]) <= noise or new_norm >= linalg.norm(residual) - noise:
            return
        yield proposal, new_norm
        # All but the last new direction lie in the old span, so one pass over A will do.
        last, c = np.stack([new_basis[:, -1], new_residual]) @ A
        overlaps = np.vstack([new_basis[:, :-1].T @ basis @ overlaps, last])
        support, basis, residual = proposal, new_basis, new_residual


def _factor(A: Array, y: Array, support: Array) -> tuple[Array, Array, Array]:
    basis, triangle = np.linalg.qr(A[:, support])
    return basis, triangle, y - basis @ (y @ basis)
