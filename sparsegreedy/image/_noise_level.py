"""Estimates the level of white noise in one plane from its flattest patches.

The eigenvectors of the patches' covariance are sorted into bands by their variance, as in Liu,
Tanaka and Okutomi (2013). A patch with little in the strong ones has mostly noise in the weak ones.
Noise in the one is independent of that in the other, so choosing such patches causes no bias.

But in a picture of grass no patch is flat, and even the smallest eigenvalue is mostly texture.
White noise has the same power in every band and texture has not, so the middle band's excess over
the weak one shows how much texture to take away.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.validation import Array
from ._patches import limit_norms

_FLATTEST, _FEWEST = 0.08, 500  # the share of the patches, and their number, that are measured
_ROUGHER = 0.4  # up to this share, the next patches show how the power grows with texture
_N_BANDS = 6  # two each of weak, middle and strong eigenvectors
# Eigenvectors would follow the chance of the noise and read too little of it. A preference for
# low frequencies, of this many times a small eigenvalue, holds them still.
_PRIOR = 5
# The weak band's texture is a multiple of the excess. The multiple is extrapolated from rougher
# patches and from the strong band, and these factors make each err toward too much: where no
# patch is flat there is little to gain, and taking texture for noise does harm.
_FROM_PATCHES, _FROM_BANDS, _LARGEST_MULTIPLE = 2.3, 2.0, 4.0
_STANDARD_ERRORS = 1.5  # a smaller excess may be chance
# An image may have only a small flat place. These shares of the patches, if they are enough, show
# that: by chance their power is hardly ever under this share of the usual measure.
_SMALL_SHARES, _FEWEST_SMALL, _CLEARLY_LESS = (0.02, 0.005), 64, 0.5


class Level(NamedTuple):
    noise: float  # the variance
    bound: float  # the same, with no texture taken away


def frequencies(n_terms: int) -> Array:
    """Those of the terms of a square DCT after the first, ranked from 0 to 1."""
    side = round((n_terms + 1) ** 0.5)
    radii = np.hypot(*np.indices((side, side))).ravel()[1:]
    return np.argsort(np.argsort(radii, kind="stable")) / max(1, n_terms - 1)


def flattest(roughness: Array) -> tuple[Array, Array]:
    """The indices of the flattest patches, and of the next ones."""
    order = np.argsort(roughness, kind="stable")
    n_flat = max(min(_FEWEST, (len(order) + 1) // 2), int(_FLATTEST * len(order)))
    return order[:n_flat], order[n_flat : int(n_flat * _ROUGHER / _FLATTEST)]


def estimate_level(spectra: Array, overlap: float) -> Level:
    """From the DCTs of patches, a row each, less their means. `overlap` patches share a pixel."""
    n_patches, n_terms = spectra.shape
    ranks = frequencies(n_terms)
    if n_patches < _FEWEST or n_terms < _N_BANDS:  # too few to tell texture from noise
        power = float(np.mean(spectra[:, ranks >= 0.5] ** 2))
        return Level(power, power)
    limited = limit_norms(spectra)
    covariance = limited.T @ limited / n_patches
    prior = _PRIOR * np.linalg.eigvalsh(covariance)[n_terms // 4] * (1 - ranks)
    terms = spectra @ np.linalg.eigh(covariance + np.diag(prior))[1]
    is_in = np.arange(n_terms)[:, None] * _N_BANDS // n_terms == np.arange(_N_BANDS)
    power = np.square(terms, out=terms) @ (is_in / is_in.sum(axis=0))
    flat, rough = flattest(power[:, -2:].sum(axis=1))
    # The flattest patches lie in clumps, so they overlap more than their share suggests.
    n_independent = len(flat) / max(1, overlap * _FLATTEST**0.5) * n_terms / _N_BANDS
    level = _remove_texture(power[flat].mean(axis=0), power[rough].mean(axis=0), n_independent)
    for share in _SMALL_SHARES:
        least = float(power[flat[: max(int(share * n_patches), _FEWEST_SMALL)], :2].mean())
        if least < _CLEARLY_LESS * level.bound:
            level = Level(min(level.noise, least), least)
    return level


def _remove_texture(flat: Array, rough: Array, n_independent: float) -> Level:
    """From the power in each band, of the flattest patches and of rougher ones."""
    (weak, middle, _), (rough_weak, rough_middle, _) = np.reshape([flat, rough], (2, 3, 2)).mean(2)
    # A regular pattern may reach into the upper middle band, and says nothing of the weak one.
    excess = min(middle - weak, 3 * (flat[2] - flat[0]))
    chance = _STANDARD_ERRORS * weak * 2 / np.sqrt(n_independent)
    if excess <= chance:
        return Level(weak, weak)
    excess -= chance**2 / excess
    growth = (rough_middle - rough_weak) - (middle - weak)
    multiple = max(
        _FROM_PATCHES * (rough_weak - weak) / max(growth, excess / 2),
        _FROM_BANDS * excess / max(rough[4] - rough_middle, excess / 4),
    )
    return Level(max(0.0, weak - min(multiple, _LARGEST_MULTIPLE) * excess), weak)
