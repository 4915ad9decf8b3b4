"""The routes on the whole Gram matrix."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._dictionary import Dictionary
from ..._kernels import Engine, Plan, Sources
from ..._runtime.threads import cancellation, count_threads, for_each
from ..drivers import bind
from . import machine
from .passes import InStep
from .solver_route import FULL_BLOCK, SOURCE_SHARE, STATE_SHARE, SolverRoute
from .workload import Workload

# The kernels compute at least this many Gram columns at a time, and gain little past the second.
_LEAST_WIDTH, _FULL_WIDTH = 32, 256
# Columns share a direction if this many of them, evenly spaced, have this mean absolute cosine.
_N_SAMPLED, _COHERENT = 12, 0.8


class Gram(SolverRoute):
    has_gram_columns = is_reusable = True
    has_team = False

    def can_run(self) -> bool:
        return super().can_run() and self.work.is_dense and not self.work.group_entries

    def sources(self, dictionary: Dictionary, exclude: tuple[int, ...], team: Any) -> Sources:
        view = bind(self.copied(dictionary), exclude)
        return Sources(view, cancellation(), *self.matrices(dictionary, view, 0))

    def prepare(self, dictionary: Dictionary, n_threads: int) -> None:
        if min(n_threads, self.n_builders) > 1:
            self.matrices(dictionary, bind(self.copied(dictionary), ()), n_threads)

    def matrices(self, dictionary: Dictionary, view: Any, n_threads: int) -> tuple[Any, ...]:
        """The Gram sources of `Sources`, each built once for all threads."""

        def make() -> Engine.Gram:
            is_eager = not (self.is_float32 or self.work.is_prepared)  # or few may be needed
            gram = self.engine.Gram(view, is_eager)
            if is_eager:
                self.by_blocks(gram.fill, self.width(), n_threads)
            return gram

        return (dictionary.kept("gram", make),)

    def by_blocks(self, fill: Callable[[int, int], None], width: int, n_threads: int) -> None:
        """With 0 for `n_threads`, a single solve takes as many as it may, and a batch one."""
        n_columns = self.work.n_columns
        firsts = range(0, n_columns, width)[::-1]  # the longest first
        n_threads = n_threads or count_threads(1 if self.work.is_batch else self.n_builders)
        n_threads = min(n_threads, self.n_builders, len(firsts) // 2)
        for_each(lambda j: fill(j, min(j + width, n_columns)), firsts, n_threads, self.uses_blas)

    @cached_property
    def n_builders(self) -> int:
        """Each thread that builds the matrix gets at least two of the shortest tasks."""
        return min(int(self.building_seconds() / (2 * machine.SHORTEST_TASK)), self.max_threads)

    def width(self) -> int:
        """The Gram columns that a thread computes at a time."""
        n_affordable = self.affordable(SOURCE_SHARE, self.work.n_rows * self.work.dtype.itemsize)
        return max(min(n_affordable, 0 if self.is_float32 else _FULL_WIDTH), _LEAST_WIDTH)

    def gram_bytes(self, itemsize: int) -> int:
        return (self.work.n_columns + 4) * (self.work.n_columns + 96) * itemsize

    def shared_bytes(self) -> int:
        return super().shared_bytes() + self.gram_bytes(self.work.dtype.itemsize)

    def thread_bytes(self) -> int:
        work = self.work
        columns = min(self.width(), work.n_columns) * work.n_rows * work.dtype.itemsize
        return super().thread_bytes() + columns * (3 if self.is_float32 else 1)

    def building_seconds(self) -> float:
        work = self.work
        products = work.product_seconds(work.n_columns / 2, self.itemsize)
        packing = work.n_rows * work.n_columns * work.n_parts * machine.STRIDED_READ
        return products + packing + machine.writing(self.gram_bytes(self.itemsize))

    def setup_seconds(self) -> float:
        work = self.work
        share = min(work.n_targets / work.n_served, 1) if work.is_prepared else 1
        if not work.is_batch and work.team_size > 1:
            share *= 2  # the other routes of one target share all their work among threads
        is_limited = self.uses_blas and not (work.is_batch or work.is_prepared)
        limiting = is_limited * machine.BLAS_LIMIT
        return super().setup_seconds() + limiting + share * self.building_seconds()

    def target_seconds(self) -> float:
        work, count = self.work, min(self.work.n_targets, FULL_BLOCK) or 1
        column = machine.reading(work.n_columns * self.itemsize, self.gram_bytes(self.itemsize))
        correlating = work.product_seconds(count, self.itemsize) / count
        return correlating + work.n_steps * column + self.pursuit_seconds()


class Float32Gram(Gram):
    """Targets that are given back use the exact Gram matrix, of which only what they need is
    computed. If that would not fit they take passes over A, in step once there are many."""

    is_float32 = True

    def __init__(self, work: Workload) -> None:
        super().__init__(work)
        self.is_exact = work.dtype == np.float32  # and so one matrix serves for both
        exact_bytes = 0 if self.is_exact else self.gram_bytes(work.dtype.itemsize)
        fits = self.float32_bytes() + exact_bytes <= work.spare_bytes * (1 - STATE_SHARE / 2)
        self.has_exact = self.is_exact or fits
        self.exact_bytes = exact_bytes * self.has_exact
        self.uses_blas = not self.has_exact

    def can_run(self) -> bool:
        return super().can_run() and self.work.can_rank_in_float32()

    def suits(self, dictionary: Dictionary) -> bool:
        """Not if a batch would have many targets given back.

        It would where a target is coded by its near neighbours, and where all columns share a
        direction, as photographs of faces do. The second costs little while A is small.
        """
        work = self.work
        is_small = work.matrix_bytes <= 2 * machine.CORE_CACHE_BYTES
        if work.are_columns or is_small or not work.is_batch:
            return not work.are_columns
        usable = np.flatnonzero(dictionary.norms)
        sample = dictionary.columns(usable[:: max(1, len(usable) // _N_SAMPLED)])
        cosines = np.abs(np.einsum("ij,ij->j", sample[:, 1:].conj(), sample[:, :-1]))
        return bool(cosines.sum() <= _COHERENT * len(cosines))

    def matrices(self, dictionary: Dictionary, view: Any, n_threads: int) -> tuple[Any, ...]:
        def make() -> Engine.Float32Gram:
            gram = self.engine.Float32Gram(view)
            self.by_blocks(gram.pack, 4 * _FULL_WIDTH, n_threads)
            self.by_blocks(gram.fill, FULL_BLOCK, n_threads)
            return gram

        rounded = dictionary.kept("float32 gram", make)
        if self.is_exact:
            return dictionary.kept("gram of float32", rounded.as_exact), rounded
        return super().matrices(dictionary, view, n_threads)[0] if self.has_exact else None, rounded

    @cached_property
    def successor(self) -> InStep | None:
        """It gets the budget that is left to this thread."""
        if self.has_exact or not self.work.is_batch:
            return None
        return InStep(
            self.work._replace(budget=max(self.work.budget - self.shared_bytes(), 0) // 2)
        )

    def plain_coder(self, plan: Plan, sources: Sources) -> Engine.Coder:
        successor = self.successor and self.successor.plain_coder(plan, sources)
        return self.engine.Float32Coder(plan, sources, self.block_size, successor)

    def thread_bytes(self) -> int:
        return super().thread_bytes() + (self.successor.thread_bytes() if self.successor else 0)

    def wanted_block_size(self) -> int:
        return FULL_BLOCK

    def w_row_bytes(self) -> int:
        return super().w_row_bytes() + (self.work.n_columns + 64) * self.work.dtype.itemsize

    def float32_bytes(self) -> int:
        rows = (self.work.n_rows + 4) * (self.work.n_columns + 96) * self.itemsize
        return rows + self.gram_bytes(self.itemsize)

    def shared_bytes(self) -> int:
        return SolverRoute.shared_bytes(self) + self.float32_bytes() + self.exact_bytes
