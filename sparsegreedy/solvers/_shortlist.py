import sys
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg

from .._core import EngineSolver, Passes, Plan, Request, make_plan, register_solver
from .._core.features import INPUTS
from .._dictionary import Dictionary
from .._runtime.threads import single_threaded_blas
from .._runtime.validation import check_count
from ._omp import OMP

# Up to this many columns a Gram matrix is small, and ranking all at each step is the faster way.
_SMALL = 4096
_N_CANDIDATES = 128
# The first pass takes two steps, as the residual turns most at first. Each later one takes this
# share of the steps so far on top of that.
_FIRST_STEPS, _GROWTH = 2, 0.6
# A step uses up some of the list, and turns the residual the more, the fewer rows are left to fit.
# With longer passes than these allow, the fits on tables of embeddings fall behind those of OMP.
_CANDIDATES_PER_STEP, _ROWS_PER_STEP = 10, 42
# Tables of embeddings have a `_spread` of 0.7 or more. Lists were seen to fail at up to 0.42.
_LEAST_SPREAD = 0.55
_N_HELD_OUT, _MAX_SPANNING = 32, 256


@register_solver("shortlist")
@dataclass(eq=False, repr=False)
class Shortlist(EngineSolver):
    """Forward selection among shortlisted columns: the choice for a large dense dictionary.

    A pass ranks all columns by one rough product with the residual, and takes several exact
    `OLS` steps among the best. The search takes a quarter more columns than `n_nonzero_coefs`,
    and then drops those whose loss raises the residual least. On tables of embeddings it fits
    as well as `OMP` or better, in a small share of the time.

    Where a few columns nearly span the others, as in tight clusters, a list may hold only
    lookalikes. With its defaults it then runs exact `OMP` too, and keeps the better fit.

    With its defaults, on a sparse matrix, an operator or up to 4,096 columns, every step ranks
    all columns. Otherwise ``n_iter`` in the result counts passes.

    Parameters
    ----------
    n_passes : int, optional
        The most products with the whole dictionary. Fewer are faster, and fit less well. If they
        run out before the bound or the tolerance is met, the status is ``"max_iter"``. The
        default is as many as the search needs: about 7 for 32 nonzeros, and 10 for 64.
    n_candidates : int, optional
        The columns that a pass shortlists. The default is 128, or with `n_passes` ten for each
        step of a pass if that is more.

    Examples
    --------
    >>> from sparsegreedy.datasets import make_sparse_problem
    >>> from sparsegreedy.solvers import Shortlist
    >>> problem = make_sparse_problem(256, 20_000, 12, random_state=0)
    >>> set(Shortlist().solve(problem.A, problem.y, 12).support) == set(problem.support)
    True
    """

    n_passes: int | None = None
    n_candidates: int | None = None

    supports = frozenset({*INPUTS, "positive"})

    def _check_options(self) -> None:
        for name, value in ("n_passes", self.n_passes), ("n_candidates", self.n_candidates):
            if value is not None:
                check_count(value, name)

    def _plan(self, dictionary: Dictionary, request: Request) -> Plan:
        (n_rows, n_columns), n_included = dictionary.shape, len(request.include)
        bound = request.n_nonzero_coefs
        size = None if bound is None else bound + (bound - n_included + 2) // 4
        larger = request._replace(n_nonzero_coefs=size)
        plan = make_plan(dictionary, larger, ols_rule=True, rounds=(1, None))
        plan = plan if bound is None else plan._replace(bound=min(bound, plan.bound))
        is_large = isinstance(dictionary.matrix, np.ndarray) and n_columns > _SMALL
        if self.n_passes is self.n_candidates is None and not is_large:
            return plan
        n_steps = max(plan.max_size - n_included, 1)
        n_candidates = self.n_candidates or _N_CANDIDATES
        n_free = n_rows - n_included
        totals = _schedule(n_steps, n_free, n_candidates, self.n_passes, bound is not None)
        if self.n_passes and not self.n_candidates:
            longest = int(np.diff(totals, prepend=0).max())
            n_candidates = max(n_candidates, _CANDIDATES_PER_STEP * longest)
        if n_candidates >= n_columns:
            return plan
        if request.positive and size != plan.max_size:
            # An included column holds a place even at zero, so the places may outnumber the rows.
            plan = plan._replace(max_size=min(plan.max_size + n_included, size or sys.maxsize))
        ends = *(n_included + total for total in totals[:-1]), plan.max_size
        return plan._replace(passes=Passes(int(n_candidates), ends, len(ends) == self.n_passes))

    def _rival(self, dictionary: Dictionary, request: Request) -> OMP | None:
        is_default = self.n_passes is self.n_candidates is None
        if not (is_default and isinstance(dictionary.matrix, np.ndarray)) or request.stops_at_noise:
            return None
        bound = request.n_nonzero_coefs if request.bounds is None else int(request.bounds.max())
        count = _MAX_SPANNING if bound is None else min(5 * bound // 2 + 8, _MAX_SPANNING)
        if 10 * len(request.exclude) > dictionary.shape[1]:
            spread = _spread(dictionary, count, request.exclude)
        else:  # a few excluded columns do not matter
            spread = dictionary.kept(("spread", count), lambda: _spread(dictionary, count, ()))
        return OMP() if spread < _LEAST_SPREAD else None


def _spread(dictionary: Dictionary, count: int, exclude: tuple[int, ...]) -> float:
    """The share of a typical column that lies outside the span of `count` others.

    It is scaled to be 1 for independent columns, also if they share one direction.
    """
    n_rows = dictionary.shape[0]
    usable = np.setdiff1d(np.flatnonzero(dictionary.norms), exclude, assume_unique=True)
    count = min(count, n_rows // 2, len(usable) - _N_HELD_OUT)
    if count < 1:
        return 1.0
    sample = np.random.default_rng(0).choice(usable, count + _N_HELD_OUT, replace=False)
    with single_threaded_blas():
        (triangle,) = linalg.qr(dictionary.columns(sample), mode="r", check_finite=False)
        shared = linalg.svdvals(triangle[:_N_HELD_OUT, :_N_HELD_OUT])[0] ** 2 / _N_HELD_OUT
    outside = np.square(np.abs(triangle[count:, count:])).sum() / _N_HELD_OUT
    return float(outside / (1 - count / n_rows) / max(1 - shared, 1e-12))


@lru_cache(64)
def _schedule(
    n_steps: int, n_rows: int, n_candidates: int, n_passes: int | None, is_bounded: bool
) -> tuple[int, ...]:
    """The steps taken by the end of each pass."""
    totals = [0.0]
    while totals[-1] < n_steps:
        longest = min(n_candidates / _CANDIDATES_PER_STEP, (n_rows - totals[-1]) / _ROWS_PER_STEP)
        totals.append(totals[-1] + max(1, min(_FIRST_STEPS + _GROWTH * totals[-1], longest)))
    passes = np.arange(1, min(n_passes or len(totals) - 1, n_steps) + 1)
    # All are stretched or shortened alike, so that the last ends at the bound.
    stretch = np.interp(n_steps, totals, range(len(totals))) / len(passes) if is_bounded else 1
    ends = np.rint(np.interp(stretch * passes, range(len(totals)), totals))
    return tuple(np.clip(ends, passes, n_steps).astype(int).tolist())
