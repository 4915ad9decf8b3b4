"""Each channel's own range and units, and the no-data values that lie far outside them."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from .._runtime.validation import Array
from ._planes import bands

_N_SAMPLES = 2**16
# No-data values are 2**12 times larger than all the others, and hardly any of them differ.
_NO_DATA_GAP, _NO_DATA_VARIETY = 12, 0.01
# The others may be the rounding errors of 0, or a drawing's few levels. So they must also exceed
# 2**13, as -9999 does, or 2**30 in a channel with few levels.
_NO_DATA_EXPONENT, _DRAWING_EXPONENT, _FEW_LEVELS = 13, 30, 64
_LARGEST = np.finfo(float).max
_EXPONENTS = np.arange(-1074, 1025)  # all that `np.frexp` gives


class Channels(NamedTuple):
    """Each field has the shape (n_channels, 1, 1)."""

    low: Array
    high: Array
    centre: Array
    unit: Array  # about half the range of the ordinary values, whatever a few others are
    limit: Array  # from this magnitude on, a value stands for no data
    step: Array  # the least difference between two values, in units

    @classmethod
    def measure(cls, pixels: Array, missing: Array | None, widest: float) -> Self:
        """Of the `pixels` that are not `missing`. No range will be over `widest` units."""
        fields = np.array([_measure(channel, missing, widest) for channel in pixels])
        return cls(*fields.T[..., None, None])

    def select(self, indices: Array) -> Self:
        return type(self)(*(field[indices] for field in self))

    def has_data(self, pixels: Array) -> Array:
        return (pixels > -self.limit) & (pixels < self.limit)

    def standardize(self, pixels: Array) -> Array:
        """(pixels - centre) / unit in double precision, and 0 where there is no data."""
        values = np.where(self.has_data(pixels), pixels, self.centre).astype(float, copy=False)
        values /= 2  # or the difference could overflow
        values -= self.centre / 2
        values /= self.unit / 2
        return values

    def restore(self, values: Array, origin: Array, dtype: np.dtype) -> Array:
        """origin + values * unit, within each channel's range and rounded to `dtype`."""
        with np.errstate(over="ignore"):
            values = (origin / 2 + values * (self.unit / 2)) * 2
        high = self.high
        if dtype.kind in "iu":  # as a float, the largest 64-bit integer is out of range
            top = np.iinfo(dtype).max
            high = np.minimum(high, np.nextafter(top, 0) if top > 2**53 else top)
        values = values if dtype.kind == "f" else np.rint(values)
        return np.clip(values, self.low, high).astype(dtype)


def _measure(channel: Array, missing: Array | None, widest: float) -> tuple[float, ...]:
    stride = 1 + (channel.size - (0 if missing is None else missing.sum())) // _N_SAMPLES
    samples, counts = [], np.zeros(len(_EXPONENTS), int)
    for values in _known(channel, missing):
        if not np.isfinite(values).all():
            found = "NaN" if np.isnan(values).any() else "infinity"
            place = "; inpaint can fill such pixels" if missing is None else " outside the mask"
            raise ValueError(f"image contains {found}{place}")
        exponents = np.frexp(values[values != 0])[1]
        counts += np.bincount(exponents - _EXPONENTS[0], minlength=len(counts))
        samples.append(np.r_[values[::stride], values.min(), values.max()])
    # Each value counts once, so that a background or a mark such as -9999 has no weight.
    levels = np.unique(np.concatenate(samples))
    limit = _no_data_limit(_EXPONENTS[counts > 0], levels)
    if limit < np.inf:
        kept = (values[np.abs(values) < limit] for values in _known(channel, missing))
        ends = [end for values in kept if values.size for end in (values.min(), values.max())]
        levels = np.union1d(levels[np.abs(levels) < limit], ends)
    halves = levels / 2
    centre = min(levels[(len(levels) - 1) // 2], levels[len(levels) // 2], key=abs)
    spread = np.sort(np.abs(halves - centre / 2))[len(levels) // 2]
    unit = max(4 * min(spread, _LARGEST / 4), np.ptp(halves) / widest * 2)
    step = np.diff(halves).min() / (unit / 2) if unit else 1.0
    return levels[0], levels[-1], centre, unit or 1.0, limit, step


def _known(channel: Array, missing: Array | None) -> Iterator[Array]:
    for band in bands((1, *channel.shape)):
        values = channel[band].ravel() if missing is None else channel[band][~missing[band]]
        if values.size:
            yield values.astype(float)


def _no_data_limit(exponents: Array, levels: Array) -> float:
    """From the binary `exponents` that occur, in order, and a sample of the different values."""
    least = _NO_DATA_EXPONENT if len(levels) > _FEW_LEVELS else _DRAWING_EXPONENT
    is_gap = (np.diff(exponents) > _NO_DATA_GAP) & (exponents[1:] > least)
    for exponent in exponents[1:][is_gap]:
        limit = 2.0 ** int(exponent - 1)
        if np.count_nonzero(np.abs(levels) >= limit) <= 2 + _NO_DATA_VARIETY * len(levels):
            return limit
    return np.inf
