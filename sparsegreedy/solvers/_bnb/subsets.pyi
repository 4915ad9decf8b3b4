from collections.abc import Callable
from threading import Event
from typing import Any

from numpy.typing import NDArray

class SubsetSearch:
    n_nodes: int
    def __init__(
        self,
        min_pivot: float,
        report: Callable[[int], object] | None = None,
        cancelled: Event | None = None,
    ) -> None: ...
    def run(
        self,
        factor: NDArray[Any],
        size: int,
        max_rss: float,
        offer: Callable[[NDArray[Any], float], float],
        max_nodes: int,
    ) -> bool: ...
