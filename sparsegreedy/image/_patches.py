"""The overlapping square patches of a plane: taking them, matching them, putting them back."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._runtime.threads import check_cancelled
from .._runtime.validation import Array
from ._tiles import Box

GROUP_PATCH_SIZE = 8
_BLOCK_SIDE = 20  # patches whose corners are this close share one search window
_USUAL_SHARE, _MOST_NORM = 0.8, 4  # no patch counts for more than 4 times a usual one


class PatchGrid:
    """Numbers the patches of a plane by their top left corners, row by row."""

    def __init__(self, shape: tuple[int, ...], size: int) -> None:
        self.plane_shape, self.size = shape[-2:], size
        self.shape = shape[-2] - size + 1, shape[-1] - size + 1
        self.numbers = np.arange(self.shape[0] * self.shape[1]).reshape(self.shape)

    def covering(self, core: Box, step: int) -> Array:
        """A 2-D array of patches, `step` apart, that cover `core` evenly up to its edges."""
        axes = []
        for span, n in zip(core, self.shape, strict=True):
            corners = np.arange(span.start - (self.size - 1) // step * step, span.stop, step)
            axes.append(np.unique(np.clip(corners, 0, n - 1)))
        return self.numbers[np.ix_(*axes)]

    def take(self, plane: Array, patches: Array | None = None) -> Array:
        """A copy of the pixels of `patches`, or of all, with a patch a row."""
        windows = sliding_window_view(plane, (self.size, self.size))
        chosen = windows.copy() if patches is None else windows[np.divmod(patches, self.shape[1])]
        return chosen.reshape(-1, self.size**2)

    def count(self, mask: Array) -> Array:
        """For every patch, how many of its pixels are set."""
        return _box_sums(mask.astype(np.int32), self.size).ravel()

    def add_up(self, patches: Array, values: Array) -> Array:
        """The plane in which each pixel is the sum of its `values`, which have a patch a row."""
        height, width = self.plane_shape
        rows, columns = np.divmod(patches, self.shape[1])
        offsets = np.add.outer(np.arange(self.size) * width, np.arange(self.size)).ravel()
        pixels = np.add.outer(rows * width + columns, offsets)
        return np.bincount(pixels.ravel(), values.ravel(), height * width).reshape(height, width)

    def coverage(self, patches: Array, weights: Array | None = None) -> Array:
        """The plane in which each pixel is the total weight of the `patches` over it."""
        corners = np.bincount(patches, weights, self.numbers.size).reshape(self.shape)
        return _box_sums(np.pad(corners, self.size - 1), self.size)

    def match(
        self,
        pixels: Array,
        leaders: Array,
        n_members: int,
        radius: int,
        wanted: Array | None = None,
    ) -> Iterator[tuple[Array, Array]]:
        """Yield some `leaders` at a time, and for each the other patches nearby most like it.

        `pixels` has those of every patch, `leaders` comes from `covering`, and `wanted` says
        of every patch whether it needs a group.
        """
        corners = np.divmod(leaders, self.shape[1])
        n_blocks = [1 + int(np.ptp(axis)) // _BLOCK_SIDE for axis in corners]
        half_norms = np.einsum("ij,ij->i", pixels, pixels) / 2
        for band in np.array_split(leaders, n_blocks[0]):
            check_cancelled()
            found = []
            for block in np.array_split(band, n_blocks[1], axis=1):
                own = block.ravel() if wanted is None else block[wanted[block]]
                if own.size:
                    spans = np.divmod(own, self.shape[1])
                    window = (slice(max(0, a.min() - radius), a.max() + radius + 1) for a in spans)
                    nearby = self.numbers[*window].ravel()
                    # ‖a - b‖²/2, less what is the same along a row
                    distances = half_norms[nearby] - pixels[own] @ pixels[nearby].T
                    distances[np.arange(len(own)), np.searchsorted(nearby, own)] = np.inf
                    nearest = np.argpartition(distances, n_members - 1, axis=1)[:, :n_members]
                    found.append((own, nearby[nearest]))
            if found:
                own, members = zip(*found, strict=True)
                yield np.concatenate(own), np.concatenate(members)


def draw_patches(planes: Array, size: int, corners: Array) -> Array:
    """The patches at `corners`, from `draw_corners`, of each plane: (n_planes, count, size²)."""
    windows = sliding_window_view(planes, (size, size), axis=(-2, -1))
    return windows[..., *corners, :, :].reshape(*planes.shape[:-2], -1, size**2)


def draw_corners(shape: tuple[int, ...], size: int, count: int, rng: Any) -> Array:
    """The rows and the columns of up to `count` different patches, in random order."""
    height, width = shape[-2] - size + 1, shape[-1] - size + 1
    numbers = rng.choice(height * width, min(count, height * width), replace=False)
    return np.array(np.divmod(numbers, width))


def limit_norms(patches: Array) -> Array:
    """`patches`, a row each, with the largest scaled down, so that a few cannot outweigh all."""
    norms = np.sqrt(np.einsum("ij,ij->i", patches, patches, dtype=float))
    if not norms.any():
        return patches
    limit = _MOST_NORM * np.quantile(norms[norms > 0], _USUAL_SHARE)
    return patches * (limit / np.maximum(norms, limit)).astype(patches.dtype)[:, None]


def diagonals(matrices: Array) -> Array:
    """A writable view of the diagonals of a stack of matrices."""
    return np.einsum("gii->gi", matrices)


def _box_sums(plane: Array, size: int) -> Array:
    for _ in range(2):
        n_sums = len(plane) - size + 1
        sums = plane[:n_sums].copy()
        for i in range(1, size):
            sums += plane[i : i + n_sums]
        plane = sums.T
    return plane
