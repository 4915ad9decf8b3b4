"""Removing white noise."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import Solver
from .._runtime.parallel import progress_bar
from .._runtime.threads import single_threaded_blas
from .._runtime.validation import Array, as_numbers, check_real
from . import _wiener
from ._channels import Channels
from ._colours import coarse_detail, related_channels, sample_patches
from ._noise import find_noise
from ._options import Options
from ._patches import PatchGrid, draw_corners, draw_patches
from ._planes import channels_first, check_image, pad
from ._tiles import Advance, Box, cut, map_tiles
from ._whitening import LARGEST, Whitening

_N_MEASURED = 20_000  # patches to measure the noise in
_N_CANDIDATES = 80_000
_N_TRAINING = 40_000
# Up to this many values every patch is coded. A quarter of them is twice as fast in all, and
# 0.04 dB worse.
_SMALL = 2**18
_WIDEST = 1e50  # a channel's range in its units, so that fourth powers fit double precision
_CHUNK = 4096  # patches that are held in double precision at a time


def denoise(
    image: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    channel_axis: int | None = None,
    patch_size: int = 12,
    n_components: int = 256,
    solver: str | Solver = "ols",
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Array:
    """Remove white Gaussian noise from a grey or colour image.

    A dictionary is learned from the noisy patches, and each patch takes atoms until its residual
    is as small as the noise. The average of those patches then guides a Wiener filter on groups
    of similar patches.

    Parameters
    ----------
    image : array-like of shape (height, width), or with a third axis of channels
        The noisy image, of any real dtype.
    sigma : float or array-like of shape (n_channels,), optional
        The noise's standard deviation before any clipping, in the image's own units: 25 in a
        uint8 image is 0.098 in one that runs from 0 to 1. By default it is estimated for each
        channel. One number applies to every channel, except a clean one beside noisy ones, such
        as alpha. A channel whose sigma is 0 is returned unchanged.
    channel_axis : int, optional
        The axis of the channels. None means a grey image.
    patch_size : int, default 12
        The side of an atom, in pixels.
    n_components : int, default 256
        The most atoms to learn. An image with little detail gets fewer.
    solver : str or Solver, default "ols"
        What chooses the atoms of a patch.
    random_state : int, numpy.random.Generator or RandomState, optional
        Seeds the choice of the patches to learn from.
    n_jobs : int, optional
        Workers, as in `sparsegreedy.Solver.solve_many`. They do not affect the result.
    progress : bool, default False
        Show a progress bar.

    Returns
    -------
    ndarray
        A new image with the shape and dtype of `image`, and within its range.

    Examples
    --------
    >>> import numpy as np
    >>> from sparsegreedy.image import denoise
    >>> stripes = np.sin(np.add.outer(np.arange(48), np.arange(48)) / 2)
    >>> noisy = stripes + np.random.default_rng(0).normal(scale=0.3, size=(48, 48))
    >>> bool(np.std(denoise(noisy, random_state=0) - stripes) < 0.1)
    True
    """
    image = check_image(image, channel_axis)
    pixels = channels_first(image, channel_axis)
    sigmas = _check_sigma(sigma, len(pixels))
    options = Options.check(patch_size, n_components, solver, random_state, n_jobs, progress)
    with single_threaded_blas():
        whitenings = _find_whitenings(pixels, sigmas, options.rng)
        result = image.copy(order="K")
        out, padded = channels_first(result, channel_axis), pad(pixels, options.min_side)
        n_visits = 2 * len(whitenings) * len(cut(padded.shape))
        with progress_bar(n_visits, "tile", options.progress) as advance:
            for whitening in whitenings:
                _denoise_channels(padded, whitening, out, options, advance)
    return result


def _check_sigma(sigma: Any, n_channels: int) -> Array | None:
    if sigma is None:
        return None
    if np.isscalar(sigma):
        return np.array(check_real(sigma, "sigma"))
    sigmas = as_numbers(sigma, "sigma")
    if sigmas.shape not in ((), (n_channels,)):
        raise ValueError(
            f"sigma must be one number, or one for each of the {n_channels} channels, "
            f"not of shape {sigmas.shape}"
        )
    return np.reshape([check_real(value, "sigma") for value in sigmas.flat], sigmas.shape)


def _find_whitenings(pixels: Array, sigmas: Array | None, rng: Any) -> list[Whitening]:
    """One for each set of related channels that have noise."""
    channels = Channels.measure(pixels, None, _WIDEST)
    patches = sample_patches(pixels, _N_MEASURED, rng)
    noise = find_noise(patches, channels, pixels.shape, sigmas)
    noisy = np.flatnonzero(noise.sigma)
    if len(noisy) == 0:
        return []
    patches = patches[noisy]
    values = channels.select(noisy).standardize(patches.reshape(*patches.shape[:2], -1))
    detail = coarse_detail(values.reshape(patches.shape)) / noise.sigma[noisy, None, None]
    sets = related_channels(detail, noise.correlation[np.ix_(noisy, noisy)])
    return [Whitening.find(noisy[chosen], channels, noise, detail[chosen]) for chosen in sets]


def _denoise_channels(
    pixels: Array, whitening: Whitening, out: Array, options: Options, advance: Advance
) -> None:
    """Write the channels of `whitening` to `out`, which lacks any padding that `pixels` has."""
    size, boxes = options.patch_size, cut(pixels.shape)
    tolerance = size + 0.9  # the norm of a patch of pure noise is about size ± 0.7
    atoms = _learn(pixels, whitening, tolerance, options)
    residual = np.empty((len(whitening.forward), *pixels.shape[1:]), np.float32)
    code_step, group_step = (1, 5) if residual.size <= _SMALL else (2, 7)

    def keep(box: Box, values: Array) -> None:
        residual[:, *box] = values
        advance(1)

    def write(box: Box, values: Array) -> None:
        part = out[:, *box]
        part[whitening.indices] = values[:, : part.shape[1], : part.shape[2]]
        advance(1)

    code = partial(_code, whitening, atoms, options.solver, tolerance, code_step)
    map_tiles(code, (pixels,), boxes, size - 1, keep, options.n_jobs)
    refine = partial(_refine, whitening, group_step)
    map_tiles(refine, (pixels, residual), boxes, _wiener.MARGIN, write, options.n_jobs)


def _learn(pixels: Array, whitening: Whitening, tolerance: float, options: Options) -> Array:
    """Atoms for those patches that are more than their mean and noise."""
    size, count = options.patch_size, max(1, _N_CANDIDATES // len(whitening.forward))
    corners, found = draw_corners(pixels.shape, size, count, options.rng), []
    for some in np.array_split(corners, 1 + corners.shape[1] * len(pixels) // _CHUNK, axis=1):
        patches = whitening.apply(draw_patches(pixels, size, some)).reshape(-1, size**2)
        patches -= patches.mean(axis=1, keepdims=True)
        patches = patches[np.einsum("ij,ij->i", patches, patches) > tolerance**2]
        found.append(np.clip(patches, -LARGEST, LARGEST).astype(np.float32))
        if sum(map(len, found)) >= _N_TRAINING:
            break
    patches = np.concatenate(found)[:_N_TRAINING]
    found.clear()
    return options.learn(patches, n_nonzero_coefs=12, atol=tolerance, max_iter=4)


def _code(
    whitening: Whitening,
    atoms: Array,
    solver: Solver,
    tolerance: float,
    step: int,
    tile: Array,
    core: Box,
) -> Array:
    """The planes in `core`, less the average of the coded patches over each pixel."""
    size, noisy = math.isqrt(atoms.shape[1]), whitening.tile(tile)
    atoms = atoms.astype(noisy.dtype, copy=False)
    grid = PatchGrid(noisy.shape, size)
    patches = grid.covering(core, step).ravel()
    coded, coverage = np.empty_like(noisy[:, *core]), grid.coverage(patches)[core]
    for plane, out in zip(noisy, coded, strict=True):
        pixels = grid.take(plane, patches)
        means = pixels.mean(axis=1, keepdims=True)
        pixels -= means
        # Most patches are their mean and noise, and need not be shown to the solver.
        has_detail = np.einsum("ij,ij->i", pixels, pixels) > tolerance**2
        pixels = pixels[has_detail]
        batch = solver.solve_many(atoms.T, pixels.T, size**2 // 3, atol=tolerance, n_jobs=1)
        details = batch.coef.T @ atoms
        # Where the atoms ran out, whatever exceeds the noise is detail too.
        short = batch.residual_norm > tolerance
        excess = 1 - tolerance / batch.residual_norm[short, None]
        details[short] += excess * (pixels[short] - details[short])
        sums = grid.coverage(patches, means.ravel()) + grid.add_up(patches[has_detail], details)
        out[:] = sums[core] / coverage
    return noisy[:, *core] - coded


def _refine(whitening: Whitening, step: int, tile: Array, residual: Array, core: Box) -> Array:
    """The finished channels in `core`."""
    noisy = whitening.tile(tile)
    removed = noisy[:, *core] - _wiener.filter_groups(noisy, noisy - residual, core, step)
    noise = 0.9 * removed + 0.1 * residual[:, *core]  # their errors partly cancel
    return whitening.subtract(tile[:, *core], noise)
