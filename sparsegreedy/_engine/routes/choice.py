"""What every route says of itself, and the one rule that chooses among routes."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeVar


class Memory(NamedTuple):
    """In bytes."""

    shared: int
    per_thread: int

    def count_threads(self, budget: int) -> int:
        """How many threads the budget has room for; at least one."""
        return max(1, (budget - self.shared) // max(self.per_thread, 1))


class Route(ABC):
    """One way to get an answer that others would get too."""

    @abstractmethod
    def can_run(self) -> bool: ...

    @abstractmethod
    def seconds(self) -> float:
        """A rough time on one thread, which only has to rank the routes."""

    @abstractmethod
    def memory(self) -> Memory:
        """The most that it allocates."""


R = TypeVar("R", bound=Route)


def rank(routes: Iterable[R], budget: int, favourite: type[Route] | None = None) -> list[R]:
    """Those that can run: first those that fit, fastest first, and then the smallest first."""

    def key(route: R) -> tuple[int, bool, float]:
        excess = max(sum(route.memory()) - budget, 0)
        return excess, type(route) is not favourite, route.seconds()

    return sorted((route for route in routes if route.can_run()), key=key)


_forced: list[type[Route]] = []


@contextmanager
def forced(route: type[Route]) -> Iterator[None]:
    """For tests and benchmarks: take this route wherever it is listed, can run and fits."""
    _forced.append(route)
    try:
        yield
    finally:
        _forced.pop()


def forced_route() -> type[Route] | None:
    return _forced[-1] if _forced else None
