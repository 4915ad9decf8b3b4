import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from ..._core import Selection, Solver, Status, register_solver
from ..._runtime.parallel import progress_bar
from ..._runtime.threads import cancellation, interruptibly, single_threaded_blas
from ..._runtime.validation import Array, check_count, check_flag, rounding_level
from .._shared.base import least_squares, unit_target
from .._swap import Swap
from .subsets import SubsetSearch

# A node costs about m r (r + 50) / 6 operations at rank r, so this is a minute's work or less.
_AUTO_WORK = 2 * 10**12
_AUTO_MAX_NODES = 2 * 10**7


@register_solver("bnb")
@dataclass(eq=False, repr=False)
class BranchAndBound(Solver):
    """Branch and bound: the best subset of a size with a proof, for up to about 60 columns.

    It starts from a subset found by `Swap`, and rules out all others by their bounds. The status is
    ``"optimal"`` once that is done. At `max_nodes` it is ``"max_iter"``, and the result is
    the best so far, which is no worse than `Swap`'s. ``n_iter`` counts the nodes.

    Once a subset meets the tolerance, the remaining nodes go to finding a smaller one that
    does. The status is then ``"tolerance"``.

    Parameters
    ----------
    max_nodes : int, "auto" or None, default "auto"
        The most nodes to visit; None is no limit. ``"auto"`` allows up to about a minute's
        work, judged by the shape of the problem, and a thousandth of that if there are so
        many more columns than rows that a proof is out of reach.
    progress : bool, default False
        Show the nodes visited, once a search has taken a second.

    References
    ----------
    Gatu and Kontoghiorghes, "Branch-and-Bound Algorithms for Computing the Best-Subset
    Regression Models", 2006.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sparsegreedy.solvers import BranchAndBound
    >>> X, y = load_diabetes(return_X_y=True)
    >>> solution = BranchAndBound().solve(X, y, 5)
    >>> sorted(solution.support.tolist()), str(solution.status)
    ([1, 2, 3, 6, 8], 'optimal')
    """

    max_nodes: int | str | None = "auto"
    progress: bool = False

    def _check_options(self) -> None:
        if isinstance(self.max_nodes, str):
            if self.max_nodes != "auto":
                raise ValueError(
                    f"max_nodes must be an integer, 'auto' or None, not {self.max_nodes!r}"
                )
        elif self.max_nodes is not None:
            check_count(self.max_nodes, "max_nodes")
        check_flag(self.progress, "progress")

    def select(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> Selection:
        problem = _Problem(A, *unit_target(y, tol))
        best = problem.start(n_nonzero_coefs)
        if not len(best):
            return Selection(best, 0, Status.EXHAUSTED)
        size = min(n_nonzero_coefs or problem.rank, problem.rank)
        is_met = problem.meets_tolerance
        max_nodes = self._count_nodes(problem, best)
        with _reporter(max_nodes, self.progress) as report:
            search, is_proven = SubsetSearch(problem.noise, report, cancellation()), True
            if not is_met(best):
                best, is_proven = problem.search(search, size, best, max_nodes)
            if not is_proven:
                rival = Swap().select(A, y, n_nonzero_coefs, tol).support
                best = min(rival, best, key=problem.residual_norm)
            while is_proven and len(best) > 1 and is_met(best):
                smaller, is_proven = problem.search(search, len(best) - 1, best, max_nodes)
                if smaller is best:
                    break
                best = smaller
        status = Status.OPTIMAL if len(best) == n_nonzero_coefs else Status.EXHAUSTED
        return Selection(best, search.n_nodes, status if is_proven else Status.MAX_ITER)

    def _count_nodes(self, problem: "_Problem", start: Array) -> int:
        if self.max_nodes != "auto":
            return min(int(self.max_nodes or sys.maxsize), sys.maxsize)
        rank, n_columns = problem.rank, problem.A.shape[1]
        count = min(_AUTO_WORK // (n_columns * rank * (rank + 50)) + 1, _AUTO_MAX_NODES)
        # The bounds say nothing until the columns beyond the rank are dropped, and little
        # until as many again are. Nor is a sparser exact fit likely to exist.
        n_dropped, n_fixed = min(2 * (n_columns - rank), n_columns - len(start)), len(start) - 1
        is_hopeless = math.comb(n_dropped + n_fixed, n_fixed) > count or (
            len(start) < rank < n_columns and problem.residual_norm(start) <= 4 * problem.noise
        )
        return count // 1000 + 1 if is_hopeless else count


class _Problem:
    """Unit columns and a unit target, with the triangular factor that the kernel searches."""

    def __init__(self, A: Array, y: Array, tol: float) -> None:
        self.A, self.y, self.tol, self.noise = A, y, tol, rounding_level(A.dtype) / 4
        factorise = partial(_factorise, A, y, self.noise)
        if A.size > 2**18:
            self.factor, self.order, self.floor = interruptibly(factorise)
        else:
            with single_threaded_blas():
                self.factor, self.order, self.floor = factorise()
        self.rank, self.places = len(self.factor), np.argsort(self.order)

    def start(self, bound: int | None) -> Array:
        """`Swap`'s subset without restarts, which cost more than most proofs."""
        swap = Swap(n_restarts=0)
        if len(self.y) <= 2 * self.rank:
            return swap.select(self.A, self.y, bound, self.tol).support
        # The factor, with a row for what it cannot fit, is the same problem in fewer rows.
        small = np.zeros((self.rank + 1, self.factor.shape[1]), self.A.dtype, "F")
        small[:-1], small[-1, -1] = self.factor, math.sqrt(self.floor)
        places = swap.select(small[:, :-1], small[:, -1], bound, self.tol).support
        return self._independent(places)

    def _independent(self, places: Array) -> Array:
        """The final fit has the last word on which columns are dependent."""
        return least_squares(self.A, self.y, self.order[places])[0].support

    def residual_norm(self, support: Array) -> float:
        return math.sqrt(self.floor + self._excess(support))

    def meets_tolerance(self, support: Array) -> bool:
        return self.residual_norm(support) <= self.tol

    def _excess(self, support: Array) -> float:
        """The residual sum of squares above `floor`."""
        if len(support) >= self.rank:
            return 0.0
        columns = self.factor[:, np.r_[self.places[support], -1]]
        return float(linalg.lapack.dgeqrf(columns)[0][len(support), -1] ** 2)

    def search(
        self, kernel: SubsetSearch, size: int, best: Array, max_nodes: int
    ) -> tuple[Array, bool]:
        """A subset of `size` in place of `best`, and whether the search was complete.

        It is the best one, or the first that meets the tolerance. If `best` meets that, then
        nothing less will do.
        """
        allowed = self.tol**2 - self.floor

        def to_beat(excess: float) -> float:
            norm = math.sqrt(self.floor + excess) - rounding_level(self.factor.dtype) / 4
            return 0.0 if excess <= allowed else max(max(norm, 0) ** 2 - self.floor, allowed)

        max_excess = allowed if self.meets_tolerance(best) else to_beat(self._excess(best))

        def offer(places: Array, excess: float) -> float:
            nonlocal best, max_excess
            if len(support := self._independent(places)) == size:
                best, max_excess = support, to_beat(excess)
            return max_excess

        is_complete = kernel.run(self.factor, min(size, self.rank), max_excess, offer, max_nodes)
        return best, is_complete


def _factorise(A: Array, y: Array, noise: float) -> tuple[Array, Array, float]:
    """[R | z] with a row for each rank, its order of columns, and the least sum of squares."""
    stacked = np.empty((len(y), A.shape[1] + 1), order="F")
    stacked[:, :-1], stacked[:, -1] = A, y
    if len(y) > stacked.shape[1]:
        stacked = linalg.qr(stacked, overwrite_a=True, mode="raw", check_finite=False)[1]
    basis, triangle, order = linalg.qr(stacked[:, :-1], pivoting=True, check_finite=False)
    z, rank = stacked[:, -1] @ basis, np.count_nonzero(np.abs(triangle.diagonal()) > noise)
    return np.c_[triangle[:rank], z[:rank]], order, float(z[rank:] @ z[rank:])


@contextmanager
def _reporter(max_nodes: int, shown: bool) -> Iterator[Callable[[int], None] | None]:
    """Yields a function that takes the count of nodes, or None."""
    n_shown = 0
    with progress_bar(0 if max_nodes == sys.maxsize else max_nodes, "node", shown, 1) as advance:

        def report(n_nodes: int) -> None:
            nonlocal n_shown
            advance(n_nodes - n_shown)
            n_shown = n_nodes

        yield report if shown else None
