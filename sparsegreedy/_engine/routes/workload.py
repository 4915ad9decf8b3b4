"""The sizes of a call, which are all that the choice of its route depends on."""

from typing import Any, NamedTuple

import numpy as np

from ..._dictionary import Dictionary
from ..._kernels import Plan, engine_for
from ..._problem import Request
from ..._runtime.config import working_bytes
from ..._runtime.validation import rounding_level
from ..drivers import Targets
from ..plan import USUAL_SIZE
from . import machine

# Without a bound, threads are counted as if no support were longer than this.
_LONGEST_SUPPORT = 1024
# The arrays of a pursuit and its dictionary that have an entry for each column, and the further
# ones that signs or groups need. None has entries of more than 8 bytes, unless they are complex.
_N_COLUMN_ARRAYS, _N_STRUCTURE_ARRAYS = 12, 32
# A product with an operator or a sparse matrix is taken to cost this many passes over a vector.
_N_TRANSFORM_PASSES = 32
_PLAIN, _NO_PLAN = Request(None, 0.0), Plan(False, 1, 0, 0, 0, False, 0, 0, 0, (), 0, 0)


class Workload(NamedTuple):
    n_rows: int
    n_columns: int
    dtype: np.dtype[Any]
    is_dense: bool
    is_column_major: bool
    has_offsets: bool
    has_ridge: bool
    n_served: int  # the targets that a prepared dictionary is kept for, or 0
    budget: int  # bytes
    has_plan: bool  # if not, the solver writes `select`
    ols_rule: bool
    by_length: bool  # the columns' lengths count in the ranking, and may differ
    n_select: int
    is_selective: bool
    max_size: int
    bound: int
    capacity: int
    has_included: bool
    is_search: bool
    n_candidates: int  # of a plan with passes, and otherwise 0
    is_positive: bool
    group_entries: int  # the sum of the squared sizes of the column groups
    n_targets: int
    is_batch: bool
    is_masked: bool
    are_columns: bool  # the targets are columns of A

    def for_one_target(self) -> "Workload":
        return self._replace(n_targets=1, is_batch=False, is_masked=False, are_columns=False)

    @property
    def is_prepared(self) -> bool:
        return self.n_served > 0

    @property
    def n_stacked_rows(self) -> int:
        return self.n_rows + self.has_ridge * self.n_columns

    @property
    def is_plain(self) -> bool:
        return not (self.is_positive or self.group_entries)

    @property
    def is_exact_plan(self) -> bool:
        """Whether the kernels can run it, and rank all columns in each round.

        Python steers a tree search, so a batch of those is not such a plan.
        """
        return self.has_plan and not (self.n_candidates or (self.is_search and self.is_batch))

    def can_rank_in_float32(self, looks_ahead: bool = False) -> bool:
        engine = engine_for(self.dtype)
        return (
            engine.HAS_VECTORS
            and self.is_plain
            and not (self.has_included or self.is_search or self.by_length)
            and self.max_size > 0
            and self.n_select <= engine.FLOAT32_MAX_SELECT
            and engine.has_few_enough_rows(self.n_rows, looks_ahead, self.is_masked)
        )

    @property
    def n_parts(self) -> int:
        """Real numbers in an entry."""
        return 2 if self.dtype.kind == "c" else 1

    @property
    def matrix_bytes(self) -> int:
        return self.n_rows * self.n_columns * self.dtype.itemsize

    @property
    def team_size(self) -> int:
        """The threads that one solve can use."""
        is_shared = self.is_dense and not self.is_search
        return self.matrix_bytes // machine.TEAM_MEMBER_BYTES if is_shared else 1

    @property
    def is_bounded(self) -> bool:
        return self.bound < min(self.n_stacked_rows, self.n_columns)

    @property
    def n_steps(self) -> int:
        """The columns that a target is likely to take."""
        if not self.is_bounded:
            return min(self.max_size, USUAL_SIZE)
        return min(self.max_size, 3 * self.bound // 2) if self.is_selective else self.max_size

    @property
    def n_products(self) -> float:
        """With A, if there are no Gram columns. Under OMP's rule a round needs only one."""
        return self.n_steps / (1 if self.ols_rule or not self.is_plain else self.n_select)

    @property
    def n_pursuits(self) -> int:
        """A non-negative search may also fit the least l1 norm, with as many columns as rows."""
        return 2 if self.is_positive and 5 * self.bound >= self.n_rows and self.is_exact_plan else 1

    @property
    def longest_support(self) -> int:
        if self.is_bounded and self.n_pursuits == 1:
            return self.max_size
        return min(self.n_stacked_rows + 1, self.n_columns, max(self.n_steps, _LONGEST_SUPPORT))

    def grown(self, size: int) -> int:
        """Rows that are held for `size` columns: workspace that grows is briefly held twice."""
        return self.n_pursuits * (self.capacity if size <= self.capacity else 2 * size)

    def factor_bytes(self, size: int) -> int:
        """For each of `size` columns: itself, its direction, and its part of R and of pruning."""
        n_rows = self.n_rows + self.has_ridge * size
        return (2 * n_rows + (2 if self.is_plain else 3) * size) * self.dtype.itemsize

    @property
    def vector_bytes(self) -> int:
        """Of a pursuit's arrays that do not grow with the support."""
        n_arrays = _N_COLUMN_ARRAYS + (0 if self.is_plain else _N_STRUCTURE_ARRAYS)
        n_entries = n_arrays * (self.n_rows + self.n_columns) + 3 * self.group_entries
        return n_entries * 8 * self.n_parts

    @property
    def essential_bytes(self) -> int:
        """What one target cannot do without."""
        size = self.longest_support
        return self.vector_bytes + self.grown(size) * self.factor_bytes(size)

    @property
    def spare_bytes(self) -> int:
        """What is left for speed. Some is, even if the longest support would not fit."""
        left = self.budget - self.essential_bytes
        return left if left >= 0 else self.budget // 2

    @property
    def target_bytes(self) -> int:
        """For each target of a task: copies of it, and of its solution."""
        size = min(self.bound, self.max_size) if self.has_plan else min(self.n_rows, self.n_columns)
        return 3 * ((self.n_rows + size) * self.dtype.itemsize + 8 * size + 32)

    @property
    def block_bytes(self) -> int:
        """For each target of a block. A product that is made in Python has temporaries."""
        n_copies = 2 if self.is_dense else 8
        return n_copies * (self.n_rows + self.n_columns + 64) * self.dtype.itemsize

    def product_seconds(self, count: float = 1, itemsize: int = 0) -> float:
        """For Aᴴ times `count` vectors, with A read as entries of `itemsize` if that is given."""
        itemsize = itemsize or self.dtype.itemsize
        if not self.is_dense:
            n_bytes = _N_TRANSFORM_PASSES * (self.n_rows + self.n_columns) * itemsize
            return machine.CALL / 2 + count * machine.reading(n_bytes)
        n_entries = self.n_rows * self.n_columns
        vector_bytes = max(count * itemsize, machine.CACHE_LINE_BYTES) if count > 1 else 0
        arithmetic = n_entries * vector_bytes * self.n_parts / machine.MULTIPLY_RATE
        return machine.reading(n_entries * itemsize) + arithmetic


def describe(
    dictionary: Dictionary, plan: Plan | None, request: Request = _PLAIN, Y: Targets | None = None
) -> Workload:
    """Without `Y`, for a single solve."""
    matrix, sizes, groups = dictionary.matrix, plan or _NO_PLAN, request.column_groups
    is_masked = Y is not None and Y.observed is not None
    is_dense = isinstance(matrix, np.ndarray)
    is_column_major = isinstance(matrix, np.ndarray) and matrix.flags.f_contiguous
    has_offsets, has_ridge = dictionary.offsets is not None, dictionary.root_ridge > 0
    n_served = 0 if dictionary.cache is None else dictionary.cache.n_targets
    budget = working_bytes() // 8 * 7  # the rest is for loops over blocks: see `block_length`
    return Workload(  # by position, as so many keywords would slow a small solve
        matrix.shape[0],
        matrix.shape[1],
        matrix.dtype,
        is_dense,
        is_column_major,
        has_offsets,
        has_ridge,
        n_served,
        budget,
        plan is not None,
        sizes.ols_rule,
        sizes.by_length and (is_masked or not _has_one_length(dictionary)),
        sizes.n_select,
        sizes.is_selective,
        sizes.max_size,
        sizes.bound,
        sizes.capacity,
        has_included=bool(sizes.forced),
        is_search=sizes.search is not None,
        n_candidates=0 if sizes.passes is None else sizes.passes.n_candidates,
        is_positive=bool(request.positive),
        group_entries=0 if groups is None else int(np.square(np.bincount(groups)).sum()),
        n_targets=1 if Y is None else Y.n_targets,
        is_batch=Y is not None,
        is_masked=is_masked,
        are_columns=Y is not None and Y.own is not None,
    )


def _has_one_length(dictionary: Dictionary) -> bool:
    """Whether all columns but those of zeros are equally long, to within rounding."""
    norms = dictionary.norms
    is_shorter = norms < norms.max() * (1 - rounding_level(dictionary.dtype) / 8)
    return dictionary.least_norms is None and not norms[is_shorter].any()
