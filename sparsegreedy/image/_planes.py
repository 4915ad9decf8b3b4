"""The caller's image: its checks and its layout."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.validation import Array, as_numbers, check_count

_BAND_VALUES = 2**19  # converted at a time, so that no image is ever held in double precision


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


def channels_first(image: Array, channel_axis: int | None) -> Array:
    """A view of shape (n_channels, height, width)."""
    return image[None] if channel_axis is None else np.moveaxis(image, channel_axis, 0)


def bands(shape: tuple[int, ...]) -> list[slice]:
    """Runs of rows that cover an image of shape (n_channels, height, width)."""
    n_rows = max(1, _BAND_VALUES // (shape[0] * shape[2]))
    return [slice(row, row + n_rows) for row in range(0, shape[1], n_rows)]


def pad(array: Array, side: int) -> Array:
    """`array`, with its last two axes mirrored until they are at least `side` long."""
    widths = [(0, 0)] * (array.ndim - 2) + [(0, max(0, side - n)) for n in array.shape[-2:]]
    return np.pad(array, widths, "symmetric") if np.any(widths) else array
