"""What the routes of a solve have in common."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

from ..._dictionary import Dictionary
from ..drivers import Driver, Setup
from . import machine
from .choice import Route
from .workload import Workload

_LEAST_TASKS = 48  # so that the threads of most machines finish together
_MANY_THREADS = 8  # a large budget has room for at least these


class SolverRoute(Route):
    """A route for one workload. It holds no data, so calls of the same sizes share it."""

    uses_blas = True

    def __init__(self, work: Workload) -> None:
        self.work = work

    def suits(self, dictionary: Dictionary) -> bool:
        """Whether the entries of A allow it, as far as a quick look at them can tell."""
        return True

    @abstractmethod
    def drivers(self, setup: Setup, n_threads: int) -> Callable[[], Driver]:
        """Make what the threads of a batch share, and return what makes each one's driver."""

    @abstractmethod
    def target_seconds(self) -> float:
        """For each target, once all is set up."""

    def shared_bytes(self) -> int:
        return 0

    @cached_property
    def allowance(self) -> int:
        """The bytes that one thread may use beyond what its target cannot do without.

        A batch leaves room for two threads, and for more if each still gets plenty.
        """
        left = max(self.work.spare_bytes - self.shared_bytes(), 0)
        if not self.work.is_batch:
            return left
        return min(left // 2, max(left // _MANY_THREADS, machine.THREAD_BYTES))

    @cached_property
    def max_threads(self) -> int:
        return self.memory().count_threads(self.work.budget)

    def target_bytes(self) -> int:
        """For each target of a task: copies of it, and of its solution."""
        work, itemsize = self.work, self.work.dtype.itemsize
        size = min(work.bound, work.max_size) if work.has_plan else min(work.n_rows, work.n_columns)
        return 3 * (work.n_rows * itemsize + size * (8 + itemsize) + 32)

    def wanted_task_size(self) -> int:
        work, seconds = self.work, self.target_seconds()
        size = min(machine.LONGEST_TASK / seconds, work.n_targets // _LEAST_TASKS)
        size = max(size, machine.SHORTEST_TASK / seconds)
        size = min(size, machine.TASK_BYTES // (work.n_rows * work.dtype.itemsize), work.n_targets)
        return max(1, min(int(size), self.allowance // 8 // self.target_bytes()))

    @cached_property
    def task_size(self) -> int:
        return self.wanted_task_size()
