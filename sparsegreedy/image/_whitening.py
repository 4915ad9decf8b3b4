"""From related channels to planes whose noise is independent and has a sigma of 1, and back."""

from typing import NamedTuple, Self

import numpy as np

from .._runtime.validation import Array
from ._channels import Channels
from ._clipping import Clipping
from ._colours import principal_axes
from ._noise import Noise

_NOISE_FREE = 1e-3  # a direction with less of the largest variance is left as it is
_SINGLE_RANGE = 512  # in sigmas; over a wider range, single precision loses the noise in squares
LARGEST = 1e12  # in sigmas; values are cut off here, so that their squares do not overflow
_MOST_NOISE = 6  # in sigmas; Gaussian noise exceeds it in two values of a billion


class Whitening(NamedTuple):
    """The planes are principal axes, so the first holds most of the detail."""

    indices: Array  # of the channels, in the image
    channels: Channels
    clipping: list[Clipping]
    forward: Array  # (n_planes, n_channels)
    backward: Array  # (n_channels, n_planes)

    @classmethod
    def find(cls, indices: Array, channels: Channels, noise: Noise, detail: Array) -> Self:
        """`detail` is the `coarse_detail` of these channels, in units of their sigmas."""
        variances, axes = np.linalg.eigh(noise.correlation[np.ix_(indices, indices)])
        is_noisy = variances > _NOISE_FREE * variances[-1]
        axes, scales = axes[:, is_noisy], np.sqrt(variances[is_noisy])
        rotation = principal_axes(np.tensordot((axes / scales).T, detail, 1))
        sigma = noise.sigma[indices, None]
        forward, backward = (axes / scales @ rotation / sigma).T, axes * scales @ rotation * sigma
        clipping = [noise.clipping[i] for i in indices]
        return cls(indices, channels.select(indices), clipping, forward, backward)

    def apply(self, pixels: Array) -> Array:
        """The planes, in double precision, for `pixels` of all the image's channels."""
        return np.tensordot(self.forward, self.channels.standardize(pixels[self.indices]), 1)

    def tile(self, pixels: Array) -> Array:
        """The planes less their medians, in single precision if that is enough."""
        planes = self.apply(pixels)
        planes -= np.median(planes[:, ::4, ::4], axis=(1, 2), keepdims=True)
        if np.ptp(planes) < _SINGLE_RANGE:
            return planes.astype(np.float32)
        return np.clip(planes, -LARGEST, LARGEST, out=planes)

    def subtract(self, pixels: Array, noise: Array) -> Array:
        """These channels of `pixels`, less the `noise` that was found in their planes.

        Only the noise makes the way back, so the planes' rounding errors are not in the result.
        """
        pixels = pixels[self.indices]
        changes = -np.tensordot(self.backward, np.clip(noise, -_MOST_NOISE, _MOST_NOISE), 1)
        means = self.channels.standardize(pixels) + changes
        for change, mean, clipping in zip(changes, means, self.clipping, strict=True):
            change += clipping.correction(mean)
        restored = self.channels.restore(changes, pixels.astype(float), pixels.dtype)
        return np.where(self.channels.has_data(pixels), restored, pixels)
