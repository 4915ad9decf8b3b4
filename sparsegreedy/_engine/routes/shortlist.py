"""The route of a plan with passes, which is the only one that such a plan can take."""

from functools import cached_property
from typing import Any

from ..._dictionary import Dictionary
from ..._kernels import Sources
from ..._runtime.threads import for_each
from ..drivers import CompiledDriver, Driver, Setup, bind
from . import machine
from .solver_route import BLOCK_SHARE, N_STEP_ARRAYS, STATE_SHARE, SolverRoute
from .workload import Workload

# This many targets in a product in 8 bits hide the reading of A, and fill whole tiles.
_FULL_BLOCK = 40
_PANEL_WIDTH = 32  # columns that are converted together
_TASK_WIDTH = 64 * _PANEL_WIDTH


class Shortlist(SolverRoute):
    """A real dense A is ranked in 8 bits, from a copy if that fits and else converted as it is
    read. The numbers are the same either way."""

    copies = False

    def __init__(self, work: Workload) -> None:
        super().__init__(work)
        self.is_int8 = work.is_dense and work.n_parts == 1
        self.uses_blas = not self.is_int8

    def can_run(self) -> bool:
        return self.work.n_candidates > 0 and not self.work.is_masked

    def prepare(self, dictionary: Dictionary, n_threads: int) -> None:
        if self.keeps_table:
            self.table(dictionary, n_threads)

    def table(self, dictionary: Dictionary, n_threads: int = 1) -> Any:
        def make() -> Any:
            table, m = self.engine.Int8Table(bind(dictionary, ()), True), self.work.n_columns
            parts = [(j, min(j + _TASK_WIDTH, m)) for j in range(0, m, _TASK_WIDTH)]
            for_each(lambda part: table.fill(*part), parts, min(n_threads, len(parts)), False)
            return table

        return dictionary.kept("int8", make)

    def sources(self, dictionary: Dictionary, exclude: tuple[int, ...], team: Any) -> Sources:
        sources = super().sources(dictionary, exclude, team)
        if self.keeps_table:
            return sources._replace(int8=self.table(dictionary))
        if self.is_int8:
            return sources._replace(int8=self.engine.Int8Table(sources.dictionary, False))
        return sources

    def driver(self, setup: Setup, team: Any = None) -> Driver:
        assert setup.plan is not None
        kind = self.engine.PositiveSearch if self.work.is_positive else self.engine.Search
        sources = self.sources(setup.dictionary, setup.request.exclude, team)
        coder = self.engine.ShortlistCoder(setup.plan, sources, self.block_size, kind)
        return CompiledDriver(setup, coder, self.block_size)

    def table_bytes(self) -> int:
        return (self.work.n_rows + 20) * (self.work.n_columns + 2 * _PANEL_WIDTH)

    @cached_property
    def keeps_table(self) -> bool:
        return self.is_int8 and self.table_bytes() <= self.work.spare_bytes * 2 // 3

    def shared_bytes(self) -> int:
        return self.keeps_table * self.table_bytes()

    def n_slots(self) -> int:
        work = self.work
        return work.n_candidates + work.max_size * (work.is_positive or work.has_included)

    def state_bytes(self) -> int:
        """Of one target's search, with the longest support that it may have."""
        work, size = self.work, self.work.max_size
        vectors = 2 * N_STEP_ARRAYS * (self.n_slots() + work.n_rows + 64) * work.dtype.itemsize
        return vectors + (size if size <= work.capacity else 2 * size) * work.factor_bytes(size)

    def searching_bytes(self) -> int:
        """That, and its row of the product with A."""
        return self.state_bytes() + self.work.block_bytes // (2 if self.work.is_dense else 1)

    @cached_property
    def block_size(self) -> int:
        """Without the copy, each pass of a block converts A, so it takes all the room there is."""
        work = self.work
        wanted = _FULL_BLOCK * (4 if self.is_int8 and not self.keeps_table else 1)
        largest = max(
            1, min(self.affordable(STATE_SHARE + BLOCK_SHARE, self.searching_bytes()), wanted)
        )
        n_blocks = 2 * -(-work.n_targets // (2 * largest))  # equal, and even in number
        return max(1, -(-work.n_targets // max(n_blocks, 1)))

    def thread_bytes(self) -> int:
        work = self.work
        columns = (self.n_slots() + _PANEL_WIDTH + 16) * (work.n_rows + 64) * work.dtype.itemsize
        targets = self.block_size * self.searching_bytes() + self.task_size * work.target_bytes
        return columns + targets - self.state_bytes()  # of which one is essential

    def target_seconds(self) -> float:
        work = self.work
        passes = work.product_seconds(_FULL_BLOCK, 1) / _FULL_BLOCK * work.n_steps / 4
        step = machine.STEP + machine.reading(self.n_slots() * work.n_rows * self.itemsize)
        return passes + (work.n_steps + 1) * step
