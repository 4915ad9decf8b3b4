"""Estimates the level of white noise from an image's flattest patches."""

from typing import Any

import numpy as np
from scipy import fft

from ._patches import draw_corners, draw_patches
from ._planes import ColourSpace

_N_PATCHES = 60_000
_FLATTEST = 0.08


def estimate_sigma(space: ColourSpace, rng: Any) -> float:
    """The noise's standard deviation, in the units of the planes of `space`.

    A patch with little at its low frequencies has only noise at its high ones. Noise in the one
    is independent of that in the other, so choosing such patches does not bias the estimate.
    """
    height, width, _ = space.pixels.shape
    size = min(8, height, width)
    corners, variances = draw_corners((height, width), size, _N_PATCHES, rng), []
    frequencies = np.add.outer(np.arange(size), np.arange(size))
    is_high = frequencies >= size
    is_low = (frequencies > 0) & ~is_high
    for i, channel in enumerate(np.moveaxis(space.pixels, -1, 0)):
        patches = draw_patches(channel, size, corners).astype(float).reshape(-1, size, size)
        low, high = patches.min(axis=(1, 2)), patches.max(axis=(1, 2))
        # Borders have no noise, and glare and shadow have lost some to clipping.
        is_varied = high > low
        sides = patches[:, 0], patches[:, -1], patches[:, :, 0], patches[:, :, -1]
        is_clear = np.ptp(sides, axis=2).all(axis=0) & (low > space.low[i]) & (high < space.high[i])
        patches = patches[is_clear if is_clear.sum() > is_varied.sum() / 10 else is_varied]
        if len(patches):
            patches = (patches - space.centre[i]) / space.unit
            power = fft.dctn(patches, axes=(1, 2), norm="ortho") ** 2
            order = np.argsort(power[:, is_low].sum(axis=1), kind="stable")
            flattest = order[: max(200, int(_FLATTEST * len(order)))]
            variances.append(power[flattest][:, is_high].mean())
    return float(np.median(variances)) ** 0.5 if variances else 0.0
