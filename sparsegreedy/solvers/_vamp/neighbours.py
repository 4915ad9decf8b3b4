"""A prior for `VAMP` under which a coefficient is likely large if its neighbours are.

That holds for a real signal in the DCT or in wavelets, where the index stands for a frequency.
"""

from copy import deepcopy

import numpy as np
from scipy import fft

from ..._runtime.validation import Array
from .mixture import Tails

_REACHES = 2, 8, 32, 128  # of the windows over which the neighbours are averaged
_N_LEVELS = 8
_SHARED = 0.05  # of each level's weights, which keeps any component from dying out


class Neighbourly(Tails):
    """The weights of the components vary with the size that the neighbours predict.

    They are learned at a few levels of that size, and interpolated between them.
    """

    def __init__(self, tails: Tails, period: int) -> None:
        vars(self).update(vars(deepcopy(tails)))
        self.period = period
        self.at_levels = np.tile(self.weights, _N_LEVELS)

    def denoise(self, view: Array, blur: float) -> tuple[Array, float, Array]:
        predicted = _predict(_sizes(view / blur**0.5), self.period)
        knots = np.quantile(predicted, (np.arange(_N_LEVELS) + 0.5) / _N_LEVELS)
        place = np.interp(predicted, knots, np.arange(_N_LEVELS))
        self.hats = np.maximum(1 - abs(place - np.arange(_N_LEVELS)[:, None]), 0)
        return super().denoise(view, blur)

    def log_weights(self) -> Array:
        return np.log(self.at_levels @ self.hats)

    def learn(self, shares: Array, gaps: Array, totals: Array, blurs: Array | float) -> None:
        super().learn(shares, gaps, totals, blurs)
        counts = self.at_levels * (shares / (self.at_levels @ self.hats) @ self.hats.T) + 1e-3
        self.at_levels = (1 - _SHARED) * counts / counts.sum(axis=0) + _SHARED * self.weights


def neighbourly(tails: Tails, score: Array) -> Neighbourly | None:
    """That prior, or None unless the neighbours predict these scores far better than by chance."""
    if len(score) < 64:
        return None
    sizes = _sizes(score)
    # A flattened image has neighbours a row apart too, where the sizes repeat best.
    detail = sizes - _window_sums(sizes, 32) / 65
    echoes = fft.irfft(abs(fft.rfft(detail, 2 * len(sizes))) ** 2)
    period = 8 + int(echoes[8 : len(sizes) // 4].argmax())
    predicted = _predict(sizes, period)
    # In a random order the ratio is about twice a chi-squared with six degrees of freedom.
    is_clear = predicted @ predicted > 80 * sizes.var() > 0
    return Neighbourly(tails, period) if is_clear else None


def _sizes(values: Array) -> Array:
    sizes = np.log1p(values**2)
    sizes = np.minimum(sizes, np.quantile(sizes, 0.98))  # so that no few dominate the fit
    return sizes - sizes.mean()


def _predict(sizes: Array, period: int) -> Array:
    """Each size, by least squares from sums over its neighbours. None includes itself."""
    # The sizes add up to zero, so a window over most of them would give each one away.
    features = [_window_sums(sizes, r) - sizes for r in _REACHES if 8 * r <= len(sizes)]
    near = np.pad(_window_sums(sizes, 1), 3 * period)
    rows = [near[i * period : i * period + len(sizes)] for i in range(7)]
    features += [rows[2] + rows[4], rows[0] + rows[1] + rows[5] + rows[6]]
    design = np.array(features)
    return np.linalg.lstsq(design @ design.T, design @ sizes, rcond=None)[0] @ design


def _window_sums(values: Array, reach: int) -> Array:
    sums = np.cumsum(np.pad(values, (reach + 1, reach)))
    return sums[2 * reach + 1 :] - sums[: len(values)]
