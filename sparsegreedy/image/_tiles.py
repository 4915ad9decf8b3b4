"""Works on an image a tile at a time, so that only a tile's patches are ever in memory."""

from collections.abc import Callable
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from .._runtime.parallel import Job, count_workers, run_tasks
from .._runtime.validation import Array

# A tile takes about 50 MB to work on. Smaller ones spend too much on their margins.
_SIDE = 176
_MAX_DEFAULT_WORKERS = 16

Box = tuple[slice, slice]
Advance = Callable[[int], object]  # moves a progress bar


class Tile(NamedTuple):
    arrays: tuple[Array, ...]  # cut to the tile and its margin
    core: Box  # where the tile itself lies in them


class _TileJob(Job[Tile, Any]):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def run(self, task: Tile) -> Any:
        return self.function(*map(np.ascontiguousarray, task.arrays), task.core)


def cut(shape: tuple[int, ...], side: int = _SIDE) -> list[Box]:
    """Boxes of nearly one size that cover an image. They depend on its shape alone."""
    edges = (np.linspace(0, n, -(-n // side) + 1).astype(int).tolist() for n in shape[-2:])
    rows, columns = ([slice(*ends) for ends in pairwise(axis)] for axis in edges)
    return list(product(rows, columns))


def widen(box: Box, margin: int) -> tuple[Box, Box]:
    """The box with a `margin`, and where it lies in that."""
    down, across = (slice(max(0, span.start - margin), span.stop + margin) for span in box)
    rows, columns = (
        slice(span.start - wide.start, span.stop - wide.start)
        for span, wide in zip(box, (down, across), strict=True)
    )
    return (down, across), (rows, columns)


def map_tiles(
    function: Callable[..., Any],
    arrays: tuple[Array, ...],
    boxes: list[Box],
    margin: int,
    collect: Callable[[Box, Any], None],
    n_jobs: int | None,
) -> None:
    """Pass each box, and ``function(*cut_arrays, core)`` for it, to `collect` in any order."""
    tiles = []
    for box in boxes:
        window, core = widen(box, margin)
        tiles.append(Tile(tuple(array[..., *window] for array in arrays), core))
    if n_jobs is None and count_workers(None) > _MAX_DEFAULT_WORKERS:
        n_jobs = _MAX_DEFAULT_WORKERS
    run_tasks(_TileJob(function), tiles, lambda i, result: collect(boxes[i], result), n_jobs)
