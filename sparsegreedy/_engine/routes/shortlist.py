"""The route of a plan with passes, which is the only one that such a plan can take."""

from functools import cached_property
from typing import Any

from ..._dictionary import Dictionary
from ..._kernels import Sources
from ..._runtime.threads import for_each
from ..drivers import CompiledDriver, Driver, Setup, bind
from . import machine
from .solver_route import N_STEP_ARRAYS, STATE_SHARE, SolverRoute

# This many targets in a product in 8 bits hide the reading of A, and fill whole tiles.
_FULL_BLOCK = 40
_PANEL_WIDTH = 32  # columns that are converted together
_PANELS_PER_TASK = 64


class Shortlist(SolverRoute):
    """A real dense A is ranked in 8 bits, from a copy if that fits and else converted as it is
    read. The numbers are the same either way."""

    copies = False

    @property
    def uses_blas(self) -> bool:  # type: ignore[override]
        return not self.is_int8

    @property
    def is_int8(self) -> bool:
        return self.work.is_dense and self.work.n_parts == 1

    def can_run(self) -> bool:
        return self.work.n_candidates > 0 and not self.work.is_masked

    def prepare(self, dictionary: Dictionary, n_threads: int) -> None:
        if self.keeps_table:
            self.table(dictionary, n_threads)

    def table(self, dictionary: Dictionary, n_threads: int = 1) -> Any:
        def make() -> Any:
            table, width = self.engine.Int8Table(bind(dictionary, ()), True), self.task_width
            m = self.work.n_columns
            for_each(
                lambda j: table.fill(j, min(j + width, m)), range(0, m, width), n_threads, False
            )
            return table

        return dictionary.kept("int8", make)

    task_width = _PANEL_WIDTH * _PANELS_PER_TASK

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

    def wanted_block_size(self) -> int:
        largest = max(1, min(self.affordable(STATE_SHARE, self.state_bytes()), _FULL_BLOCK))
        n_blocks = 2 * -(-self.work.n_targets // (2 * largest))  # equal, and even in number
        return -(-self.work.n_targets // max(n_blocks, 1))

    def thread_bytes(self) -> int:
        work = self.work
        columns = (self.n_slots() + _PANEL_WIDTH + 16) * (work.n_rows + 64) * work.dtype.itemsize
        return super().thread_bytes() + columns + (self.block_size - 1) * self.state_bytes()

    def target_seconds(self) -> float:
        work = self.work
        passes = work.product_seconds(_FULL_BLOCK, 1) / _FULL_BLOCK * work.n_steps / 4
        return passes + work.n_steps * machine.reading(self.n_slots() * work.n_rows * self.itemsize)
