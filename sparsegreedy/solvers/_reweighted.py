from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.special import expit, logit

from .._core import Request, Selection, Solution, Solver, Status, fit_columns, register_solver
from .._dictionary import unit_dictionary
from .._runtime.threads import single_threaded_blas
from .._runtime.validation import Array, check_count, rounding_level
from ._aols import AOLS
from ._shared.base import unit_target
from ._shared.propagation import TINY, Whitened, complete, factorise, propagate

_DAMPING = 0.1
# Near its limit the iteration settles on a wrong fixed point. To shake it loose, a few
# columns at a time, drawn by their probability, are taken on trust for a while.
_SETTLING_STEPS = 60
_TRUSTED_SHARE, _TRUSTED_STEPS, _TRUSTED_LOG_ODDS = 0.06, 30, 6.0


@register_solver("reweighted")
@dataclass(eq=False, repr=False)
class Reweighted(Solver):
    """AOLS started from reweighted least squares: the choice for the hardest recoveries.

    It returns the result of `AOLS` at once if that is sparse and meets the tolerance.
    Otherwise expectation propagation, a reweighting with a sparse Gaussian prior, finds
    the likely columns, and AOLS completes and prunes them. The result is never worse
    than that of `AOLS`. For a noisy target, pass the norm of the noise as ``atol``.

    Parameters
    ----------
    max_iter : int, optional
        The most reweighting steps, each two products with the dictionary. The default is
        ``min(n, m) ** 2 / 50``, kept between 100 and 10,000. More steps recover more.

    Examples
    --------
    >>> from sparsegreedy.datasets import make_sparse_problem
    >>> from sparsegreedy.solvers import AOLS, Reweighted
    >>> A, y, _ = make_sparse_problem(200, 400, 110, random_state=0)
    >>> AOLS().solve(A, y).is_sparse, len(Reweighted().solve(A, y).support)
    (False, 110)
    """

    max_iter: int | None = None

    def _check_options(self) -> None:
        if self.max_iter is not None:
            check_count(self.max_iter, "max_iter")

    def select(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> Selection:
        greedy = AOLS().solve(A, y, n_nonzero_coefs, rtol=0.0, atol=tol)
        if not _is_recovered(greedy, y, 0.9 if n_nonzero_coefs else 0.5):
            found = self._search(A, y, n_nonzero_coefs, tol)
            request = Request(n_nonzero_coefs, 0.0, tol)
            fit = fit_columns(unit_dictionary(A), y, found.support, request)
            # On the same columns, only rounding would choose between the two.
            if set(fit.support) != set(greedy.support) and _merit(fit) < _merit(greedy):
                return found
        return Selection(greedy.support, greedy.n_iter, greedy.status)

    def _search(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> Selection:
        y, tol = unit_target(y, tol)
        max_iter = self.max_iter or int(np.clip(min(A.shape) ** 2 // 50, 100, 10_000))
        found: list[Solution] = []
        with single_threaded_blas():
            factors = factorise(A)
            system = Whitened(factors, y, tol**2 / len(y))
            prior = _SpikeAndSlab(
                n_nonzero_coefs, len(system.rows), system.variance, factors.scales
            )
            beliefs = propagate(system, prior, np.zeros(A.shape[1]), _DAMPING)
            best = tried = next(beliefs)
            for step in range(1, max_iter + 1):
                best = min(best, next(beliefs), key=lambda belief: belief.misfit)
                if best.misfit < tried.misfit / 100 or step == max_iter or step % 500 == 60:
                    if best is not tried or not found:
                        found.append(_complete(A, y, best.score, n_nonzero_coefs, tol))
                    tried = best
                    if _is_recovered(found[-1], y, 0.7):
                        return Selection(found[-1].support, step)
        return Selection(min(found, key=_merit).support, max_iter, Status.MAX_ITER)


class _SpikeAndSlab:
    """Each coefficient is zero, or with probability `density` normal. Scores are the log odds."""

    def __init__(self, size: int | None, rank: int, variance: float, scales: Array) -> None:
        self.size, self.rank, self.scales = size, rank, scales
        self.density = np.clip((size or rank / 2) / len(scales), 1e-9, 0.9)
        self.spread = variance / self.density / np.mean(scales**2)  # the variance of a nonzero
        self.trust, self.step, self.rng = np.zeros(len(scales)), 0, np.random.default_rng(0)

    def denoise(self, view: Array, blur: float) -> tuple[Array, float, Array]:
        self.step += 1
        slab = self.spread * self.scales**2
        shrink = 1 / (1 + blur / slab)
        log_odds = logit(self.density) + (shrink * view**2 / blur - np.log1p(slab / blur)) / 2
        chance = expit(log_odds + self.trust)
        mean, square = chance * shrink * view, chance * shrink * (blur + shrink * view**2)
        if self.step <= _SETTLING_STEPS:
            self.spread = max(square.sum() / (chance @ self.scales**2), TINY)
        else:
            redrawn = np.flatnonzero(self.rng.random(len(view)) < 1 / _TRUSTED_STEPS)
            trusted = self.rng.random(len(redrawn)) < _TRUSTED_SHARE * chance[redrawn]
            self.trust[redrawn] = _TRUSTED_LOG_ODDS * trusted
        if self.size is None:
            self.density = np.clip(chance.mean(), 1e-9, 0.7 * self.rank / len(view))
        return mean, np.mean(square - mean**2), log_odds


def _complete(A: Array, y: Array, log_odds: Array, bound: int | None, tol: float) -> Solution:
    count = min(bound or int(expit(log_odds).sum()), *A.shape)
    likely = np.argsort(-log_odds, kind="stable")[: count - count // 10]
    return complete(A, y, likely, count, bound, tol)


def _is_recovered(solution: Solution, y: Array, share: float) -> bool:
    """Whether it meets the tolerance with no more columns than that `share` of the rows.

    An exact fit is no chance even with nearly as many columns as rows.
    """
    if solution.status is not Status.TOLERANCE:
        return False
    size = len(solution.support)
    is_exact = solution.residual_norm <= rounding_level(y.dtype) * linalg.norm(y)
    return size <= (0.9 if is_exact else share) * len(y)


def _merit(solution: Solution) -> tuple[float, float]:
    """Smaller is better: the fewest columns that meet the tolerance, else the best fit."""
    size = len(solution.support) if solution.status is Status.TOLERANCE else np.inf
    return size, solution.residual_norm
