"""Targets that each have their own support, in the engine."""

import threading
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._dictionary import Dictionary
from ..._kernels import engine_for
from ..._runtime.parallel import Job
from ..._runtime.threads import cancellation, count_threads
from ..._runtime.validation import Array, as_finite
from .. import routes
from ..binding import bind, full_gram
from ..plan import Plan
from ..request import Request
from ..solution import Outcomes
from .plans import Planner, group_columns, joint_plan, plain_plan, positive_plan

if TYPE_CHECKING:
    from ..._kernels import _interface as kernels
    from ..._kernels import _structure as coders


class MaskedTargets(NamedTuple):
    values: Any  # (n, n_targets), of any numeric dtype; an array or a sparse matrix
    observed: Array | None

    def dense(self) -> Array:
        return self.values.toarray() if sparse.issparse(self.values) else self.values

    def checked(self, dtype: np.dtype[Any]) -> Array:
        """A finite copy in `dtype`, with zeros in the hidden places."""
        values = self.dense() if self.observed is None else np.where(self.observed, self.dense(), 0)
        return as_finite(values, "Y", dtype)


class MaskedJob(Job[MaskedTargets, Outcomes]):
    task_size: int


class StructuredJob(MaskedJob):
    """Solves blocks of targets without the GIL. Masks need a dense dictionary."""

    def __init__(
        self,
        planner: Planner,
        dictionary: Dictionary,
        request: Request,
        n_targets: int,
        masked: bool = False,
    ) -> None:
        self.planner, self.dictionary, self.request = planner, dictionary, request
        self.masked, self.grouping = masked, None
        if request.column_groups is not None:
            self.grouping = group_columns(planner, dictionary, request)
        self.plan = self._make_plan(dictionary)
        self.route = routes.for_structure(dictionary, self.plan, request, n_targets, masked)
        self.task_size = self.route.block_size * self.route.n_blocks
        self._reset()

    def _reset(self) -> None:
        self._lock, self._local = threading.Lock(), threading.local()
        self._shared: tuple[Any, Any] | None = None
        # By the number of observed rows; -1 until it is met.
        self._limits = np.full((self.dictionary.shape[0] * self.masked + 1, 3), -1, np.intp)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._reset()

    def _make_plan(self, dictionary: Dictionary) -> Plan:
        if self.grouping is not None:
            return joint_plan(self.planner, dictionary, self.request, self.grouping)
        make = positive_plan if self.request.positive else plain_plan
        return make(self.planner, dictionary, self.request)

    def prepare(self, n_threads: int) -> None:
        dictionary, exclude = self.dictionary, self.request.exclude
        engine = engine_for(dictionary.dtype)
        with self._lock:
            if self._shared is not None:
                return
            if self.masked:
                rows, narrow = engine.pack_rows(dictionary.unit_columns()), None
                if self.route.name == "screen":
                    narrow = engine.round_rows(rows, dictionary.shape[1])
                self._shared = rows, narrow
                return
            if self.route.copies:
                dictionary = Dictionary(dictionary.unit_columns(), dictionary.norms, True)
            bound, has_gram = bind(dictionary, exclude), self.route.name == "gram"
            self._shared = bound, full_gram(self.dictionary, bound, n_threads) if has_gram else None

    def run(self, task: MaskedTargets) -> Outcomes:
        assert self._shared is not None
        if not hasattr(self._local, "batch"):
            bound, aid = self._shared
            if self.masked:
                engine, norms = engine_for(self.dictionary.dtype), self.dictionary.norms
                bound = engine.MaskedDictionary(bound, norms, self.request.exclude)
            self._local.batch = self._new_batch(bound, aid)
        return self._solve(self._local.batch, task)

    def run_alone(self, y: Array) -> Outcomes:
        """One target, with the threads that a plain solve would have."""
        n_threads = count_threads(routes.for_one(self.dictionary, self.plan).n_threads)
        with engine_for(y.dtype).Crew(n_threads) as crew:
            batch = self._new_batch(bind(self.dictionary, self.request.exclude, crew), None)
            return self._solve(batch, MaskedTargets(y[:, None], None))

    def _new_batch(self, bound: "kernels.Dictionary", aid: Any) -> "coders.StructuredBatch":
        """`aid` is what the route shares beside A: the Gram matrix, the screen's rows or None."""
        engine, plan, request = engine_for(self.dictionary.dtype), self.plan, self.request
        coder: coders.Coder
        if self.grouping is not None:
            coder = engine.JointPursuit(bound, plan, self.grouping, cancellation())
        elif request.sum_to is not None:
            total, exclude = request.sum_to, request.exclude
            coder = engine.SimplexCoder(bound, plan, aid, cancellation(), total, exclude)
        elif request.positive:
            coder = engine.PositiveCoder(bound, plan, aid, cancellation())
        elif self.route.name == "screen":
            coder = engine.ScreenedMaskCoder(bound, plan, cancellation(), aid)
        else:
            coder = engine.PlainCoder(bound, plan, cancellation())
        return engine.StructuredBatch(coder, self.route.block_size)

    def _solve(self, batch: "coders.StructuredBatch", task: MaskedTargets) -> Outcomes:
        values, dtype = task.dense(), self.dictionary.dtype
        if values.dtype != dtype or not values.flags.aligned:
            values = task.checked(dtype)
        observed = None if task.observed is None else task.observed.view(np.uint8)
        arrays = batch.solve(values, observed, self._limits_for(task))
        if arrays is None:
            task.checked(dtype)  # the kernel met a NaN or an infinity, so this raises
        assert arrays is not None
        return Outcomes(*arrays)

    def _limits_for(self, task: MaskedTargets) -> Array:
        """For each target, the part of the plan that depends on the number of rows."""
        if task.observed is None or self.plan.n_select == 1:  # fewer rows only lower it
            limits = self.plan.n_select, self.plan.max_rounds, self.plan.max_size
            return np.full((task.values.shape[1], 3), limits, np.intp)
        counts, matrix = np.count_nonzero(task.observed, axis=0), self.dictionary.matrix
        assert isinstance(matrix, np.ndarray)
        with self._lock:
            for count in set(counts[self._limits[counts, 0] < 0].tolist()):
                plan = self._make_plan(Dictionary(matrix[: max(count, 1)], self.dictionary.norms))
                self._limits[count] = plan.n_select, plan.max_rounds, plan.max_size
        return self._limits[counts]
