from threading import Event
from typing import Any

from numpy.typing import NDArray

class Exchanges:
    def __init__(
        self,
        gram: NDArray[Any],
        table: NDArray[Any],
        support: NDArray[Any],
        min_d: float,
        min_gain: float,
        cancelled: Event | None = None,
    ) -> None: ...
    def descend(self, once: bool) -> NDArray[Any] | None: ...
    def restart(self, draws: NDArray[Any]) -> tuple[NDArray[Any] | None, int]: ...
