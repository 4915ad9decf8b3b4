"""Runs a solver that writes `select`, and turns its choice into a solution."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._dictionary import Dictionary
from .._engine import fit_columns
from .._problem import Request, Solution, Status
from .._runtime.validation import (
    Array,
    as_finite,
    as_numbers,
    check_choice,
    check_count,
    check_indices,
    rounding_level,
)
from .._tables import from_tensor
from .features import Algorithm
from .reduction import Reduction


class Selection(np.ndarray):
    """The columns that `Solver.select` has chosen, with its own account of the search.

    It is an array of the indices, so it serves wherever a plain one does.

    Parameters
    ----------
    support : array-like of int
        Indices into ``A``, in the order chosen.
    n_iter : int, optional
        The iterations that the search ran. The default is one for each column.
    status : str, default "converged"
        Why it ended: one of the statuses of `Solution`. Whether the tolerance was met or
        the bound reached is judged from the fit, whatever is said here.
    coef : array-like of shape (len(support),), optional
        Coefficients for ``A[:, support]``. They are kept, in the caller's units, where
        otherwise the columns are fitted by least squares and pruned.

    Examples
    --------
    >>> from sparsegreedy import Selection
    >>> Selection([0, 4], n_iter=7)
    Selection([0, 4], n_iter=7, status='converged')
    """

    # What a slice or a copy has.
    n_iter: int = 0
    status: Status = Status.CONVERGED
    coef: Array | None = None
    # False for a solver whose "tolerance" promises more than a small residual.
    _may_claim_tolerance: bool = True

    def __new__(
        cls,
        support: ArrayLike,
        n_iter: int | None = None,
        status: str = "converged",
        coef: ArrayLike | None = None,
    ) -> Self:
        listed = sorted(support) if isinstance(support, set | frozenset) else support
        indices = np.atleast_1d(from_tensor(listed, "support"))
        self = (indices if indices.size else np.empty(0, np.intp)).view(cls)
        check_choice(status, "status", [member.value for member in Status])
        self.n_iter = self.size if n_iter is None else check_count(n_iter, "n_iter", 0)
        self.status = Status(status)
        if coef is not None:
            self.coef = as_numbers(coef, "coef")
            if self.coef.shape != self.shape:
                raise ValueError(f"coef has shape {self.coef.shape}, but support has {self.shape}")
        return self

    @property
    def support(self) -> Array:
        """The indices as a plain array."""
        return np.asarray(self)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]  # arithmetic on the indices is no selection

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.support, self.n_iter, self.status, self.coef)

    def __repr__(self) -> str:
        return f"Selection({self.tolist()}, n_iter={self.n_iter}, status='{self.status}')"


def run_select(
    solver: Algorithm, dictionary: Dictionary, reduction: Reduction, y: Array, request: Request
) -> Solution:
    if not np.isfinite(length := float(linalg.norm(y))):
        raise ValueError(f"y has a norm too large for {y.dtype}; rescale it")
    tol = max(request.atol, request.rtol * length)
    remainder, columns, bound = reduction.project(y), reduction.columns, request.n_nonzero_coefs
    n_free = None if bound is None else bound - len(reduction.included)
    selection = Selection([], 0, Status.EXHAUSTED)
    if columns.size and n_free != 0 and linalg.norm(remainder) > tol:
        chosen = solver.select(reduction.A, remainder, n_free, tol)
        chosen = [] if chosen is None else chosen
        selection = chosen if isinstance(chosen, Selection) else Selection(chosen)
    name = f"the result of {type(solver).__name__}.select"
    picks = np.array(check_indices(selection.support, name, len(columns)), np.intp)
    uncut = request._replace(stops_at_noise=False)
    if selection.coef is None:
        solution = fit_columns(dictionary, y, columns[picks], uncut)
    else:
        coef = _check_coef(selection.coef, len(picks), n_free, name, y.dtype)
        picks, weights = picks[coef != 0], (coef / reduction.lengths[picks])[coef != 0]
        uncut = uncut._replace(rtol=0.0, atol=tol)
        solution = _keep_coef(dictionary, y, columns[picks], weights, uncut)
    is_full = len(solution.support) >= min(len(y), len(reduction.included) + len(columns))
    status = _judge(solution.status, selection.status, is_full and selection.coef is None)
    if status is Status.TOLERANCE and not selection._may_claim_tolerance:
        status = Status.N_NONZERO_COEFS if len(solution.support) == bound else selection.status
    solution = replace(solution, n_iter=selection.n_iter, status=status)
    return cut_back(dictionary, y, solution, request) if selection.coef is None else solution


def cut_back(dictionary: Dictionary, y: Array, found: Solution, request: Request) -> Solution:
    """The stop at the noise, after a search that the engine has not run.

    A short support stands if the search has ended by a rule of its own.
    """
    if not request.stops_at_noise:
        return found
    is_short = 2 * len(found.support) <= min(len(y), request.rank)
    is_close = found.residual_norm <= 2 * request.rtol * linalg.norm(y)
    if is_short and not is_close and found.status is not Status.EXHAUSTED:
        return found
    chosen = [j for j in found.support.tolist() if j not in request.include]
    cut = fit_columns(dictionary, y, chosen, request)
    return replace(cut, n_iter=found.n_iter) if cut.status is Status.NOISE else found


def _check_coef(coef: Array, size: int, bound: int | None, name: str, dtype: Any) -> Array:
    if len(coef) != size:
        raise ValueError(f"{name} has coefficients for the same column twice")
    if bound is not None and np.count_nonzero(coef) > bound:
        raise ValueError(f"{name} has more nonzero coefficients than n_nonzero_coefs={bound}")
    if coef.dtype.kind == "c" and dtype.kind != "c":
        raise TypeError(f"{name} has complex coefficients for a real problem")
    return as_finite(coef, name, dtype)


def _keep_coef(
    dictionary: Dictionary, y: Array, columns: Array, weights: Array, request: Request
) -> Solution:
    """Give the unit `columns` these weights, and fit the included ones to what is left."""
    rest = (y - dictionary.combine(columns, weights)).astype(y.dtype)
    fit, norms = fit_columns(dictionary, rest, (), request), dictionary.norms[columns]
    with np.errstate(all="ignore"):
        fit.coef[columns] = weights / norms
        lost = np.abs(fit.coef[columns] * norms - weights)
    if not (lost <= rounding_level(y.dtype) * (np.abs(weights) + linalg.norm(y))).all():
        raise ValueError(
            f"the solution is too large or too small for {y.dtype}; rescale the matrix or y"
        )
    support, status = np.r_[fit.support, columns], fit.status
    if status is not Status.TOLERANCE and len(support) == request.n_nonzero_coefs:
        status = Status.N_NONZERO_COEFS
    return replace(fit, support=support, status=status)


def _judge(of_fit: Status, of_search: Status, is_full: bool) -> Status:
    """The fit knows of the tolerance and the bound, and the search knows why else it ended."""
    if of_fit is Status.TOLERANCE:
        return of_fit
    if of_search is Status.OPTIMAL or (of_search is Status.MAX_ITER and not is_full):
        return of_search
    if of_fit is Status.N_NONZERO_COEFS or is_full:
        return of_fit
    return of_search if of_search is Status.EXHAUSTED else Status.CONVERGED
