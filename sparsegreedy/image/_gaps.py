"""Fills the gaps of related planes with a mix of a spline, kriging and continued patches."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import ndimage

from .._runtime.validation import Array
from . import _biharmonic, _kriging, _probes
from ._masked import N_NONZERO_COEFS, MaskedCoder
from ._options import Options
from ._patches import GROUP_PATCH_SIZE, draw_corners, draw_patches
from ._planes import bands
from ._probes import Prior
from ._smooth import squares
from ._tiles import Advance, Box, cut, map_tiles

_HOLE_SIDE = 7  # missing pixels that fill a square of this side are a hole
_N_TRAINING = 20_000
_N_REFINEMENTS = 2
N_STEPS = 3 + _N_REFINEMENTS  # the spline, the codes, the refinements and the rings
# A ring is about two pixels wide. Deeper than these, a continued pattern is only invention.
_N_RINGS = 64
_RING_TILE_SIDE = 64  # a ring touches little of a large tile
# With a larger share of the pixels around them missing, holes have no edge worth continuing.
_MOST_MISSING = 0.75

# In gaps up to this wide the rough guess, which does not overshoot, is the better start for coding.
# So it is between sparse samples, when more than this share of the pixels outside holes is missing.
_NARROW, _SPARSE = 2, 0.6
# The weights of kriging and of the rings, by the gaps' width.
_NARROW_PRIOR, _SCRATCH_PRIOR = Prior((1.0,), 0.04), Prior((0.75,), 0.15)
_HOLE_PRIOR = Prior((0.7, 0.25), 0.2)
_N_SMALL_PROBES, _N_LARGE_PROBES = 32, 12  # more would cost more than they tell
_LARGEST_PROBE = 12  # the side; the best weights hardly change with a hole's depth
_SMALL_PROBE_AREA, _LARGE_PROBE_AREA = 0.01, 0.15  # the most that they hide of the known pixels


class Gaps(NamedTuple):
    """The masks include the probes, which are known pixels that are filled as a test."""

    missing: Array
    holes: Array
    has_rings: bool
    is_sparse: bool
    scattered_prior: Prior
    small_probes: list[Box]
    large_probes: list[Box]

    @classmethod
    def find(cls, missing: Array, rng: Any) -> Self:
        holes = squares(missing, _HOLE_SIDE)
        scattered, taken = missing & ~holes, holes.copy()
        n_known = missing.size - np.count_nonzero(missing)
        share = float(scattered.sum() / (~holes).sum())
        has_rings, is_sparse = bool(holes.any()) and share <= _MOST_MISSING, share > _SPARSE
        side = int(np.clip(_probes.typical_width(holes), _HOLE_SIDE, _LARGEST_PROBE))
        count = min(_N_LARGE_PROBES, int(_LARGE_PROBE_AREA * n_known / side**2)) * has_rings
        large = _probes.place(holes, missing, taken, side, count, rng)
        holes = taken.copy()
        side = int(np.clip(_probes.typical_width(scattered), 1, _HOLE_SIDE - 1))
        count = min(_N_SMALL_PROBES, int(_SMALL_PROBE_AREA * n_known / side**2))
        small = _probes.place(scattered, missing, taken, side, count, rng)
        prior = _NARROW_PRIOR if side <= _NARROW else _SCRATCH_PRIOR
        return cls(missing | taken, holes, has_rings, is_sparse, prior, small, large)


def fill(planes: Array, missing: Array, gaps: Gaps, options: Options, advance: Advance) -> None:
    """Replace the rough guesses at the `missing` pixels of `planes`, in place."""
    tension = _biharmonic.choose_tension(planes[0], missing)
    small, large = (_probes.hide(planes, boxes) for boxes in (gaps.small_probes, gaps.large_probes))
    kriged = planes.copy()
    _biharmonic.interpolate(planes, gaps.missing, tension)
    if not gaps.is_sparse:
        np.copyto(kriged, planes, where=squares(gaps.missing, _NARROW + 1))
    elif gaps.has_rings:
        np.copyto(kriged, planes, where=gaps.holes)
    advance(1)
    coder = _learn(kriged[0], gaps.holes, options)
    _krige(kriged, gaps, coder, options, advance)
    if gaps.has_rings:
        continued = np.where(gaps.holes, planes, kriged)
        _fill_rings(continued, gaps.holes.copy(), coder, options)
        weights = _probes.weigh(planes, [kriged, continued], large, missing, _HOLE_PRIOR)
        _mix(planes, [kriged, continued], weights, gaps.holes)
    weights = _probes.weigh(planes, [kriged], small, missing, gaps.scattered_prior)
    _mix(planes, [kriged], weights, gaps.missing & ~gaps.holes if gaps.has_rings else gaps.missing)
    advance(1)


def _mix(spline: Array, estimates: list[Array], weights: Array, where: Array) -> None:
    """Move `spline` toward each estimate by its weight, in place."""
    for band in bands(spline.shape):
        part = spline[:, band]
        changes = (w * (e[:, band] - part) for w, e in zip(weights, estimates, strict=True))
        part += sum(changes) * where[band]


def _learn(plane: Array, holes: Array, options: Options) -> MaskedCoder:
    """A coder with the constant atom, and atoms for the patches that lie outside the holes."""
    size = options.patch_size
    corners = draw_corners(plane.shape, size, _N_TRAINING, options.rng)
    patches = draw_patches(plane, size, corners[:, ~draw_patches(holes, size, corners).any(axis=1)])
    patches -= patches.mean(axis=1, keepdims=True)
    patches = patches[np.ptp(patches, axis=1) > np.finfo(patches.dtype).eps]
    atoms = options.learn(patches, n_nonzero_coefs=N_NONZERO_COEFS, max_iter=2)
    constant = np.full(size**2, 1 / size, atoms.dtype)
    return MaskedCoder(np.vstack([constant, atoms]), options.solver, size)


def _krige(
    planes: Array, gaps: Gaps, coder: MaskedCoder, options: Options, advance: Advance
) -> None:
    """Code the scattered pixels, and then refine those and the holes' rims, in place."""

    def store(box: Box, values: Array) -> None:
        planes[:, *box] = values

    def sweep(function: Callable[..., Array], wanted: Array, margin: int) -> None:
        boxes = [box for box in cut(planes.shape) if wanted[box].any()]
        arrays = planes.copy(), gaps.missing, wanted
        map_tiles(function, arrays, boxes, margin, store, options.n_jobs)
        advance(1)

    sweep(coder.fill_scattered, gaps.missing & ~gaps.holes, coder.size - 1)
    near_known = gaps.missing & ~ndimage.minimum_filter(gaps.missing, 2 * GROUP_PATCH_SIZE - 1)
    for _ in range(_N_REFINEMENTS):
        sweep(_kriging.refine, near_known, _kriging.MARGIN)


def _fill_rings(planes: Array, holes: Array, coder: MaskedCoder, options: Options) -> None:
    """Fill a ring at a time, and clear it in `holes`. What no ring reaches stays smooth."""
    rings: list[tuple[Box, tuple[Array, Array]]] = []

    def keep(box: Box, result: tuple[Array, Array]) -> None:
        if result[0].any():
            rings.append((box, result))

    boxes = cut(planes.shape, _RING_TILE_SIDE)
    for depth in np.arange(_N_RINGS) / _N_RINGS:
        boxes = [box for box in boxes if holes[box].any()]
        map_tiles(coder.fill_ring, (planes, holes), boxes, coder.size - 1, keep, options.n_jobs)
        if not rings:
            break
        for box, (ring, changes) in rings:
            planes[:, *box][:, ring] += (1 - depth**4) * changes  # fades into the smooth guess
            holes[box] &= ~ring
        rings.clear()
