"""A smooth first guess at missing pixels."""

import numpy as np
from scipy import ndimage

from .._runtime.threads import check_cancelled
from .._runtime.validation import Array

_N_SWEEPS = 8


def fill_smoothly(plane: Array, missing: Array) -> Array:
    """A copy in which each missing pixel is about the mean of its neighbours.

    It fills a plane of half the size, enlarges that, and smooths the seams, so the cost does
    not depend on the size of the holes. Some pixel must be known.
    """
    if not missing.any():
        return plane.copy()
    counts = halve((~missing).astype(plane.dtype))
    coarse = fill_smoothly(halve(np.where(missing, 0, plane)) / np.maximum(counts, 1), counts == 0)
    guess = coarse.repeat(2, axis=0).repeat(2, axis=1)[: plane.shape[0], : plane.shape[1]]
    filled = np.where(missing, guess, plane)
    for _ in range(_N_SWEEPS):
        check_cancelled()
        around = np.pad(filled, 1, "edge")
        total = around[:-2, 1:-1] + around[2:, 1:-1]
        total += around[1:-1, :-2]
        total += around[1:-1, 2:]
        total += filled
        np.multiply(total, 0.2, out=filled, where=missing)
    return filled


def halve(plane: Array) -> Array:
    """The sums of blocks of 2 x 2."""
    even = np.pad(plane, [(0, n % 2) for n in plane.shape])
    return even[::2, ::2] + even[::2, 1::2] + even[1::2, ::2] + even[1::2, 1::2]


def squares(mask: Array, side: int) -> Array:
    """The pixels that lie in a square of this `side` that is all set: the mask's opening."""
    centres = ndimage.minimum_filter(mask, side)
    return ndimage.maximum_filter(centres, side, origin=side % 2 - 1)
