"""Removing white noise."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import Solver
from .._runtime.parallel import progress_bar
from .._runtime.threads import single_threaded_blas
from .._runtime.validation import Array, check_real
from . import _wiener
from ._noise import estimate_sigma
from ._options import Options
from ._patches import PatchGrid, draw_corners, draw_patches
from ._planes import ColourSpace, channels_last, check_image, pad
from ._tiles import Box, cut, map_tiles

_N_CANDIDATES = 80_000
_N_TRAINING = 40_000
# Up to this many values every patch is coded. A quarter of them is twice as fast in all, and
# 0.04 dB worse.
_SMALL = 2**18


def denoise(
    image: ArrayLike,
    sigma: float | None = None,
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
    sigma : float, optional
        The noise's standard deviation in each channel, in the image's own units: 25 in a
        uint8 image is 0.098 in one that runs from 0 to 1. By default it is estimated.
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
    sigma = None if sigma is None else check_real(sigma, "sigma")
    options = Options.check(patch_size, n_components, solver, random_state, n_jobs, progress)
    with single_threaded_blas():
        space = ColourSpace(channels_last(image, channel_axis))
        sigma = estimate_sigma(space, options.rng) if sigma is None else sigma / space.unit
        if sigma < 1e-6:  # lost in single precision
            return image.copy()
        planes = _denoise_planes(pad(space.planes(), options.min_side), min(sigma, 1e6), options)
        result = np.empty_like(image)
        space.write(planes, channels_last(result, channel_axis))
    return result


def _denoise_planes(noisy: Array, sigma: float, options: Options) -> Array:
    size, boxes = options.patch_size, cut(noisy.shape)
    # The norm of a patch of pure noise is about sigma * (size ± 0.7).
    tolerance = sigma * (size + 0.9)
    code_step, group_step = (1, 5) if noisy.size <= _SMALL else (2, 7)
    with progress_bar(2 * len(boxes), "tile", options.progress) as advance:

        def store(planes: Array, box: Box, values: Array) -> None:
            planes[:, *box] = values
            advance(1)

        atoms = _learn(noisy, tolerance, options)
        coded, filtered = np.empty_like(noisy), np.empty_like(noisy)
        code = partial(_code, atoms, options.solver, tolerance, code_step)
        map_tiles(code, (noisy,), boxes, size - 1, partial(store, coded), options.n_jobs)
        refine = partial(_refine, sigma, group_step)
        map_tiles(
            refine, (noisy, coded), boxes, _wiener.MARGIN, partial(store, filtered), options.n_jobs
        )
    return filtered


def _learn(noisy: Array, tolerance: float, options: Options) -> Array:
    """Atoms for those patches that are more than their mean and noise."""
    size = options.patch_size
    corners = draw_corners(noisy.shape, size, max(1, _N_CANDIDATES // len(noisy)), options.rng)
    patches = draw_patches(noisy, size, corners).reshape(-1, size**2)
    patches -= patches.mean(axis=1, keepdims=True)
    detailed = np.flatnonzero(np.einsum("ij,ij->i", patches, patches) > tolerance**2)
    patches = patches[options.rng.permutation(detailed)[:_N_TRAINING]]
    return options.learn(patches, n_nonzero_coefs=12, atol=tolerance, max_iter=4)


def _code(
    atoms: Array, solver: Solver, tolerance: float, step: int, noisy: Array, core: Box
) -> Array:
    """The average of the coded patches over each pixel of `core`."""
    size = math.isqrt(atoms.shape[1])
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
    return coded


def _refine(sigma: float, step: int, noisy: Array, coded: Array, core: Box) -> Array:
    filtered = _wiener.filter_groups(noisy, coded, core, sigma, step)
    return 0.9 * filtered + 0.1 * coded[:, *core]  # their errors partly cancel
