from typing import Any

from numpy.typing import NDArray

def keep_closest(
    cosines: NDArray[Any],
    rows: NDArray[Any],
    columns: NDArray[Any],
    found: NDArray[Any],
    closeness: NDArray[Any],
) -> None: ...

class Graph:
    n_nodes: int
    openness: float
    def __init__(
        self,
        starts: NDArray[Any],
        ends: NDArray[Any],
        weights: NDArray[Any],
        loops: NDArray[Any],
        sizes: NDArray[Any],
    ) -> None: ...
    def group(
        self, order: NDArray[Any], regions: NDArray[Any], max_size: float
    ) -> NDArray[Any]: ...
    def contract(self, groups: NDArray[Any]) -> Graph: ...

class Cut:
    def __init__(self, graph: Graph, labels: NDArray[Any], n_clusters: int, seed: int) -> None: ...
    def measure(self) -> tuple[NDArray[Any], NDArray[Any]]: ...
    def anneal(self, schedule: NDArray[Any], roams: bool) -> None: ...
