from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import gammaln

from ..._core import Selection, Solution, Solver, Status, register_solver
from ..._runtime.threads import check_cancelled, single_threaded_blas
from ..._runtime.validation import Array, check_count
from .._aols import AOLS
from .._shared.base import largest, least_squares, unit_target
from .._shared.propagation import Factors, complete
from .inference import CLEAR_SCORE, Inference, Run
from .systems import analyse

_MIN_RANK = 16  # fewer measurements are too few to learn a prior from
_SMALL_ENTRIES = 2**19  # an operator of up to 4 MB is cheaper and more robust as a matrix
_GREEDY_ENTRIES = 2**20  # of the columns of a larger one, AOLS may store this many


@register_solver("vamp")
@dataclass(eq=False, repr=False)
class VAMP(Solver):
    """Message passing with a prior that it estimates: the choice for real signals.

    Vector approximate message passing, with the prior (a spike at zero and a few
    Gaussians) and the noise learned from the target. It suits signals that are only nearly
    sparse, and nonzeros of few sizes or of one sign, measured by a random matrix or operator.

    If it finds a sparse fit that meets the tolerance, or if ``n_nonzero_coefs`` is given,
    the result is least squares on a support. **Otherwise the result is dense**: ``coef`` is
    the posterior mean, and ``support`` lists all its nonzeros, the clearest first. The
    status is ``"tolerance"`` only for a fit with too few columns to be luck.

    Parameters
    ----------
    max_iter : int, optional
        The most steps in all. By default each of a few priors runs until it settles, and a
        sparse signal that is still not found gets up to ``8 * n`` steps more.
    use_order : bool, default True
        Whether large coefficients may be expected next to large ones, where the target shows
        that they are. That suits the DCT and wavelets. If False, the result does not depend
        on the order of the columns.

    References
    ----------
    Rangan, Schniter and Fletcher, "Vector Approximate Message Passing", 2019.

    Examples
    --------
    >>> import numpy as np
    >>> from sparsegreedy.datasets import make_gaussian_dictionary
    >>> A = make_gaussian_dictionary(200, 400, random_state=0)
    >>> VAMP().solve(A, A[:, :140].sum(axis=1)).support.size
    140
    >>> decaying = np.arange(1, 401) ** -1.0
    >>> solution = VAMP().solve(A, A @ decaying)
    >>> solution.support.size, solution.support[:3], str(solution.status)
    (400, array([0, 1, 2]), 'converged')
    """

    supports = frozenset({"sparse", "operator"})

    max_iter: int | None = None
    use_order: bool = True

    def _check_options(self) -> None:
        if self.max_iter is not None:
            check_count(self.max_iter, "max_iter")
        if not isinstance(self.use_order, bool | np.bool_):
            raise TypeError(f"use_order must be True or False, not {self.use_order!r}")

    def select(self, A: Any, y: Array, n_nonzero_coefs: int | None, tol: float) -> Selection:
        owner, bound, length = A, n_nonzero_coefs, float(linalg.norm(y))
        y, tol = unit_target(y, tol)
        if A.shape[0] * A.shape[1] <= _SMALL_ENTRIES or min(A.shape) < _MIN_RANK:
            A = _as_matrix(A)
        shape, greedy = A.shape, None
        if isinstance(A, np.ndarray):
            found = AOLS().solve(A, y, bound, rtol=0.0, atol=tol)
            greedy, as_found = _Fit.of(found), Selection(found.support, found.n_iter, found.status)
            if greedy.is_answer(shape, tol) and not _spans(A, greedy):
                return as_found
            if min(shape) < _MIN_RANK:
                return _unproven(as_found, np.linalg.matrix_rank(A), shape[1])
        with single_threaded_blas():
            analysis = analyse(A, owner)
            if isinstance(analysis, Factors) and len(analysis.values) < shape[1]:
                shape = analysis.rows.shape  # dependent rows say nothing new
                if shape[0] < _MIN_RANK:
                    return _unproven(as_found, *shape)
            inference = Inference(A, analysis, y.astype(float), tol, self.max_iter)
            for run in inference.runs(self.use_order):
                fit = _fit_clear_columns(A, y, inference, run, shape, bound, tol)
                if fit is not None and fit.is_answer(shape, tol):
                    return fit.selection(A, length, inference.n_iter, Status.CONVERGED)
            best, n_iter = inference.best, inference.n_iter
            if greedy is None and (fit := _try_greedy(A, y, bound, tol)) is not None:
                return fit.selection(A, length, n_iter, Status.CONVERGED)
            status = Status.CONVERGED if inference.has_converged else Status.MAX_ITER
            order = largest(inference.score(best), None if bound is None else min(bound, len(y)))
            if bound is not None:
                fit = _fit(A, y, order)
                if greedy is not None and greedy.residual_norm < fit.residual_norm:
                    # A greedy fit has the smaller residual by luck too, and is then further from x.
                    is_sound = greedy.residual_norm <= tol or greedy.is_beyond_chance(shape)
                    fit = greedy if is_sound or not best.is_settled else fit
                return _unproven(fit.selection(A, length, n_iter, status), *shape)
        is_determined = shape[0] >= shape[1] and not best.gauge.is_noisy
        if is_determined and greedy is not None and greedy.residual_norm <= tol:
            return as_found
        mean = inference.mean
        if linalg.norm(y - (image := A @ mean)) > 1:  # it went astray, and fits worse than zero
            mean, status = mean * (image @ y / (image @ image)), Status.MAX_ITER
        return _unproven(Selection(order, n_iter, status, length * mean[order]), *shape)


def _unproven(selection: Selection, rank: int, n_columns: int) -> Selection:
    """Keep a fit that may be luck from the status "tolerance", which here means recovery.

    It is no luck if the columns are independent, or if it takes at most half of the rank.
    """
    if rank < n_columns and 2 * len(selection) > rank:
        selection._may_claim_tolerance = False
        if selection.status is Status.TOLERANCE:
            selection.status = Status.EXHAUSTED
    return selection


class _Fit(NamedTuple):
    """Least squares on a support, for a target of unit length."""

    support: Array
    coef: Array
    residual_norm: float

    @classmethod
    def of(cls, solution: Solution) -> "_Fit":
        return cls(solution.support, solution.coef[solution.support], solution.residual_norm)

    def is_answer(self, shape: tuple[int, ...], tol: float) -> bool:
        return self.residual_norm <= tol and self.is_beyond_chance(shape)

    def is_beyond_chance(self, shape: tuple[int, ...]) -> bool:
        """Whether none of all the supports of this size would fit so well by luck."""
        (n_rows, n_columns), size = shape, len(self.support)
        if not 0 < size < n_rows:
            return False
        log_supports = gammaln(n_columns + 1) - gammaln(size + 1) - gammaln(n_columns - size + 1)
        typical = min(float(np.median(abs(self.coef))), size**-0.5)  # more means that they cancel
        noise = self.residual_norm / np.sqrt(n_rows - size)
        # Columns that are picked from noise have about three times its size.
        return bool(typical > 3 * noise * np.exp(min(log_supports / (n_rows - size), 700)))

    def selection(self, A: Any, length: float, n_iter: int, status: Status) -> Selection:
        # A refit would store an operator's chosen columns, of which there may be very many.
        coef = None if isinstance(A, np.ndarray) else length * self.coef
        return Selection(self.support, n_iter, status, coef)


def _spans(A: Array, fit: _Fit) -> bool:
    """Whether its columns span all the others, and so would fit any signal."""
    if len(fit.support) == A.shape[1]:
        return False
    anything = A @ (np.random.default_rng(0).standard_normal(len(A)).astype(A.dtype) @ A)
    left = least_squares(A, anything, fit.support)[0].residual_norm
    return bool(left <= np.finfo(A.dtype).eps ** 0.5 * linalg.norm(anything))


def _try_greedy(A: Any, y: Array, bound: int | None, tol: float) -> _Fit | None:
    """A short run of AOLS, which copes with an operator that is far from random."""
    size = min(_GREEDY_ENTRIES // len(y), len(y) // 4)
    if size < 64:
        return None
    fit = _Fit.of(AOLS(prune=None).solve(A, y, size, rtol=0.0, atol=tol))
    return fit if fit.is_answer(A.shape, tol) and len(fit.support) <= (bound or size) else None


def _fit_clear_columns(
    A: Any,
    y: Array,
    inference: Inference,
    run: Run,
    shape: tuple[int, ...],
    bound: int | None,
    tol: float,
) -> _Fit | None:
    """A fit from the columns that stand out, or None if it has no hope of the tolerance."""
    score, misfit = inference.score(run), run.misfit * inference.length**2
    count = min(int(np.count_nonzero(score > CLEAR_SCORE)), *shape)
    if isinstance(A, np.ndarray):
        return _Fit.of(complete(A, y, largest(score, count), count, bound, tol))
    if not 0 < count < len(y) or misfit * len(y) > 100 * tol**2 + 1e-6:
        return None
    fit = _fit(A, y, largest(score, min(count, bound or count)))
    is_needed = abs(fit.coef) > tol / np.sqrt(count)
    return fit if is_needed.all() or not is_needed.any() else _fit(A, y, fit.support[is_needed])


def _fit(A: Any, y: Array, columns: Array) -> _Fit:
    if isinstance(A, np.ndarray):
        return _Fit.of(least_squares(A, y, columns)[0])
    from scipy.sparse.linalg import LinearOperator, lsqr

    def multiply(coef: Array) -> Array:
        check_cancelled()
        return A.matvec(np.bincount(columns, coef, A.shape[1]))

    shape, eps = (len(y), len(columns)), np.finfo(y.dtype).eps
    chosen = LinearOperator(shape, multiply, lambda r: A.rmatvec(r)[columns], dtype=float)
    coef = lsqr(chosen, y.astype(float), atol=eps, btol=eps, conlim=0, iter_lim=1000)[0]
    return _Fit(columns, coef, float(linalg.norm(y - multiply(coef))))


def _as_matrix(A: Any) -> Array:
    if isinstance(A, np.ndarray):
        return A
    if A.shape[0] < A.shape[1]:
        return np.array([A.rmatvec(row) for row in np.eye(A.shape[0], dtype=A.dtype)])
    return np.array([A.matvec(column) for column in np.eye(A.shape[1], dtype=A.dtype)]).T
