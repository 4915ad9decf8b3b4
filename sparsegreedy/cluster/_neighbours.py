"""Finds which points lie close together, in near-linear time.

The points have length 1, and closeness is the absolute cosine, so signs do not matter. The
searches are exact within cells of bounded size, and repeated on other cells.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sklearn.utils.extmath import randomized_svd

from .._runtime.threads import for_each
from .._runtime.validation import Array
from ._embedding import unit_rows
from ._graph_loops import keep_closest

_SKETCH_FEATURES = 64
_SKETCH_SAMPLES = 2000
_MAX_FEATURES = 2**15
_MAX_EXACT_SEARCH = 3000
_CELL_SIZE = 512
_N_SEARCHES = 3
_BLOCK_SIZE = 2048  # points that stay in cache
_TWIN_FEATURES = 24
_TWIN_CELL_SIZE = 256
# Near twins are this many times closer to one another than to any other point.
_TWIN_GAP = 4


def sketch(points: Any, rng: np.random.Generator) -> Array:
    """The points along their leading singular directions: dense, float32 and of length 1."""
    points = _folded(points, rng)
    if points.shape[1] <= _SKETCH_FEATURES:
        return (points.toarray() if sparse.issparse(points) else points).astype(np.float32)
    sample = points[rng.permutation(points.shape[0])[:_SKETCH_SAMPLES]].astype(np.float32)
    seed = int(rng.integers(2**31))
    directions = randomized_svd(sample, _SKETCH_FEATURES, n_iter=2, random_state=seed)[2]
    return unit_rows((points @ directions.T).astype(np.float32))


def _folded(points: Any, rng: np.random.Generator) -> Any:
    """Very wide sparse points hashed to fewer features, so that a dense projection is small."""
    width = points.shape[1]
    if width <= _MAX_FEATURES or not sparse.issparse(points):
        return points
    signs, places = rng.choice([-1.0, 1.0], width), rng.integers(_MAX_FEATURES, size=width)
    return points @ sparse.csr_array((signs, places, np.arange(width + 1)), (width, _MAX_FEATURES))


def split(points: Array, max_size: int, rng: np.random.Generator) -> list[Array]:
    """Share the points among cells of nearly one size, each of points that lie close."""
    cells, pending = [], [np.arange(len(points))]
    while pending:
        members = pending.pop()
        n_cells = -(-len(members) // max_size)
        if n_cells <= 1:
            cells.append(np.sort(members))
            continue
        poles = _poles(points[members[rng.integers(len(members), size=128)]])
        blocks = np.array_split(members, -(-len(members) // _BLOCK_SIZE))
        closeness = np.abs(np.vstack([points.take(block, axis=0) @ poles.T for block in blocks]))
        middle = len(members) * (n_cells // 2) // n_cells
        pending += np.split(members[np.argpartition(np.diff(closeness)[:, 0], middle)], [middle])
    return cells


def _poles(sample: Array) -> Array:
    """Two lines, after a few steps of 2-means from the first two points."""
    poles = sample[:2]
    for _ in range(3):
        cosines = poles @ sample.T
        is_nearer = np.abs(cosines) >= np.abs(cosines[::-1])
        poles = (np.sign(cosines) * is_nearer) @ sample
        poles /= np.linalg.norm(poles, axis=1, keepdims=True) + 1e-30
    return poles


def nearest(
    points: Array, count: int, rng: np.random.Generator, n_threads: int
) -> tuple[Array, Array]:
    """The `count` closest others of each point, the closest first, and their closeness."""
    size = len(points)
    found, closeness = np.full((size, count), -1, np.int32), np.full((size, count), -1, np.float32)

    def search(rows: Array, cell: Array) -> None:
        keep_closest(points[rows] @ points[cell].T, rows, cell, found, closeness)

    if size <= _MAX_EXACT_SEARCH:
        blocks = np.array_split(np.arange(size), -(-size // _CELL_SIZE))
        for_each(partial(search, cell=np.arange(size)), blocks, min(n_threads, len(blocks)))
    else:
        for _ in range(_N_SEARCHES):
            for_each(lambda cell: search(cell, cell), split(points, _CELL_SIZE, rng), n_threads)
    return found, closeness


def near_twins(points: Any, max_size: int, rng: np.random.Generator, n_threads: int) -> Array:
    """For each point, the first of its tight group of at most about `max_size`, or itself."""
    size = points.shape[0]
    if max_size < 2:
        return np.arange(size)
    # Unlike the sketch, a random projection keeps the ratios of all distances.
    points = _folded(points, rng)
    if points.shape[1] > _TWIN_FEATURES:
        points = points @ rng.standard_normal((points.shape[1], _TWIN_FEATURES), points.dtype)
    points = unit_rows((points.toarray() if sparse.issparse(points) else points).astype(float))

    def search(firsts: Array, cell: Array) -> None:
        squares = (1 - np.square(points[cell] @ points[cell].T)).astype(np.float32)  # of sines
        ranked = np.maximum(np.sort(squares)[:, 1 : min(max_size, len(cell) // 2) + 1], 1e-14)
        before_gap = np.where(ranked[:, 1:] > _TWIN_GAP**2 * ranked[:, :-1], ranked[:, :-1], -1)
        radii = before_gap.max(axis=1, initial=-1)
        rows = np.flatnonzero(radii > 0)
        firsts[cell[rows]] = cell[(squares[rows] <= radii[rows, None]).argmax(axis=1)]

    # A group that the border of a cell divides is whole the second time.
    links = np.tile(np.arange(size), (2, 1))
    for firsts in links:
        for_each(partial(search, firsts), split(points, _TWIN_CELL_SIZE, rng), n_threads)
    arrays = np.ones(links.size), links.T.ravel(), np.arange(0, links.size + 1, 2)
    groups = connected_components(sparse.csr_array(arrays, (size, size)), directed=False)[1]
    return np.unique(groups, return_index=True)[1][groups]
