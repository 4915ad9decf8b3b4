"""A solver with its dictionary: the one interface through which the estimators solve."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._dictionary import Cache, as_dictionary, drop_rows, implicit_kind, without_rows
from .._engine import Setup, Targets, run_as_batch, run_plan, solve_batch, solve_shared
from .._engine.plan import adapt_plan
from .._problem import BatchSolution, Outcomes, Request, Solution, Status, check_request
from .._runtime.config import with_working_bytes, working_bytes
from .._runtime.parallel import count_workers, progress_bar
from .._runtime.threads import recover_blas
from .._runtime.validation import Array, as_finite, check_rows
from . import ridge, structure
from .features import Algorithm, has_feature, require_feature
from .reduction import Reduction
from .selection import cut_back, run_select


class BoundSolver:
    """Checks `A` once, for any number of solves. `A` may be a `Dictionary` already.

    Naming the only target, `y`, saves a pass over a large matrix.
    """

    def __init__(
        self,
        solver: Algorithm,
        A: Any,
        target_dtype: np.dtype[Any],
        column_norms: Any = None,
        y: Array | None = None,
    ) -> None:
        recover_blas()
        solver._check_options()
        if kind := implicit_kind(A):
            require_feature(solver, kind)
        self.solver, self.dictionary = solver, as_dictionary(A, target_dtype, column_norms, y)
        if self.dictionary.dtype.kind == "c":
            require_feature(solver, "complex")

    @property
    def nests(self) -> bool:
        """Whether the support for each bound is a prefix of that for a larger bound."""
        return self.solver._nests

    @property
    def is_forward_selection(self) -> bool:
        """Whether each step takes the one column that lowers the residual most, and no more."""
        plan = self.solver._plan(self.dictionary, Request(None, 0.0))
        return self.nests and plan is not None and plan.ols_rule and plan.n_select == 1

    @property
    def ranks_by_length(self) -> bool:
        """Whether the longer of two parallel columns wins."""
        plan = self.solver._plan(self.dictionary, Request(None, 0.0))
        return plan is not None and plan.by_length

    def request(self, n_nonzero_coefs: int | None = None, **options: Any) -> Request:
        """Check the options of `Solver.solve_many` against this dictionary."""
        n_columns, dtype = self.dictionary.shape[1], self.dictionary.dtype
        return check_request(n_columns, dtype, n_nonzero_coefs, **options)

    def solve(self, y: Array, request: Request) -> Solution:
        """`y` holds numbers, and has the shape (n,)."""
        dictionary = self.dictionary
        check_rows(y.shape, "y", dictionary.shape[0])
        if request.ridge:
            require_feature(self.solver, "ridge")
            if request.stops_at_noise:
                return ridge.solve_to_the_noise(partial(self.solve, y), request)
        if request.is_structured:
            return self._solve_structured(y, request)
        probed, products = dictionary.probe or (None, None)
        target, plan = as_finite(y, "y", dictionary.dtype), self.solver._plan(dictionary, request)
        if request.ridge:
            structure.require_engine(self.solver, request, plan)
        if plan is None:
            return run_select(self.solver, dictionary, self._reduction(request), target, request)
        if plan.passes is not None:
            return run_as_batch(self._setup(request), target)
        products = products if probed is y else None
        if plan.search is not None and plan.noise is not None:
            found = run_plan(
                dictionary, target, plan._replace(noise=None), request.exclude, products
            )
            return cut_back(dictionary, target, found, request)
        return run_plan(
            dictionary.with_ridge(request.ridge), target, plan, request.exclude, products
        )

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
        observed, tolerances, bounds = request.observed, request.tolerances, request.bounds
        targets = Targets(Y, own, observed, tolerances=tolerances)
        if request.is_structured or request.ridge:
            structure.require_features(self.solver, request)
        if request.ridge and request.stops_at_noise:
            solve = partial(self.solve_many, Y, own=own, n_jobs=n_jobs, progress=progress)
            return ridge.solve_many_to_the_noise(solve, request, self.dictionary.shape[1])
        if observed is not None and observed.shape != Y.shape:
            raise ValueError(f"observed has shape {observed.shape}, but Y has {Y.shape}")
        if observed is not None or tolerances is not None or bounds is not None:
            request = request._replace(observed=None, bounds=None, tolerances=None)
        with progress_bar(Y.shape[1], "target", progress) as advance:
            outcomes = self._solve_targets(targets, request, bounds, n_jobs, advance)
        return BatchSolution(outcomes, self.dictionary.shape[1])

    def _solve_structured(self, y: Array, request: Request) -> Solution:
        structure.require_features(self.solver, request)
        if (observed := request.observed) is not None:
            if observed.shape not in (y.shape, (*y.shape, 1)):
                raise ValueError(f"observed has shape {observed.shape}, but y has {y.shape}")
            rows, request = np.flatnonzero(observed), request._replace(observed=None)
            with self._on_rows(rows, request) as smaller:
                return smaller.solve(without_rows(y, rows), request)
        request, by_groups = structure.for_each_target(request)
        if request.is_structured:
            return run_as_batch(self._setup(request), as_finite(y, "y", self.dictionary.dtype))
        solution = self.solve(y, request)
        is_full = by_groups and solution.status is Status.N_NONZERO_COEFS
        return replace(solution, status=Status.N_NONZERO_GROUPS) if is_full else solution

    def _solve_targets(
        self,
        targets: Targets,
        request: Request,
        bounds: Array | None,
        n_jobs: int | None,
        advance: Callable[[int], object],
    ) -> Outcomes:
        observed, (n_rows, n_targets) = targets.observed, targets.values.shape
        if observed is not None and structure.is_one_mask(observed):
            rows = np.flatnonzero(observed[:, 0]) if n_targets else np.arange(n_rows)
            targets = targets._replace(observed=None, rows=rows)
            with self._on_rows(rows, request) as smaller:
                return smaller._solve_targets(targets, request, bounds, n_jobs, advance)
        if request.shared_support and n_targets > 1:
            if observed is not None:
                raise ValueError(
                    "shared_support cannot be combined with an observed that differs between "
                    "targets"
                )
            outcomes = solve_shared(self._setup(request), targets, count_workers(n_jobs))
            advance(n_targets)
            return outcomes
        if bounds is None:
            return self._solve_batch(targets, request, n_jobs, advance)
        # A plan is for one bound. So each has a batch, and they share what their routes build.
        if self.dictionary.cache is None:
            self.dictionary = self.dictionary._replace(cache=Cache(n_targets))
        order, parts = np.argsort(bounds, kind="stable"), []
        for chosen in np.split(order, np.flatnonzero(np.diff(bounds[order])) + 1):
            own = request._replace(n_nonzero_coefs=int(bounds[chosen[0]]))
            parts.append(self._solve_batch(targets._replace(chosen=chosen), own, n_jobs, advance))
        return Outcomes.join(parts).take(np.argsort(order))

    def _solve_batch(
        self,
        targets: Targets,
        request: Request,
        n_jobs: int | None,
        advance: Callable[[int], object],
    ) -> Outcomes:
        request, by_groups = structure.for_each_target(request)
        outcomes = solve_batch(
            self._setup(request, targets.values.shape[1]), targets, n_jobs, advance
        )
        return structure.count_as_groups(outcomes) if by_groups else outcomes

    def _setup(self, request: Request, n_targets: int = 1) -> Setup:
        plan, grouping = adapt_plan(self.solver._plan, self.dictionary, request)
        structure.require_engine(self.solver, request, plan)
        # Signs, groups and passes need an operator's exact norms. A batch finds them once, and not
        # in part for each target.
        if plan is not None and (request.is_structured or plan.passes or n_targets > 1):
            self.dictionary = self.dictionary.exact()
        dictionary = self.dictionary.with_ridge(request.ridge)
        return Setup(dictionary, request, self.solver._plan, self.solve, plan, grouping)

    @contextmanager
    def _on_rows(self, rows: Array, request: Request) -> Iterator["BoundSolver"]:
        """The same solver on some rows. They are copied if that takes at most half the budget."""
        dictionary, budget = self.dictionary, working_bytes()
        n_bytes = len(rows) * dictionary.shape[1] * dictionary.dtype.itemsize
        plan = self.solver._plan(dictionary, request)
        # `select` needs an array. So does a plan with passes, to be the same at every budget.
        copies = 2 * n_bytes <= budget or plan is None or plan.passes is not None
        smaller = drop_rows(dictionary, rows, copies)
        is_copy = smaller is not dictionary and isinstance(smaller.matrix, np.ndarray)
        with with_working_bytes(budget // 2 if is_copy else budget):
            yield BoundSolver(self.solver, smaller, dictionary.dtype)

    def _reduction(self, request: Request) -> Reduction:
        """The last one is kept, so `select` gets the same A for every target of a batch."""
        key, merge_twins = (request.include, request.exclude), not has_feature(self.solver, "twins")
        reductions = vars(self).setdefault("_reductions", Cache())
        if reductions.shared and key not in reductions.shared:
            reductions = self._reductions = Cache()
        return reductions.get(key, lambda: Reduction(self.dictionary, request, merge_twins))
