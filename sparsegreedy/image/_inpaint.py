"""Filling missing pixels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import Solver
from .._runtime.parallel import progress_bar
from .._runtime.threads import single_threaded_blas
from .._runtime.validation import Array, as_numbers, check_finite
from . import _gaps
from ._channels import Channels
from ._colours import coarse_detail, principal_axes, related_channels, sample_patches
from ._options import Options
from ._planes import bands, channels_first, check_image, pad
from ._smooth import fill_smoothly

_N_PATCHES = 5000  # to find the principal axes from
_WIDEST = 1e14  # a channel's range in its units, so that sums of squares fit single precision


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

    A dictionary is learned from a biharmonic first guess, and the known pixels of each patch are
    coded on it. The gaps are then refined with the help of similar patches nearby, and holes are
    coded from their edges inward. A test on a few known pixels decides how to mix these estimates.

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
        Seeds the choice of the patches to learn from, and of the pixels to test on.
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
    is_masked = np.ma.getmask(image)
    image = check_image(np.ma.getdata(image) if is_masked.any() else image, channel_axis)
    pixels = channels_first(image, channel_axis)
    missing = _check_mask(mask, pixels.shape[1:])
    if is_masked.any() and (channels_first(np.asarray(is_masked), channel_axis) & ~missing).any():
        raise ValueError("image has masked entries outside the mask; add them to mask to fill them")
    options = Options.check(patch_size, n_components, solver, random_state, n_jobs, progress)
    channels = Channels.measure(pixels, missing, _WIDEST)
    if not missing.any():
        return image.copy()
    with single_threaded_blas():
        planes = pad(_first_guess(pixels, missing, channels), options.min_side)
        axes, sets = _turn_to_principal_axes(planes, options.rng)
        padded = pad(missing, options.min_side)
        gaps = _gaps.Gaps.find(padded, options.rng)
        with progress_bar(_gaps.N_STEPS * len(sets), "step", options.progress) as advance:
            for related in sets:
                _gaps.fill(planes[related], padded, gaps, options, advance)
        result, planes = image.copy(), planes[:, : pixels.shape[1], : pixels.shape[2]]
        out = channels_first(result, channel_axis)
        for band in bands(pixels.shape):
            values = np.tensordot(axes, planes[:, band], 1)
            values = channels.restore(values, channels.centre, image.dtype)
            np.copyto(out[:, band], values, where=missing[band])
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


def _first_guess(pixels: Array, missing: Array, channels: Channels) -> Array:
    """The standardized channels, with a rough guess where they are missing or have no data."""
    planes, is_unknown = np.empty(pixels.shape, np.float32), np.empty(pixels.shape, bool)
    for band in bands(pixels.shape):
        is_unknown[:, band] = missing[band] | ~channels.has_data(pixels[:, band])
        known = np.where(is_unknown[:, band], channels.centre, pixels[:, band])
        planes[:, band] = channels.standardize(known)
    for plane, unknown in zip(planes, is_unknown, strict=True):
        plane[:] = fill_smoothly(plane, unknown)
    return planes


def _turn_to_principal_axes(planes: Array, rng: Any) -> tuple[Array, list[slice]]:
    """Turn `planes` in place. Return the way back, and where each set of related ones now lies.

    The planes of constant channels come last, and are in no set.
    """
    varied = np.flatnonzero([plane.any() for plane in planes])
    axes, sets, start = np.zeros((len(planes), len(planes))), [], 0
    detail = coarse_detail(sample_patches(planes, _N_PATCHES, rng))[varied]
    for related in related_channels(detail) if len(varied) else []:
        sets.append(slice(start, start + len(related)))
        axes[varied[related], sets[-1]] = principal_axes(detail[related])
        start += len(related)
    for band in bands(planes.shape):
        planes[:, band] = np.tensordot(axes.T, planes[:, band], 1)
    return axes, sets
