"""What solves some targets on one thread, and the kernels' view of their dictionary."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._dictionary import Cache, Dictionary, without_rows
from .._kernels import Engine, Plan, engine_for
from .._problem import Outcomes, Request, Solution
from .._runtime.config import block_length
from .._runtime.threads import check_cancelled
from .._runtime.validation import Array, as_finite
from .plan import Grouping, Planner, adapt_plan

# Entries of an operator's columns that are kept after they have been measured.
_KEPT_ENTRIES = 2**22


def bind(dictionary: Dictionary, exclude: Sequence[int], team: Any = None) -> Engine.Dictionary:
    engine = engine_for(dictionary.dtype)
    if isinstance(dictionary.matrix, np.ndarray):
        return engine.DenseDictionary(dictionary, exclude, team)
    n_kept = block_length(_KEPT_ENTRIES, dictionary.dtype.itemsize) // dictionary.shape[0]
    return engine.ImplicitDictionary(dictionary, exclude, n_kept)


class Setup(NamedTuple):
    """What the targets of a call have in common."""

    dictionary: Dictionary
    request: Request  # without the arrays that have a part for each target
    planner: Planner
    solve: Callable[[Array, Request], Solution]  # for one target, by whatever means
    plan: Plan | None  # None if the solver writes `select`; `adapt_plan` makes it and the next
    grouping: Grouping | None

    def with_cache(self) -> "Setup":
        """The dictionary's cache is where a route keeps what it builds ahead of the solves."""
        if self.dictionary.cache is not None:
            return self
        return self._replace(dictionary=self.dictionary._replace(cache=Cache()))


class Targets(NamedTuple):
    """Some columns of Y."""

    values: Any  # of any numeric dtype; an array or a sparse matrix
    own: Array | None = None  # for each, the column of A that it is and may not use, or -1
    observed: Array | None = None  # each one's mask
    rows: Array | None = None  # the rows that are left, if one mask has been applied to A
    tolerances: Array | None = None  # each one's rtol and atol
    chosen: Array | None = None  # the only columns that count, of all of the above

    @property
    def n_targets(self) -> int:
        return self.values.shape[1] if self.chosen is None else len(self.chosen)

    def take(self, part: slice) -> "Targets":
        columns = part if self.chosen is None else self.chosen[part]
        own = None if self.own is None else self.own[columns]
        observed = None if self.observed is None else self.observed[:, columns]
        tolerances = None if self.tolerances is None else self.tolerances[columns]
        return Targets(self.values[:, columns], own, observed, self.rows, tolerances)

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
        if targets.tolerances is not None:
            rtol, atol = targets.tolerances[t].tolist()
            stops = request.stops_at_noise and not atol
            request = request._replace(rtol=rtol, atol=atol, stops_at_noise=stops)
        if targets.own is not None and targets.own[t] >= 0:
            request = request._replace(exclude=(*request.exclude, int(targets.own[t])))
        parts.append(Outcomes.of(setup.solve(y, request)))
    return Outcomes.join(parts)


class CompiledDriver:
    """Solves blocks of targets in the kernels' `Batch`, without the GIL."""

    def __init__(self, setup: Setup, coder: Engine.Coder, block_size: int) -> None:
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
        arrays = self.batch.solve(values, own, targets.tolerances, *masks)  # it checks as it reads
        if arrays is None:
            targets.checked(dtype)  # this raises, and names the cause
        assert arrays is not None
        return Outcomes(*arrays)

    def _limits(self, observed: Array) -> Any:
        """For each target, the part of the plan that depends on the number of rows."""
        dictionary, request, planner, _, plan, _ = self.setup
        assert plan is not None and isinstance(dictionary.matrix, np.ndarray)
        if plan.n_select == 1:  # fewer rows can only lower it
            return None
        counts, positions = np.unique(np.count_nonzero(observed, axis=0), return_inverse=True)
        for count in set(counts.tolist()) - self.limits.keys():
            smaller = Dictionary(dictionary.matrix[: max(count, 1)], dictionary.norms)
            plan = adapt_plan(planner, smaller, request)[0]
            assert plan is not None
            self.limits[count] = plan.n_select, plan.max_rounds, plan.max_size
        return np.array([self.limits[count] for count in counts.tolist()], np.intp)[positions]
