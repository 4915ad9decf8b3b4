"""The routes of a regressor: the problem that its solves are given."""

import math
from typing import NamedTuple

from . import machine
from .choice import Memory, Route, forced_route, rank

_ITEMSIZE = 8
# The moments must make a far smaller problem, unless paths gain from their Gram matrix too.
_ROWS_PER_FEATURE, _ROWS_PER_FEATURE_WITH_PATHS = 8, 1.5
# A step on the samples costs about as much as this many columns of the Gram matrix.
_COLUMNS_PER_STEP = 3
# Setting up the moments, in calls; and the arrays of their size that reducing them holds at once.
_N_SETUP_CALLS, _N_SQUARE_ARRAYS = 7, 8
# The moments are summed in at most this many parts, and read in blocks of at least these rows.
MAX_PARTS, LEAST_BLOCK_ROWS = 16, 1024


class Regression(NamedTuple):
    n_samples: int
    n_features: int
    n_targets: int
    x_bytes: int
    n_steps: int  # the features that all the solves together will take
    n_paths: int  # for each target; 0 for a fit of one size
    needs_only_moments: bool  # X is dense, and inner products are all that the solver uses
    budget: int

    @property
    def solve_bytes(self) -> int:
        """The part of the budget that the solves on one thread get."""
        return min(self.budget // 4, 4 * machine.THREAD_BYTES)

    @property
    def column_seconds(self) -> float:
        return self.n_samples * self.n_features * _ITEMSIZE / machine.MULTIPLY_RATE


class RegressionRoute(Route):
    reads_moments = False

    def __init__(self, work: Regression) -> None:
        self.work = work


class OnSamples(RegressionRoute):
    """A row for each sample. Centring, weights and folds may each take a copy of X."""

    def can_run(self) -> bool:
        return True

    def seconds(self) -> float:
        work = self.work
        copying = work.n_samples * work.n_features * _ITEMSIZE / machine.NEW_MEMORY_RATE
        return copying + _COLUMNS_PER_STEP * work.n_steps * work.column_seconds

    def memory(self) -> Memory:
        work = self.work
        return Memory(work.x_bytes, 2 * work.x_bytes * (work.n_paths > 1) + work.solve_bytes)


class OnMoments(RegressionRoute):
    """A row for each feature, with the same inner products. X is read in place."""

    reads_moments = True

    def can_run(self) -> bool:
        return self.work.needs_only_moments

    def seconds(self) -> float:
        work = self.work
        ratio = _ROWS_PER_FEATURE_WITH_PATHS if work.n_paths else _ROWS_PER_FEATURE
        if work.n_samples < ratio * work.n_features:
            return math.inf
        return _N_SETUP_CALLS * machine.CALL + work.n_features * work.column_seconds

    def memory(self) -> Memory:
        work = self.work
        row_bytes = (work.n_features + work.n_targets) * _ITEMSIZE
        n_parts = min(MAX_PARTS, work.n_samples // (2 * work.n_features)) + work.n_paths
        block = 2 * max(2 * machine.CORE_CACHE_BYTES, LEAST_BLOCK_ROWS * row_bytes)
        reducing = _N_SQUARE_ARRAYS * work.n_features * row_bytes + work.solve_bytes
        return Memory(n_parts * work.n_features * row_bytes, max(block, reducing))


def choose_for_regression(work: Regression) -> RegressionRoute:
    return rank([OnSamples(work), OnMoments(work)], work.budget, forced_route())[0]
