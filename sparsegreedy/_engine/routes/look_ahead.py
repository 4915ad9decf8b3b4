"""The routes of one target that fetch Gram columns ahead of need."""

from functools import cached_property
from typing import Any

from ..._dictionary import Dictionary
from ..._kernels import Sources
from . import machine
from .solver_route import SOURCE_SHARE, STATE_SHARE, SolverRoute

# About one in this many of the columns that are fetched is chosen.
_FETCHED_PER_CHOSEN = 3
# Older blocks hold columns that ranked well long ago, and are seldom chosen.
_MAX_BLOCKS = 16
_LEAST_WIDTH = 8
# Columns whose norms are beyond this, or under its reciprocal, lose digits as float32.
_FLOAT32_RANGE = 1e12


class LookAhead(SolverRoute):
    has_gram_columns = True
    keeps_rounded = False  # whether it keeps a copy of A in float32

    def can_run(self) -> bool:
        work = self.work
        is_single = work.is_exact_plan and not (work.is_batch or work.is_search)
        return is_single and work.is_dense and work.is_plain

    def sources(self, dictionary: Dictionary, exclude: tuple[int, ...], team: Any) -> Sources:
        view, cancelled, *_ = super().sources(dictionary, exclude, team)
        sizes = *self.shape, max(self.work.max_size, 1)
        cache = self.engine.LookAhead(
            view, sizes, self.is_float32, self.keeps_rounded, self.break_even()
        )
        if self.is_float32:
            return Sources(view, cancelled, float32=cache)
        return Sources(view, cancelled, gram=cache)

    def wanted_width(self) -> int:
        return self.engine.PANEL_BYTES * self.work.n_parts // self.itemsize

    def slot_bytes(self) -> int:
        work = self.work
        return (work.n_columns + 64) * self.itemsize + work.n_rows * work.dtype.itemsize

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The columns in a block of the cache, and its blocks."""
        n_bytes = min(self.affordable(SOURCE_SHARE), machine.THREAD_BYTES * 3 // 4)
        n_slots = n_bytes // self.slot_bytes()
        width = min(self.wanted_width(), max(n_slots, _LEAST_WIDTH), self.work.n_columns)
        n_useful = _FETCHED_PER_CHOSEN * self.work.max_size
        return width, max(1, min(min(n_slots, n_useful) // width, _MAX_BLOCKS))

    def thread_bytes(self) -> int:
        (width, n_blocks), work = self.shape, self.work
        panel = max(width * self.itemsize, 64) * (work.n_rows + work.n_columns + work.max_size)
        panel += 3 * (work.n_rows + work.n_columns + 64) * work.dtype.itemsize  # for plain passes
        cache = width * n_blocks * self.slot_bytes() + self.keeps_rounded * work.matrix_bytes // 2
        return super().thread_bytes() + panel + cache

    def setup_seconds(self) -> float:
        return machine.CALL

    def fetch_seconds(self) -> float:
        work, width = self.work, self.shape[0]
        one_pass = max(work.product_seconds(width, self.itemsize), work.product_seconds())
        return one_pass + width * (work.n_rows + work.n_columns) * machine.STRIDED_READ

    def break_even(self) -> float:
        """The plain passes that a fetch must save before the next miss. It may save more later."""
        return self.fetch_seconds() / self.work.product_seconds() / 2

    def target_seconds(self) -> float:
        n_fetches = 1 + (_FETCHED_PER_CHOSEN - 1) * self.work.n_steps / self.shape[0]
        fetching = n_fetches * self.fetch_seconds()
        return self.work.product_seconds() + fetching + self.pursuit_seconds()


class Float32LookAhead(LookAhead):
    is_float32 = True

    def can_run(self) -> bool:
        work = self.work
        is_plain_real = work.n_parts == 1 and not work.has_offsets
        return super().can_run() and is_plain_real and work.can_rank_in_float32(looks_ahead=True)

    def can_read(self, dictionary: Dictionary) -> bool:
        norms = dictionary.norms
        return dictionary.unit or bool(
            norms.max() < _FLOAT32_RANGE
            and norms.min(initial=1, where=norms > 0) > 1 / _FLOAT32_RANGE
        )

    def wanted_width(self) -> int:
        """In cache, passes are cheap, and the fewer columns each takes, the fewer are wasted."""
        is_cached = self.work.matrix_bytes <= machine.SHARED_CACHE_BYTES
        return super().wanted_width() // (_FETCHED_PER_CHOSEN if is_cached else 1)

    @cached_property
    def keeps_rounded(self) -> bool:  # type: ignore[override]
        """The copy halves the reading, which repays it from about the third pass on.

        A large one would come from the system each time, whose page faults cost more.
        """
        work, room = self.work, min(machine.SHARED_CACHE_BYTES, self.affordable(STATE_SHARE))
        is_long = 2 * work.max_size >= _FETCHED_PER_CHOSEN * self.wanted_width()
        can_halve = work.is_column_major and work.dtype.itemsize == 8
        return can_halve and is_long and 2 * work.matrix_bytes <= room
