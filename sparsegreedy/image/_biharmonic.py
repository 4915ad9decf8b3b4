"""Interpolates missing pixels with a biharmonic spline, in linear time and bounded memory.

With L for the Laplacian matrix, the missing pixels of u solve (L² + tension · L) u = 0. Narrow
gaps converge in a few iterations. Wider ones are solved directly, in overlapping tiles, and where
a hole is wider than the overlap, the tiles' edges start from an image of half the size.
"""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from .._runtime.threads import check_cancelled
from .._runtime.validation import Array
from ._patches import limit_norms
from ._smooth import halve, squares
from ._tiles import Box, cut, widen

_WIDE = 4  # gaps that hold a square of this side are solved directly
# In narrower ones the eigenvalues of L² lie in this range, and these iterations leave 1% of the
# first guess's error.
_SPECTRUM, _N_ITERATIONS = (0.5, 64.0), 30
_SLACK = 3  # pixels around a wide gap that are solved with it
_TILE_SIDE, _OVERLAP = 96, 20  # the factors of a tile that is all missing take 30 MB
_DEEP = 16  # across a narrower gap, an error falls to 1% within the overlap

# A spline continues the slopes at a hole's edge, and in a photograph it overshoots. This tension
# levels them within a few pixels. An image that is smooth on that scale is better without it.
_TENSION, _LAG = 0.08, 4
_ROUGH, _SMOOTH = 2.5, 4.0  # what doubling the lag does to the squares of second differences
_ORDINARY = 8  # in a plane's units; a value beyond it says nothing of the image's smoothness
_N_LINES = 128


def choose_tension(plane: Array, missing: Array) -> float:
    """0 for an image that is as smooth as a biharmonic spline, and more for a photograph."""
    differences = []
    for lines, gaps in (plane, missing), (plane.T, missing.T):
        step = 1 + len(lines) // _N_LINES
        lines = np.where(gaps[::step] | (np.abs(lines[::step]) > _ORDINARY), np.nan, lines[::step])
        differences.append(
            [lines[:, 2 * k :] - 2 * lines[:, k:-k] + lines[:, : -2 * k] for k in (_LAG, 2 * _LAG)]
        )
    powers = []
    for parts in zip(*differences, strict=True):
        values = np.concatenate([part[np.isfinite(part)] for part in parts])
        powers.append(np.mean(limit_norms(values[:, None]) ** 2) if values.any() else 0.0)
    if not all(powers):
        return _TENSION
    return float(np.interp(powers[1] / powers[0], [_ROUGH, _SMOOTH], [_TENSION, 0]))


def interpolate(planes: Array, missing: Array, tension: float) -> None:
    """Replace the rough guesses at the `missing` pixels of `planes`, in place."""
    for box in cut(planes.shape):
        # An error at the edge of this margin dies out across so many narrow gaps.
        window, _ = widen(box, 2 * _WIDE)
        _iterate(planes[:, *window], _inside(missing, window))
    wide = ndimage.maximum_filter(squares(missing, _WIDE), 2 * _SLACK + 1)
    wide &= missing
    _solve(planes, wide, tension)


def _inside(missing: Array, window: Box) -> Array:
    """The `missing` pixels of `window` whose equations do not reach outside it."""
    inner = np.zeros_like(missing[window])
    spans = [
        slice(2 if span.start else 0, -2 if span.stop < n else None)
        for span, n in zip(window, missing.shape, strict=True)
    ]
    inner[*spans] = missing[window][*spans]
    return inner


def _iterate(planes: Array, unknown: Array) -> None:
    """Chebyshev's iteration. It has no inner products, so a hot pixel acts only nearby."""
    if not unknown.any():
        return
    centre, radius = sum(_SPECTRUM) / 2, (_SPECTRUM[1] - _SPECTRUM[0]) / 2
    weights = unknown.astype(planes.dtype)
    for plane in planes:
        check_cancelled()
        values, ratio = plane.copy(), radius / centre
        step = _laplacian(_laplacian(values)) * weights / centre
        for _ in range(_N_ITERATIONS):
            values -= step
            previous, ratio = ratio, 1 / (2 * centre / radius - ratio)
            step *= ratio * previous
            step += 2 * ratio / radius * weights * _laplacian(_laplacian(values))
        plane[:] = values


def _laplacian(plane: Array) -> Array:
    """L @ plane: each pixel's differences from its neighbours, added up."""
    result, down, across = np.zeros_like(plane), np.diff(plane, axis=0), np.diff(plane, axis=1)
    result[1:] += down
    result[:-1] -= down
    result[:, 1:] += across
    result[:, :-1] -= across
    return result


def _solve(planes: Array, unknown: Array, tension: float) -> None:
    boxes = cut(planes.shape, _TILE_SIDE)
    if max(unknown.shape) <= _TILE_SIDE + 2 * _OVERLAP:
        boxes = cut(planes.shape, max(unknown.shape))
    elif min(unknown.shape) > _DEEP and (deep := squares(unknown, _DEEP)).any():
        _start_from_half_size(planes, deep, tension)
    for box in boxes:
        window, _ = widen(box, _OVERLAP)
        # Far from any known pixel, the smaller image's solution has all the detail that there is.
        if unknown[box].any() and not unknown[window].all():
            check_cancelled()
            _solve_tile(planes[:, *window], _inside(unknown, window), tension)


def _start_from_half_size(planes: Array, unknown: Array, tension: float) -> None:
    counts = halve(np.ones(unknown.shape, np.uint8))
    coarse = np.stack([halve(plane) / counts for plane in planes])
    _solve(coarse, halve(unknown.astype(np.uint8)) > 0, 4 * tension)
    for plane, small in zip(planes, coarse, strict=True):
        check_cancelled()
        large = ndimage.zoom(small, 2, order=1, mode="nearest", grid_mode=True)
        np.copyto(plane, large[: plane.shape[0], : plane.shape[1]], where=unknown)


def _solve_tile(planes: Array, unknown: Array, tension: float) -> None:
    # Only the rows of L at and beside the unknown pixels take part.
    near = np.flatnonzero(ndimage.binary_dilation(unknown))
    rows, is_unknown = _laplacian_rows(near, unknown.shape), unknown.ravel()
    chosen = rows[:, is_unknown]
    equations = (chosen.T @ rows + tension * rows[is_unknown[near]]).tocsc()
    factors = splu(
        equations[:, is_unknown], "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
    )  # it is positive definite, so it needs no pivoting
    for plane in planes:
        plane[unknown] -= factors.solve(equations @ plane.ravel())


def _laplacian_rows(pixels: Array, shape: tuple[int, ...]) -> sparse.csr_array:
    """The rows of L for these flat indices. Beyond the edge, a pixel is its own neighbour."""
    rows, columns = np.divmod(pixels[:, None], shape[1])
    stencil = rows + np.array([0, -1, 1, 0, 0]), columns + np.array([0, 0, 0, -1, 1])
    indices = np.ravel_multi_index(stencil, shape, "clip").ravel().astype(np.int32)
    values = np.tile([4.0, -1, -1, -1, -1], len(pixels))
    starts = np.arange(0, len(values) + 1, 5, dtype=np.int32)
    return sparse.csr_array((values, indices, starts), (len(pixels), shape[0] * shape[1]))
