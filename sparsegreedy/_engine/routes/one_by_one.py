"""The route of a batch that solves each target alone."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from ..drivers import Driver, Setup, solve_one_by_one
from . import machine
from .choice import Memory
from .solver_route import TASK_SHARE, SolverRoute
from .workload import Workload

# Of a solver that is not compiled, nothing is known but that it is slow. Its tasks are short.
_MAX_TASK_SIZE = 16


class OneByOne(SolverRoute):
    """For a few targets, and for solvers in Python. `alone` are the routes of one, best first."""

    copies, block_size = False, 1

    def __init__(self, work: Workload, alone: Sequence[SolverRoute]) -> None:
        super().__init__(work)
        self.alone = alone

    def can_run(self) -> bool:
        return self.work.is_masked or not self.work.n_candidates  # or `Shortlist` serves

    def driver(self, setup: Setup, team: Any = None) -> Driver:
        return partial(solve_one_by_one, setup)

    def wanted_task_size(self) -> int:
        size = min(self.work.n_targets // (4 * _MAX_TASK_SIZE), _MAX_TASK_SIZE)
        return max(1, min(size, self.affordable(TASK_SHARE, self.work.target_bytes)))

    def rows_bytes(self) -> int:
        """For the copy of a target's observed rows, which is made only if it fits."""
        work = self.work
        return min(work.matrix_bytes, work.budget // 2) * (work.is_masked and work.is_dense)

    def memory(self) -> Memory:
        limit = self.work.essential_bytes + self.work.spare_bytes
        # The second route is the one that takes over if float32 gives a target back.
        needs = [route.memory() for route in self.alone[:2]] or [Memory(0, 0)]
        needs = [need for need in needs if sum(need) <= limit] or needs[:1]
        shared = needs[0].shared if self.work.is_prepared else 0
        task = self.task_size * self.work.target_bytes + self.rows_bytes()
        return Memory(shared, min(max(map(sum, needs)) + task, limit) - shared)

    def target_seconds(self) -> float:
        copying = self.work.is_masked * (machine.CALL + machine.writing(self.rows_bytes()))
        # Twice, as the threads of a batch queue for the GIL.
        return 2 * machine.CALL + copying + (self.alone[0].seconds() if self.alone else 0)
