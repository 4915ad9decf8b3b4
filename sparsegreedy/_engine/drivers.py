"""What solves some targets of a batch on one thread."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse

from .._dictionary import Dictionary, without_rows
from .._kernels import engine_for
from .._kernels.plan import Plan
from .._problem import Outcomes, Request, Solution
from .._runtime.threads import check_cancelled
from .._runtime.validation import Array, as_finite
from .structured_plans import Grouping, Planner, group_columns, group_plan, positive_plan

if TYPE_CHECKING:
    from .._kernels import _interface as kernels


class Setup(NamedTuple):
    """What the targets of a call have in common."""

    dictionary: Dictionary
    request: Request  # without `observed`, which goes with the targets
    planner: Planner
    solve: Callable[[Array, Request], Solution]  # for one target, by whatever means
    plan: Plan | None  # None if the solver writes `select`
    grouping: Grouping | None

    @classmethod
    def make(
        cls,
        dictionary: Dictionary,
        request: Request,
        planner: Planner,
        solve: Callable[[Array, Request], Solution],
    ) -> Self:
        grouping, plan = None, None
        if request.column_groups is not None:
            grouping = group_columns(planner, dictionary, request)
            plan = group_plan(planner, dictionary, request, grouping)
        elif request.positive:
            plan = positive_plan(planner, dictionary, request)
        plan = plan or planner(dictionary, request)
        return cls(dictionary, request, planner, solve, plan, grouping)


class Targets(NamedTuple):
    """Some columns of Y."""

    values: Any  # of any numeric dtype; an array or a sparse matrix
    own: Array | None = None  # for each, the column of A that it is and may not use, or -1
    observed: Array | None = None  # each one's mask
    rows: Array | None = None  # the rows that are left, if one mask has been applied to A

    def take(self, columns: slice) -> "Targets":
        own = None if self.own is None else self.own[columns]
        observed = None if self.observed is None else self.observed[:, columns]
        return Targets(self.values[:, columns], own, observed, self.rows)

    def dense(self) -> Array:
        values = self.values if self.rows is None else without_rows(self.values, self.rows)
        return values.toarray() if sparse.issparse(values) else values

    def checked(self, dtype: np.dtype[Any]) -> Array:
        """A finite copy in `dtype`, with zeros in the hidden places."""
        values = self.dense() if self.observed is None else np.where(self.observed, self.dense(), 0)
        return as_finite(values, "Y", dtype)


Driver: TypeAlias = Callable[[Targets], Outcomes]


def solve_one_by_one(setup: Setup, targets: Targets) -> Outcomes:
    parts = []
    for t, y in enumerate(targets.checked(setup.dictionary.dtype).T):
        check_cancelled()
        request = setup.request
        if targets.observed is not None:
            request = request._replace(observed=targets.observed[:, t])
        if targets.own is not None and targets.own[t] >= 0:
            request = request._replace(exclude=(*request.exclude, int(targets.own[t])))
        parts.append(Outcomes.of(setup.solve(y, request)))
    return Outcomes.join(parts)


class CompiledDriver:
    """Solves blocks of targets in the kernels' `Batch`, without the GIL."""

    def __init__(self, setup: Setup, coder: "kernels.Coder", block_size: int) -> None:
        self.setup, self.coder = setup, coder
        self.batch = engine_for(setup.dictionary.dtype).Batch(coder, block_size)
        self.limits: dict[int, tuple[int, int, int]] = {}  # by the number of observed rows

    def __call__(self, targets: Targets) -> Outcomes:
        dtype, own, observed = self.setup.dictionary.dtype, targets.own, targets.observed
        is_ready = targets.values.dtype == dtype
        values = targets.dense() if is_ready else targets.checked(dtype)
        if not values.flags.aligned:
            values = values.copy()
        own = np.full(values.shape[1], -1, np.intp) if own is None else own
        masks = () if observed is None else (observed.view(np.uint8), self._limits(observed))
        arrays = self.batch.solve(values, own, *masks)  # it checks as it reads
        if arrays is None:
            targets.checked(dtype)  # this raises, and names the cause
        assert arrays is not None
        return Outcomes(*arrays)

    def _limits(self, observed: Array) -> Any:
        """For each target, the part of the plan that depends on the number of rows."""
        dictionary, request, planner, solve, plan, _ = self.setup
        assert plan is not None and isinstance(dictionary.matrix, np.ndarray)
        if plan.n_select == 1:  # fewer rows can only lower it
            return None
        counts, positions = np.unique(np.count_nonzero(observed, axis=0), return_inverse=True)
        for count in set(counts.tolist()) - self.limits.keys():
            smaller = Dictionary(dictionary.matrix[: max(count, 1)], dictionary.norms)
            plan = Setup.make(smaller, request, planner, solve).plan
            assert plan is not None
            self.limits[count] = plan.n_select, plan.max_rounds, plan.max_size
        return np.array([self.limits[count] for count in counts.tolist()], np.intp)[positions]
