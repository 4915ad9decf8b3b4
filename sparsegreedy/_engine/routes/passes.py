"""The routes that take a product with A for each direction."""

from functools import cached_property
from typing import Any

from ..._dictionary import Dictionary
from ..._kernels import Engine, Plan, Sources
from . import machine
from .solver_route import BLOCK_SHARE, FULL_BLOCK, N_STEP_ARRAYS, STATE_SHARE, SolverRoute
from .workload import Workload


class Direct(SolverRoute):
    """Needs the least memory, and is the fastest while A is small."""

    def __init__(self, work: Workload) -> None:
        super().__init__(work)
        if work.n_rows < FULL_BLOCK:  # many short sums are slow
            self.copy_order = "C"

    def target_seconds(self) -> float:
        writing = machine.reading(self.work.n_columns * self.itemsize)
        product = self.work.product_seconds() + 2 * writing  # the recursion reads it back
        return (self.work.n_products + 1) * product + self.pursuit_seconds()


class InStep(SolverRoute):
    def can_run(self) -> bool:
        return super().can_run() and self.work.is_batch and self.work.is_plain

    def sources(self, dictionary: Dictionary, exclude: tuple[int, ...], team: Any) -> Sources:
        sources = super().sources(dictionary, exclude, team)
        if self.work.is_dense:
            sources.dictionary.keep_panel(self.block_size)
        return sources

    def plain_coder(self, plan: Plan, sources: Sources) -> Engine.Coder:
        return self.engine.InStepCoder(plan, sources, self.block_size, self.max_capacity)

    def state_bytes(self) -> int:
        """Of a pursuit as it starts."""
        work = self.work
        vectors = N_STEP_ARRAYS * (work.n_columns + work.n_rows + 64) * max(work.dtype.itemsize, 5)
        return vectors + work.capacity * work.factor_bytes(work.capacity)

    def wanted_block_size(self) -> int:
        largest = max(1, min(self.affordable(STATE_SHARE, self.state_bytes()), 3 * FULL_BLOCK))
        n_blocks = 2 * (self.work.n_targets // (2 * largest) + 1)  # equal, and even in number
        return min(largest, self.work.n_targets // n_blocks + 1)

    @cached_property
    def max_capacity(self) -> int:
        """The columns that the pursuits of a block may hold between them."""
        work = self.work
        n_affordable = self.affordable(BLOCK_SHARE, work.factor_bytes(work.longest_support))
        n_at_first, n_at_most = self.block_size * work.capacity, self.block_size * work.max_size
        return min(max(n_affordable, n_at_first), n_at_most)

    def thread_bytes(self) -> int:
        work = self.work
        n_more = self.max_capacity - self.block_size * work.capacity
        growth = n_more * work.factor_bytes(work.longest_support)
        return super().thread_bytes() + self.block_size * self.state_bytes() + growth

    def target_seconds(self) -> float:
        work, width = self.work, max(1, min(self.wanted_block_size(), self.fair_block_size()))
        product = work.product_seconds(width) / width
        # The other pursuits have pushed this one out of the cache.
        reloading = machine.reading(self.state_bytes(), among=width * self.state_bytes())
        return (work.n_products + 1) * (product + reloading / 2) + self.pursuit_seconds()
