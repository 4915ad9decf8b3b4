"""What the built-in solvers share."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from .. import _engine
from .._batch import BatchJob, Compiled, choose_route
from .._dictionary import Dictionary
from .._kernels import Plan
from .._solution import Solution
from .._solver import Selection, Solver
from .._threads import check_cancelled, interruptibly
from .._validation import Array, Request, check_choice, check_count, rounding_level


class DirectSolver(Solver):
    """Writes `_solve` on the compiled engine, and so takes any dictionary."""

    supports_complex = True
    _supports_implicit = True

    def select(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> Array:
        return self.solve(A, y, n_nonzero_coefs, rtol=0.0, atol=tol).support


class EngineSolver(DirectSolver):
    """One run of the engine, described by a plan."""

    @abstractmethod
    def _plan(self, dictionary: Dictionary, request: Request) -> Plan: ...

    def _solve(self, dictionary: Dictionary, y: Array, request: Request) -> Solution:
        return _engine.solve(dictionary, y, self._plan(dictionary, request), request.exclude)

    def _job(self, dictionary: Dictionary, request: Request, n_targets: int) -> BatchJob:
        plan = self._plan(dictionary, request)
        route = choose_route(dictionary, plan, n_targets)
        if route is None:
            return super()._job(dictionary, request, n_targets)
        return Compiled(dictionary, plan, request.exclude, n_targets, route)


class SearchSolver(Solver):
    """Writes `_search`: a `select` that also reports its iterations and status."""

    @abstractmethod
    def _search(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> Selection: ...

    def select(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> Array:
        return np.asarray(self._search(A, y, n_nonzero_coefs, tol).support, np.intp)


@dataclass(eq=False, repr=False)
class Rounds(Solver):
    """The options of the solvers that take several columns a round."""

    n_select: int = 3
    prune: str | None = "backward"

    def _check_options(self) -> None:
        check_count(self.n_select, "n_select")
        check_choice(self.prune, "prune", ("backward", "magnitude", None))

    @property
    def _nests(self) -> bool:
        return self.prune is None or self.n_select == 1


def unit_target(y: Array, tol: float) -> tuple[Array, float]:
    """Scale a target to unit length, and its tolerance with it."""
    length = float(linalg.norm(y))
    return y / length, tol / length


def largest(values: Array, count: int | None) -> Array:
    """Indices of the `count` entries of largest magnitude; ties go to the lowest index."""
    return np.argsort(-np.abs(values), kind="stable")[:count]


def unit_dictionary(A: Array) -> Dictionary:
    """The unit columns that a search is given, in the form that the engine takes."""
    return Dictionary(A if A.flags.forc else np.asfortranarray(A), np.ones(A.shape[1]), True)


def least_squares(A: Array, y: Array, columns: Array) -> tuple[Solution, Array]:
    """The fit on those of the unit `columns` that are independent, and its residual."""
    check_cancelled()
    fit = _engine.fit_columns(unit_dictionary(A), y, columns)
    return fit, y - A[:, fit.support] @ fit.coef[fit.support]


def orthonormal_rows(A: Array, y: Array) -> tuple[Array, Array, Array]:
    """Restate ``A @ x = y`` as ``rows @ x = target``, which always has a solution.

    Returns `rows`, `target` and the singular values that the rows were divided by.
    """
    svd = partial(np.linalg.svd, A.astype(float), full_matrices=False)
    left, values, rows = interruptibly(svd) if A.size > 2**18 else svd()
    rank = np.count_nonzero(values > rounding_level(A.dtype) / 4 * values[0])
    return rows[:rank], y @ left[:, :rank] / values[:rank], values[:rank]
