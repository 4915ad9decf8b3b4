"""Filling missing pixels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._core import Solver
from .._runtime.parallel import progress_bar
from .._runtime.threads import single_threaded_blas
from .._runtime.validation import Array, as_numbers, check_finite
from . import _kriging
from ._masked import N_NONZERO_COEFS, MaskedCoder
from ._options import Options
from ._patches import draw_corners, draw_patches
from ._planes import ColourSpace, channels_last, check_image, pad
from ._smooth import fill_smoothly
from ._tiles import Box, cut, map_tiles

_HOLE_SIDE = 7  # missing pixels that fill a square of this side are a hole
_N_TRAINING = 20_000
_N_REFINEMENTS = 2
# A ring is about two pixels wide. Deeper than these, a continued pattern is only invention.
_N_RINGS = 64
_RING_TILE_SIDE = 64  # a ring touches little of a large tile
# With a larger share of the pixels around them missing, holes have no edge worth continuing.
_MOST_MISSING = 0.75

Advance = Callable[[int], object]


def inpaint(
    image: ArrayLike,
    mask: ArrayLike,
    *,
    channel_axis: int | None = None,
    patch_size: int = 8,
    n_components: int = 256,
    solver: str | Solver = "ols",
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Array:
    """Fill the missing pixels of a grey or colour image.

    A dictionary is learned from a smooth first guess, and the known pixels of each patch are
    coded on it. Scattered pixels and scratches are then refined with the help of similar patches
    nearby. Holes are filled last, from their edges inward.

    Parameters
    ----------
    image : array-like of shape (height, width), or with a third axis of channels
        The image, of any real dtype. Its missing pixels may hold anything, even NaN.
    mask : array-like of shape (height, width)
        True, or not zero, where a pixel is missing, in all its channels.
    channel_axis : int, optional
        The axis of the channels. None means a grey image.
    patch_size : int, default 8
        The side of an atom, in pixels.
    n_components : int, default 256
        The most atoms to learn. A small image gets fewer.
    solver : str or Solver, default "ols"
        What chooses the atoms of a patch. It must support ``observed``.
    random_state : int, numpy.random.Generator or RandomState, optional
        Seeds the choice of the patches to learn from.
    n_jobs : int, optional
        Workers, as in `sparsegreedy.Solver.solve_many`. They do not affect the result.
    progress : bool, default False
        Show a progress bar.

    Returns
    -------
    ndarray
        A new image with the shape and dtype of `image`. Known pixels are unchanged, and the
        others are within their range.

    Examples
    --------
    >>> import numpy as np
    >>> from sparsegreedy.image import inpaint
    >>> stripes = np.sin(np.add.outer(np.arange(48), np.arange(48)) / 2)
    >>> mask = np.random.default_rng(0).random((48, 48)) < 0.5
    >>> filled = inpaint(np.where(mask, np.nan, stripes), mask, random_state=0)
    >>> bool(np.std(filled - stripes) < 0.02)
    True
    """
    image = check_image(image, channel_axis)
    missing = _check_mask(mask, channels_last(image, channel_axis).shape[:2])
    options = Options.check(patch_size, n_components, solver, random_state, n_jobs, progress)
    with single_threaded_blas():
        space = ColourSpace(channels_last(image, channel_axis), missing)
        if not missing.any():
            return image.copy()
        planes = pad(space.planes(), options.min_side)
        _fill(planes, pad(missing, options.min_side), options)
        result = image.copy()
        space.write(planes, channels_last(result, channel_axis))
    return result


def _check_mask(mask: ArrayLike, shape: tuple[int, ...]) -> Array:
    array = as_numbers(mask, "mask")
    if array.shape != shape:
        raise ValueError(
            f"mask must have the image's height and width, {shape}, not the shape {array.shape}"
        )
    check_finite(array, "mask")
    missing = array != 0
    if missing.all():
        raise ValueError(
            "mask covers the whole image; it must be True only where pixels are missing"
        )
    return missing


def _fill(planes: Array, missing: Array, options: Options) -> None:
    """Set the missing pixels of `planes`, in place."""
    holes = ndimage.maximum_filter(ndimage.minimum_filter(missing, _HOLE_SIDE), _HOLE_SIDE)
    scattered = missing & ~holes
    n_scattered, n_in_holes = int(scattered.sum()), int(holes.sum())
    if n_scattered > _MOST_MISSING * (holes.size - n_in_holes):
        n_in_holes = 0
    n_visits = (1 + _N_REFINEMENTS) * n_scattered + n_in_holes
    with progress_bar(n_visits, "pixel", options.progress) as advance:
        for plane in planes:
            plane[:] = fill_smoothly(plane, missing)
        if n_scattered:
            coder = _learn(planes[0], holes, options)
            _fill_scattered(planes, missing, scattered, coder, options, advance)
        if n_in_holes:
            _fill_holes(planes, holes, _learn(planes[0], holes, options), options, advance)


def _learn(plane: Array, holes: Array, options: Options) -> MaskedCoder:
    """A coder with the constant atom, and atoms for the patches that lie outside the holes."""
    size = options.patch_size
    corners = draw_corners(plane.shape, size, _N_TRAINING, options.rng)
    patches = draw_patches(plane, size, corners[:, ~draw_patches(holes, size, corners).any(axis=1)])
    patches -= patches.mean(axis=1, keepdims=True)
    atoms = options.learn(patches, n_nonzero_coefs=N_NONZERO_COEFS, max_iter=2)
    constant = np.full(size**2, 1 / size, atoms.dtype)
    return MaskedCoder(np.vstack([constant, atoms]), options.solver, size)


def _fill_scattered(
    planes: Array,
    missing: Array,
    scattered: Array,
    coder: MaskedCoder,
    options: Options,
    advance: Advance,
) -> None:
    def store(box: Box, values: Array) -> None:
        planes[:, *box] = values
        advance(int(scattered[box].sum()))

    def sweep(function: Callable[..., Array], margin: int) -> None:
        arrays = planes.copy(), missing, scattered
        map_tiles(function, arrays, boxes, margin, store, options.n_jobs)

    boxes = [box for box in cut(planes.shape) if scattered[box].any()]
    sweep(coder.fill_scattered, coder.size - 1)
    for _ in range(_N_REFINEMENTS):
        sweep(_kriging.refine, _kriging.MARGIN)


def _fill_holes(
    planes: Array, holes: Array, coder: MaskedCoder, options: Options, advance: Advance
) -> None:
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
            advance(changes.shape[1])
        rings.clear()
    advance(int(holes.sum()))
