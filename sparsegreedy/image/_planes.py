"""From the caller's image to uncorrelated planes in single precision, and back."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.validation import Array, as_numbers, check_count

_BAND_PIXELS = 2**18  # converted at a time, so that no image is ever held in double precision


def check_image(image: ArrayLike, channel_axis: Any) -> Array:
    """`image` as an array, not copied."""
    array = as_numbers(image, "image")
    if array.dtype.kind == "c":
        raise TypeError("image must be real, not complex")
    if channel_axis is None:
        if array.ndim != 2:
            hint = "; for a colour image set channel_axis, often to -1" * (array.ndim == 3)
            raise ValueError(f"image must be 2-dimensional, not of shape {array.shape}{hint}")
    elif array.ndim != 3:
        raise ValueError(
            f"with channel_axis, image must be 3-dimensional, not of shape {array.shape}; "
            "for a grey image leave channel_axis as None"
        )
    elif check_count(channel_axis, "channel_axis", -3) > 2:
        raise ValueError(f"channel_axis must be at most 2, not {channel_axis}")
    if array.size == 0:
        raise ValueError(f"image is empty: its shape is {array.shape}")
    return array


def channels_last(image: Array, channel_axis: int | None) -> Array:
    """A view of shape (height, width, n_channels)."""
    return image[..., None] if channel_axis is None else np.moveaxis(image, channel_axis, -1)


def pad(array: Array, side: int) -> Array:
    """`array`, with its last two axes mirrored until they are at least `side` long."""
    widths = [(0, 0)] * (array.ndim - 2) + [(0, max(0, side - n)) for n in array.shape[-2:]]
    return np.pad(array, widths, "symmetric") if np.any(widths) else array


class ColourSpace:
    """The principal axes of an image's colours, in units that put most values in ±1.

    The axes are orthonormal, so white noise stays white. The first is close to brightness and
    holds most of the detail. Pixels that are `missing` are never used.
    """

    def __init__(self, pixels: Array, missing: Array | None = None) -> None:
        self.pixels, self.missing = pixels, missing
        height, width, n_channels = pixels.shape
        n_rows = max(1, _BAND_PIXELS // width)
        self.bands = [slice(row, row + n_rows) for row in range(0, height, n_rows)]
        self.low, self.high = np.full(n_channels, np.inf), np.full(n_channels, -np.inf)
        samples, stride = [], 1 + height * width // _BAND_PIXELS
        for band in self.bands:
            values = self._known(band)
            if not np.isfinite(values).all():
                found = "NaN" if np.isnan(values).any() else "infinity"
                place = "; inpaint can fill such pixels" if missing is None else " outside the mask"
                raise ValueError(f"image contains {found}{place}")
            self.low = np.minimum(self.low, values.min(axis=1, initial=np.inf))
            self.high = np.maximum(self.high, values.max(axis=1, initial=-np.inf))
            samples.append(values[:, ::stride].copy())
        # Not the whole range, or a few hot pixels would make all else look flat.
        low, high = np.quantile(np.hstack(samples), [0.001, 0.999], axis=1, method="nearest") / 2
        self.centre = low + high
        self.unit = float(np.max([high - low, 1e-4 * (self.high / 2 - self.low / 2)])) or 1.0
        moments = np.zeros((n_channels + 1, n_channels + 1))
        for band in self.bands:
            values = (self._known(band) - self.centre[:, None]) / self.unit
            values = np.vstack([np.ones(values.shape[1]), values])
            moments += values @ values.T
        scatter = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:]) / moments[0, 0]
        self.axes = np.linalg.eigh(scatter)[1][:, ::-1]

    def _known(self, band: slice) -> Array:
        values = self.pixels[band]
        values = values if self.missing is None else values[~self.missing[band]]
        return np.array(values.reshape(-1, values.shape[-1]).T, float, order="C")

    def planes(self) -> Array:
        """The image, of shape (n_channels, height, width), and zero where it is missing."""
        planes = np.empty(np.roll(self.pixels.shape, 1), np.float32)
        for band in self.bands:
            values = self.pixels[band].astype(float)
            if self.missing is not None:
                values[self.missing[band]] = self.centre
            planes[:, band] = np.moveaxis((values - self.centre) / self.unit @ self.axes, -1, 0)
        return planes

    def write(self, planes: Array, out: Array) -> None:
        """Put `planes`, which may be padded, into `out`: with a mask, only where it is set."""
        planes = planes[:, : out.shape[0], : out.shape[1]]
        low, high = self.low, self.high
        if out.dtype.kind in "iu":  # as a float, the largest 64-bit integer is out of range
            top = np.iinfo(out.dtype).max
            high = np.minimum(high, np.nextafter(top, 0) if top > 2**53 else top)
        for band in self.bands:
            values = np.moveaxis(planes[:, band], 0, -1) @ self.axes.T * self.unit + self.centre
            values = np.clip(values if out.dtype.kind == "f" else np.rint(values), low, high)
            where = True if self.missing is None else self.missing[band, :, None]
            np.copyto(out[band], values, "unsafe", where)
