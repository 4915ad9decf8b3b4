"""What the routes in the kernels have in common."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

from ..._dictionary import Dictionary
from ..._kernels import engine_for
from ..._kernels.plan import Plan
from ..._runtime.threads import cancellation
from ..binding import bind
from ..drivers import CompiledDriver, Driver, Setup
from . import machine
from .choice import Memory
from .solver_route import SolverRoute

if TYPE_CHECKING:
    from ..._kernels import _interface as kernels

# The arrays that a step of the c/d recursion reads or writes.
N_STEP_ARRAYS = 8
# This many vectors in a product hide the reading of A.
FULL_BLOCK = 48
# The paths that a tree search typically takes.
_N_PATHS = 50
_FEW = 4


class Call(NamedTuple):
    """What a route builds its sources from. A batch has `n_threads`, and one target a `team`."""

    dictionary: Dictionary
    exclude: tuple[int, ...]
    n_threads: int | None = None
    team: "kernels.ThreadTeam | None" = None


class Sources(NamedTuple):
    """Where one thread's pursuit gets its columns and products."""

    view: "kernels.Dictionary"
    gram: "kernels.GramSource | None" = None  # in the engine's precision
    float32: "kernels.GramSource | None" = None


class CompiledRoute(SolverRoute):
    """A route writes `can_run`, `target_seconds` and `sources`, and adds to the memory."""

    is_float32 = False
    has_gram_columns = False  # and so keeps the rows of W
    is_reusable = False  # one target's workspace can serve the next
    copy_order: Literal["C", "F"] = "F"

    # What it builds.

    def sources(self, call: Call) -> Callable[[], Sources]:
        """Make what the threads share, and return what makes each one's sources."""
        sources = Sources(bind(self.copied(call.dictionary), call.exclude, call.team))
        return lambda: sources

    def coder(self, sources: Sources, plan: Plan) -> "kernels.Coder":
        """The one for a plain problem."""
        engine, parts = engine_for(self.work.dtype), (sources.view, plan, sources.gram)
        if sources.float32 is None:
            return engine.PlainCoder(*parts, cancellation())
        return engine.Float32Coder(*parts, cancellation(), sources.float32, self.block_size)

    def drivers(self, setup: Setup, n_threads: int) -> Callable[[], Driver]:
        new_sources = self.sources(Call(setup.dictionary, setup.request.exclude, n_threads))
        return lambda: self.driver(setup, new_sources())

    def driver(self, setup: Setup, sources: Sources) -> Driver:
        assert setup.plan is not None
        engine, request, plan = engine_for(self.work.dtype), setup.request, self.limit(setup.plan)
        parts = sources.view, plan, sources.gram, cancellation()
        coder: kernels.Coder
        if setup.grouping is not None:
            coder = engine.GroupPursuit(sources.view, plan, setup.grouping, cancellation())
        elif request.sum_to is not None:
            coder = engine.SimplexCoder(*parts, request.sum_to, request.exclude)
        elif request.positive:
            coder = engine.PositiveCoder(*parts)
        else:
            coder = self.coder(sources, plan)
        return CompiledDriver(setup, coder, self.block_size)

    def limit(self, plan: Plan) -> Plan:
        return plan._replace(max_w_rows=self.max_w_rows) if self.has_gram_columns else plan

    def copied(self, dictionary: Dictionary) -> Dictionary:
        if not self.copies:
            return dictionary
        order = self.copy_order
        unit = dictionary.kept(("unit columns", order), lambda: dictionary.unit_columns(order))
        return dictionary._replace(matrix=unit, unit=True, offsets=None)

    # Its sizes.

    @cached_property
    def team_size(self) -> int:
        return self.work.team_size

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

    def wanted_block_size(self) -> int:
        """The targets in one product with A. Their products should stay in cache."""
        work = self.work
        in_cache = machine.CORE_CACHE_BYTES // 4 // (work.n_columns * work.dtype.itemsize)
        return min(max(in_cache, work.n_rows // 2), 4 * FULL_BLOCK)

    def fair_block_size(self) -> int:
        """The most targets in a block that still leaves a block for each of a few threads."""
        return min(self.work.n_targets, max(_FEW, self.work.n_targets // _FEW))

    def block_bytes(self) -> int:
        """For each target of a block. A product that is made in Python has temporaries."""
        work, n_copies = self.work, 2 if self.work.is_dense else 8
        return n_copies * (work.n_rows + work.n_columns + 64) * work.dtype.itemsize

    @cached_property
    def block_size(self) -> int:
        if not self.work.is_batch:
            return 1
        affordable = self.allowance // 4 // (self.block_bytes() + self.target_bytes())
        useful = max(self.fair_block_size(), self.wanted_task_size())
        return max(1, min(self.wanted_block_size(), affordable, useful))

    @cached_property
    def task_size(self) -> int:
        return -(-self.wanted_task_size() // self.block_size) * self.block_size

    @property
    def itemsize(self) -> int:
        """Of the numbers that it ranks with."""
        return 4 * self.work.n_parts if self.is_float32 else self.work.dtype.itemsize

    def w_row_bytes(self) -> int:
        """For each chosen column. In float32 that includes its terms of the inverse."""
        n_entries = self.work.n_columns + 64 + 2 * self.work.longest_support * self.is_float32
        return n_entries * self.itemsize

    @cached_property
    def max_w_rows(self) -> int:
        """A support that outgrows them goes on with passes over A."""
        work = self.work
        n_affordable = self.allowance // 2 // (2 * work.n_pursuits * self.w_row_bytes())
        return max(n_affordable, work.n_steps, 1)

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
            n_bytes += self.block_size * self.block_bytes() + self.task_size * self.target_bytes()
        return n_bytes

    def memory(self) -> Memory:
        return Memory(self.shared_bytes(), self.work.essential_bytes + self.thread_bytes())

    def setup_seconds(self) -> float:
        return self.copies * machine.writing(self.work.matrix_bytes)

    def seconds(self) -> float:
        n_runs = _N_PATHS if self.work.is_search else self.work.n_targets
        return self.setup_seconds() + n_runs * self.target_seconds()

    def pursuit_seconds(self) -> float:
        """For one target, apart from its products with A and its Gram columns."""
        work, n_steps = self.work, self.work.n_steps + 1
        row_bytes = work.n_columns * self.itemsize
        # In its own precision, the recursion has no SIMD loop for complex numbers.
        n_arrays = N_STEP_ARRAYS * (1 / 2 if self.is_float32 else work.n_parts**2)
        seconds = n_steps * (machine.STEP + n_arrays * machine.reading(row_bytes))
        if self.has_gram_columns:  # each step reads the earlier rows of W, and in the end A_S
            fit_bytes = n_steps * work.n_rows * work.dtype.itemsize
            n_readings = n_steps / work.n_select if self.is_float32 else n_steps
            recursion = n_readings / 2 * machine.reading(n_steps * row_bytes)
            return seconds + recursion + 4 * machine.reading(fit_bytes)
        return seconds + n_steps * machine.reading(n_steps * work.n_rows * work.dtype.itemsize)
