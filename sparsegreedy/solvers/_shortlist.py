import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._core import EngineSolver, Passes, Plan, Request, make_plan, register_solver
from .._core.features import INPUTS
from .._dictionary import Dictionary
from .._runtime.validation import check_count

# Up to this many columns a Gram matrix is small, and ranking all at each step is the faster way.
_SMALL = 4096
_N_CANDIDATES = 128
# The first pass takes two steps, as the residual turns most at first. Each later one takes this
# share of the steps so far on top of that, up to one step for each few candidates.
_FIRST_STEPS, _GROWTH, _CANDIDATES_PER_STEP = 2, 0.6, 10


@register_solver("shortlist")
@dataclass(eq=False, repr=False)
class Shortlist(EngineSolver):
    """Forward selection among shortlisted columns: the choice for a large dense dictionary.

    A pass ranks all columns by one rough product with the residual, and takes several exact
    `OLS` steps among the best. The search takes a quarter more columns than `n_nonzero_coefs`,
    and then drops those whose loss raises the residual least. On tables of embeddings it fits
    as well as `OMP` or better, in a small share of the time.

    With its defaults, on a sparse matrix, an operator or up to 4,096 columns, every step ranks
    all columns. Otherwise ``n_iter`` in the result counts passes.

    Parameters
    ----------
    n_passes : int, optional
        The most products with the whole dictionary. Fewer are faster, and fit less well. If they
        run out before the bound or the tolerance is met, the status is ``"max_iter"``. The
        default is as many as the search needs: about 6 for 32 nonzeros, and 9 for 64.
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
        n_columns, n_included = dictionary.shape[1], len(request.include)
        bound = request.n_nonzero_coefs
        size = None if bound is None else bound + (bound - n_included + 2) // 4
        larger = request._replace(n_nonzero_coefs=size)
        plan = make_plan(dictionary, larger, ols_rule=True, rounds=(1, None))
        plan = plan if bound is None else plan._replace(bound=min(bound, plan.bound))
        is_large = isinstance(dictionary.matrix, np.ndarray) and n_columns > _SMALL
        if self.n_passes is self.n_candidates is None and not is_large:
            return plan
        passes = _schedule(
            n_included, plan.max_size, bound is not None, self.n_passes, self.n_candidates
        )
        return plan._replace(passes=passes) if passes.n_candidates < n_columns else plan


@lru_cache(64)
def _schedule(
    first: int, last: int, is_bounded: bool, n_passes: int | None, n_candidates: int | None
) -> Passes:
    """The passes that take a support from the size `first` to `last`."""
    n_steps, most = max(last - first, 1), (n_candidates or _N_CANDIDATES) / _CANDIDATES_PER_STEP
    totals = [0.0]  # of the steps after each pass
    while totals[-1] < n_steps:
        totals.append(totals[-1] + max(1, min(_FIRST_STEPS + _GROWTH * totals[-1], most)))
    count = min(n_passes or len(totals) - 1, n_steps)
    places = np.arange(1.0, count + 1)
    if is_bounded:  # stretch the passes, or shorten them, to end together with the steps
        places *= np.interp(n_steps, totals, range(len(totals))) / count
    ends = np.rint(np.interp(places, range(len(totals)), totals))
    ends = np.minimum(np.maximum(ends, np.arange(1, count + 1)), n_steps)
    if n_candidates is None:
        longest = np.diff(ends, prepend=0).max() if n_passes else 0
        n_candidates = max(_N_CANDIDATES, math.ceil(_CANDIDATES_PER_STEP * longest))
    sizes = (*(first + int(end) for end in ends[:-1]), last)
    return Passes(int(n_candidates), sizes, n_passes is not None and n_passes <= n_steps)
