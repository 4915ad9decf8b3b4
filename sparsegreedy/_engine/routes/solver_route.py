"""What the routes of a solve have in common."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, Literal

from ..._dictionary import Dictionary
from ..._kernels import Engine, Plan, Sources, engine_for
from ..._runtime.threads import cancellation
from ..drivers import CompiledDriver, Driver, Setup, bind
from . import machine
from .choice import Memory, Route
from .workload import Workload

N_STEP_ARRAYS = 8  # that a step of the c/d recursion reads or writes
FULL_BLOCK = 48  # this many vectors in a product hide the reading of A
# The shares of a thread's allowance: for its task, for its block of targets, for what it keeps
# for each chosen column or each pursuit, and for its source of Gram columns.
TASK_SHARE, BLOCK_SHARE, STATE_SHARE, SOURCE_SHARE = 1 / 8, 1 / 4, 1 / 2, 1 / 8
_N_PATHS = 50  # that a tree search typically takes
_LEAST_TASKS = 48  # so that the threads of most machines finish together
_FEW_THREADS, _MANY_THREADS = 4, 8


class SolverRoute(Route):
    """A route for one workload. It holds no data, so calls of the same sizes share it.

    A subclass narrows `can_run`, writes `sources` and `target_seconds`, and adds what it allocates
    to `shared_bytes` and `thread_bytes`.
    """

    uses_blas = True
    is_float32 = False
    has_gram_columns = False  # and so keeps the rows of W
    has_team = True  # a single solve shares its passes over A among threads
    is_reusable = False  # one target's workspace can serve the next
    copy_order: Literal["C", "F"] = "F"

    def __init__(self, work: Workload) -> None:
        self.work, self.team_size = work, work.team_size if self.has_team else 1
        self.itemsize = 4 * work.n_parts if self.is_float32 else work.dtype.itemsize  # to rank with

    def can_run(self) -> bool:
        return self.work.is_exact_plan and not self.work.is_masked  # masks need their own sources

    def can_read(self, dictionary: Dictionary) -> bool:
        """Whether the entries of A allow it."""
        return True

    def suits(self, dictionary: Dictionary) -> bool:
        """False if a quick look at A says that it would be much slower than estimated."""
        return True

    # What it builds. The dictionary's cache keeps what the threads of a batch share.

    @property
    def engine(self) -> Engine:
        return engine_for(self.work.dtype)

    def prepare(self, dictionary: Dictionary, n_threads: int) -> None:
        """Build whatever is worth several threads, before a batch starts."""

    def sources(self, dictionary: Dictionary, exclude: tuple[int, ...], team: Any) -> Sources:
        """For this thread. A single solve has a thread team, and a batch has None."""
        return Sources(bind(self.copied(dictionary), exclude, team), cancellation())

    def copied(self, dictionary: Dictionary) -> Dictionary:
        if not self.copies:
            return dictionary
        order = self.copy_order
        unit = dictionary.kept(("unit columns", order), lambda: dictionary.unit_columns(order))
        return dictionary._replace(matrix=unit, unit=True, offsets=None)

    def driver(self, setup: Setup, team: Any = None) -> Driver:
        assert setup.plan is not None
        engine, request = self.engine, setup.request
        parts = self.limit(setup.plan), self.sources(setup.dictionary, request.exclude, team)
        coder: Engine.Coder
        if setup.grouping is not None:
            coder = engine.GroupPursuit(*parts, setup.grouping)
        elif request.sum_to is not None:
            coder = engine.SimplexCoder(*parts, request.sum_to, request.exclude)
        else:
            coder = engine.PositiveCoder(*parts) if request.positive else self.plain_coder(*parts)
        return CompiledDriver(setup, coder, self.block_size)

    def plain_coder(self, plan: Plan, sources: Sources) -> Engine.Coder:
        if self.is_float32:
            return self.engine.Float32Coder(plan, sources, self.block_size)
        return self.engine.PlainCoder(plan, sources)

    def limit(self, plan: Plan) -> Plan:
        return plan._replace(max_w_rows=self.max_w_rows) if self.has_gram_columns else plan

    # Its sizes, which follow from the budget.

    def affordable(self, share: float, n_bytes: int = 1) -> int:
        """How many items of this size fit in a share of one thread's allowance.

        That is what it may use beyond what its target cannot do without. A batch leaves room for
        two threads, and for more if each still gets plenty.
        """
        allowance = max(self.work.spare_bytes - self.shared_bytes(), 0)
        if self.work.is_batch:
            allowance = min(allowance // 2, max(allowance // _MANY_THREADS, machine.THREAD_BYTES))
        return int(share * allowance) // n_bytes

    @cached_property
    def max_threads(self) -> int:
        return self.memory().count_threads(self.work.budget)

    @cached_property
    def copies(self) -> bool:
        """Whether a batch reads a copy of A with unit columns, which are quicker to gather."""
        work = self.work
        if not (work.is_batch and work.is_dense) or work.matrix_bytes > work.spare_bytes // 4:
            return False
        if work.is_column_major:
            return not self.is_float32 and work.matrix_bytes <= machine.SHARED_CACHE_BYTES
        saved = work.n_targets * work.n_steps * work.n_rows * machine.STRIDED_READ
        return saved > machine.writing(work.matrix_bytes)

    def wanted_task_size(self) -> int:
        work, seconds = self.work, self.target_seconds()
        size = min(machine.LONGEST_TASK / seconds, work.n_targets // _LEAST_TASKS)
        size = max(size, machine.SHORTEST_TASK / seconds)
        size = min(size, machine.TASK_BYTES // (work.n_rows * work.dtype.itemsize), work.n_targets)
        return max(1, min(int(size), self.affordable(TASK_SHARE, work.target_bytes)))

    def wanted_block_size(self) -> int:
        """The targets in one product with A. Their products should stay in cache."""
        in_cache = machine.CORE_CACHE_BYTES // 4 // (self.work.n_columns * self.itemsize)
        return min(max(in_cache, self.work.n_rows // 2), 4 * FULL_BLOCK)

    def fair_block_size(self) -> int:
        """The most targets in a block that still leaves a block for each of a few threads."""
        return min(self.work.n_targets, max(_FEW_THREADS, self.work.n_targets // _FEW_THREADS))

    @cached_property
    def block_size(self) -> int:
        affordable = self.affordable(BLOCK_SHARE, self.work.block_bytes + self.work.target_bytes)
        useful = max(self.fair_block_size(), self.wanted_task_size())
        return max(1, min(self.wanted_block_size(), affordable, useful))

    @cached_property
    def task_size(self) -> int:
        return -(-self.wanted_task_size() // self.block_size) * self.block_size

    def w_row_bytes(self) -> int:
        """For each chosen column. In float32 that includes its terms of the inverse."""
        n_entries = self.work.n_columns + 64 + 2 * self.work.longest_support * self.is_float32
        return n_entries * self.itemsize

    @cached_property
    def max_w_rows(self) -> int:
        """A support that outgrows them goes on with passes over A."""
        n_affordable = self.affordable(STATE_SHARE, 2 * self.work.n_pursuits * self.w_row_bytes())
        return max(
            n_affordable, self.work.max_size if self.work.is_bounded else self.work.n_steps, 1
        )

    # Its memory and time.

    def shared_bytes(self) -> int:
        return self.copies * self.work.matrix_bytes

    def thread_bytes(self) -> int:
        """Beyond what a target cannot do without."""
        work, n_bytes = self.work, 0
        if self.has_gram_columns:
            longest = work.max_size if work.n_pursuits == 1 else work.n_rows + 1
            n_bytes = work.grown(min(self.max_w_rows, longest)) * self.w_row_bytes()
        if work.is_batch:
            n_bytes += self.block_size * work.block_bytes + self.task_size * work.target_bytes
        return n_bytes

    def memory(self) -> Memory:
        return Memory(self.shared_bytes(), self.work.essential_bytes + self.thread_bytes())

    def setup_seconds(self) -> float:
        return self.copies * machine.writing(self.work.matrix_bytes)

    @abstractmethod
    def target_seconds(self) -> float:
        """For each target, once all is set up."""

    def seconds(self) -> float:
        n_runs = _N_PATHS if self.work.is_search and not self.work.is_batch else self.work.n_targets
        return self.setup_seconds() + n_runs * self.target_seconds()

    def pursuit_seconds(self) -> float:
        """For one target, apart from its products with A and its Gram columns."""
        work, n_steps = self.work, self.work.n_steps + 1
        row_bytes = work.n_columns * self.itemsize
        fit_bytes = n_steps * work.n_rows * work.dtype.itemsize
        # In its own precision, the recursion has no SIMD loop for complex numbers.
        n_arrays = N_STEP_ARRAYS * (1 / 2 if self.is_float32 else work.n_parts**2)
        seconds = n_steps * (machine.STEP + n_arrays * machine.reading(row_bytes))
        if not self.has_gram_columns:  # each step reads Q
            return seconds + n_steps * machine.reading(fit_bytes)
        # Each step reads the earlier rows of W, and the final fit reads A_S.
        n_readings = n_steps / work.n_select if self.is_float32 else n_steps
        recursion = n_readings / 2 * machine.reading(n_steps * row_bytes)
        return seconds + recursion + 4 * machine.reading(fit_bytes)
