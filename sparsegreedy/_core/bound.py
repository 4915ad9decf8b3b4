"""A solver with its dictionary: the one interface through which the estimators solve."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._dictionary import as_dictionary, implicit_kind
from .._runtime.validation import Array, as_finite, check_rows
from . import routes, structure
from .batch import BatchJob, Compiled, OneByOne, solve_targets
from .engine import run_plan
from .features import has_feature, require_feature
from .reduction import Reduction
from .request import Request, check_request
from .selection import run_select
from .solution import BatchSolution, Solution

if TYPE_CHECKING:
    from .solver import Solver


class BoundSolver:
    """Checks `A` once, for any number of solves. `A` may be a `Dictionary` already.

    Naming the only target, `y`, saves a pass over a large matrix.
    """

    def __init__(
        self,
        solver: "Solver",
        A: Any,
        target_dtype: np.dtype[Any],
        column_norms: Any = None,
        y: Array | None = None,
    ) -> None:
        solver._check_options()
        if kind := implicit_kind(A):
            require_feature(solver, kind)
        self.solver, self.dictionary = solver, as_dictionary(A, target_dtype, column_norms, y)
        if self.dictionary.dtype.kind == "c":
            require_feature(solver, "complex")
        self._reduced: dict[object, Reduction] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_reduced": {}}

    @property
    def nests(self) -> bool:
        """Whether the support for each bound is a prefix of that for a larger bound."""
        return self.solver._nests

    def request(self, n_nonzero_coefs: int | None = None, **options: Any) -> Request:
        """Check the options of `Solver.solve_many` against this dictionary."""
        n_columns, dtype = self.dictionary.shape[1], self.dictionary.dtype
        return check_request(n_columns, dtype, n_nonzero_coefs, **options)

    def solve(self, y: Array, request: Request) -> Solution:
        """`y` holds numbers, and has the shape (n,)."""
        dictionary = self.dictionary
        check_rows(y.shape, "y", dictionary.shape[0])
        if request.is_structured:
            return structure.solve(self.solver, dictionary.exact(), y, request)
        probed, products = dictionary.probe or (None, None)
        target, plan = as_finite(y, "y", dictionary.dtype), self.solver._plan(dictionary, request)
        if plan is None:
            return run_select(self.solver, dictionary, self._reduction(request), target, request)
        products = products if probed is y else None
        return run_plan(dictionary, target, plan, request.exclude, products)

    def solve_many(
        self,
        Y: Any,
        request: Request,
        *,
        own: Array | None = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> BatchSolution:
        """`Y` is an array or a sparse matrix of shape (n, n_targets).

        Target t is column ``own[t]`` of the dictionary and may not use it, unless that is -1.
        """
        check_rows(Y.shape, "Y", self.dictionary.shape[0])
        if request.is_structured:
            dictionary = self.dictionary.exact()
            return structure.solve_many(self.solver, dictionary, Y, request, n_jobs, progress)
        job = self._job(request, Y.shape[1], own is not None)
        return solve_targets(job, Y, own, n_jobs, progress)

    def _job(self, request: Request, n_targets: int, are_own: bool) -> BatchJob:
        plan = self.solver._plan(self.dictionary, request)
        route = routes.for_many(self.dictionary, plan, n_targets, are_own)
        if plan is not None and (n_targets > 1 or route.name != "one by one"):
            self.dictionary = self.dictionary.exact()  # once, and not in part for each target
        if plan is None or route.name == "one by one":
            return OneByOne(self.solve, self.dictionary, request, route)
        return Compiled(self.dictionary, plan, request.exclude, route)

    def _reduction(self, request: Request) -> Reduction:
        """The last one is kept, so `select` gets the same A for every target of a batch."""
        key = request.include, request.exclude
        if (reduction := self._reduced.get(key)) is None:
            merge_twins = not has_feature(self.solver, "twins")
            made = Reduction(self.dictionary, request, merge_twins)
            # Threads that have made one at the same time all use the first.
            reduction = self._reduced.setdefault(key, made)
            self._reduced = {key: reduction}
        return reduction
