"""CoSaMP and subspace pursuit: grow a support of fixed size, fit, and cut it back."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._core import Selection, Solver, Status, register_solver
from .._runtime.threads import single_threaded_blas
from .._runtime.validation import Array, check_count
from ._shared.base import largest, least_squares, unit_target

_PATIENCE = 5  # iterations without a better fit


@dataclass(eq=False, repr=False)
class _GrowAndCut(Solver):
    max_iter: int = 100

    supports = frozenset({"complex"})
    _growth: ClassVar[int]  # new columns an iteration, as a multiple of the size
    _refits: ClassVar[bool]  # whether the cut support is fitted again

    def _check_options(self) -> None:
        check_count(self.max_iter, "max_iter")

    def select(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> Selection:
        y, tol = unit_target(y, tol)
        max_size = min(n_nonzero_coefs or len(y), *A.shape)
        # These methods must know the sparsity, so without it ever larger ones are tried.
        size, n_iter = max_size if n_nonzero_coefs else 1, 0
        tried: list[Array] = []
        with single_threaded_blas():
            while True:
                selection = self._iterate(A, y, size, tol)
                n_iter += selection.n_iter
                tried.append(selection.support)
                if size == len(y) and not n_nonzero_coefs:
                    # Any columns would do, so those that stood out at the smaller sizes go first.
                    support = least_squares(A, y, np.concatenate(tried))[0].support
                    return Selection(support, n_iter, selection.status)
                if selection.status is Status.TOLERANCE or size == max_size:
                    return Selection(selection.support, n_iter, selection.status)
                size = min(size + 1 + size // 2, max_size)

    def _iterate(self, A: Array, y: Array, size: int, tol: float) -> Selection:
        support = best = np.empty(0, np.intp)
        residual, least, improved_at = y, np.inf, 0
        for iteration in range(1, self.max_iter + 1):
            # A fit on nearly n columns only amplifies noise, so the merged set is capped.
            room = max(4 * len(y) // 5, size + 1) - len(support)
            matches = np.abs(residual.conj() @ A)
            matches[support] = 0
            merged = np.r_[support, largest(matches, min(self._growth * size, room))]
            fit, _ = least_squares(A, y, merged)
            support = fit.support[np.sort(largest(fit.coef[fit.support], size))]
            refit, residual = least_squares(A, y, support)
            if not self._refits:
                residual = y - A[:, support] @ fit.coef[support]
            if refit.residual_norm <= tol:
                return Selection(support, iteration, Status.TOLERANCE)
            if refit.residual_norm < least * (1 - 1e-6):
                best, least, improved_at = support, refit.residual_norm, iteration
            if iteration - improved_at >= _PATIENCE:
                return Selection(best, iteration)
        return Selection(best, self.max_iter, Status.MAX_ITER)


@register_solver("cosamp")
class CoSaMP(_GrowAndCut):
    """Compressive sampling matching pursuit: a baseline for a known sparsity k.

    An iteration adds the 2k columns that match the residual best, fits, and keeps the k
    largest coefficients. Without ``n_nonzero_coefs``, k grows until the tolerance is met.

    Parameters
    ----------
    max_iter : int, default 100
        The most iterations for one k. Five in a row without a better fit also end it.
    """

    _growth, _refits = 2, False


@register_solver("sp")
class SubspacePursuit(_GrowAndCut):
    """Subspace pursuit: a baseline like `CoSaMP` that adds k columns and refits after the cut.

    Parameters
    ----------
    max_iter : int, default 100
        As in `CoSaMP`.
    """

    _growth, _refits = 1, True
