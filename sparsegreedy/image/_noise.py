"""The noise of an image: its level in each channel, what the channels share, and its clipping."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._runtime.validation import Array
from ._channels import Channels
from ._clipping import Clipping, variance_left
from ._noise_level import Level, estimate_level, flattest, frequencies

_LEAST = 1e-14  # less noise is lost in the rounding of the ordinary values
_FEWEST_NOISY = 0.1  # of the patches that are not constant; with fewer, those are edges of shapes
_MOST_CLIPPED = 0.7  # a patch with a larger share of its pixels at the bounds says little
_PILE_UP, _FEWEST_PILED = 0.002, 8  # the share and number of pixels at a bound that mean clipping
_ROUNDING = 0.35  # in steps between values; rounding alone leaves a noise of 0.29
# A channel is a drawing, such as a feathered alpha, if it is constant in this share of the places
# where another varies, and what might be noise is faint and not white, or is fainter still. The
# last two are shares of its range.
_DRAWING_AREA, _FAINT, _FAINTEST = 0.05, 0.004, 1e-5
_FILTERED = 0.75  # clipping leaves uneven noise, and the filter is set for this quantile of it
_CLEAN, _NOISY = 0.1, 0.25  # shares of a given sigma that a channel is found to have
_COARSE = 3  # in steps; with less noise, as in photon counts, many zeros need not mean clipping
_SLACK = 1.25  # eigenvalues of the noise that are within this ratio count as equal
_ROUNDED = 1e-12  # and so do those that differ by this share of the largest
_N_MIXES = 3
_HIGH = 0.6  # above this rank, the frequencies of a flat patch are noise
_INDEPENDENT = 0.8  # noise that has this share of the given variance in every direction
_DUPLICATE = 1e-3  # a direction with less of the variance shows that channels are copies
_DOUBTFUL = 0.8  # an estimate under this share of its bound depends much on the texture's model
_STRONG = 0.15  # in a channel's units; an error in a lower estimate hardly shows
_MISMATCH = 2.0  # a channel's noise is not the given one if they differ by this factor


class Noise(NamedTuple):
    """In the units of standardized channels."""

    sigma: Array  # of what clipping has left; 0 for a clean channel
    correlation: Array
    clipping: list[Clipping]


class _Sample(NamedTuple):
    """The patches of one channel."""

    spectra: Array  # their DCTs without the means, scaled to make up for clipping
    is_noisy: Array
    is_varied: Array
    bounds: tuple[float, float]  # where it is clipped
    share_left: float  # of the noise's sigma, after clipping


def find_noise(
    patches: Array, channels: Channels, shape: tuple[int, ...], sigma: Array | None
) -> Noise:
    """From `sample_patches` of an image of this `shape`.

    `sigma` is None, or the caller's in the image's units: one for all channels, or one for each.
    """
    n_channels, n_patches, side, _ = patches.shape
    n_pixels, units = shape[1] * shape[2], channels.unit.ravel()
    overlap = n_patches * side**2 / n_pixels
    samples = [
        _examine(patches[i : i + 1], channels.select(np.array([i])), n_pixels)
        for i in range(n_channels)
    ]
    covariance, bounds = _estimate_covariance(samples, channels, overlap)
    found = levels = np.sqrt(np.diag(covariance))
    if sigma is None:
        _warn_of_texture(found, bounds)
    else:
        with np.errstate(over="ignore"):
            levels = sigma / units
        if sigma.ndim == 0:
            levels[_is_exempt(samples, bounds, levels)] = 0
        _warn_of_mismatch(levels, found, bounds, _ranges(channels), sigma.ndim == 0)
        levels = np.minimum(levels, _ranges(channels) / np.finfo("f4").eps)  # as good as infinite
    levels = np.where(levels > _LEAST, levels, 0)
    noisy, correlation = np.flatnonzero(levels), np.eye(n_channels)
    if len(noisy) > 1:
        relative = covariance[np.ix_(noisy, noisy)] / np.outer(levels[noisy], levels[noisy])
        correlation[np.ix_(noisy, noisy)] = relative if sigma is None else _reconcile(relative)
    before = found if sigma is None else np.minimum(levels, bounds)
    before = np.where(before > _COARSE * channels.step.ravel(), before, 0)
    clipping = [Clipping(*s.bounds, level) for s, level in zip(samples, before, strict=True)]
    return Noise(levels * [sample.share_left for sample in samples], correlation, clipping)


def _warn_of_texture(found: Array, bounds: Array) -> None:
    is_strong = found > _STRONG
    if is_strong.any() and (found < _DOUBTFUL * bounds)[is_strong].all():
        warnings.warn(
            "no part of the image is flat, so its noise is hard to tell from its texture, and "
            "some of that may be removed; give sigma",
            stacklevel=5,
        )


def _warn_of_mismatch(
    given: Array, found: Array, bounds: Array, ranges: Array, is_one_number: bool
) -> None:
    is_used = (given > 0) & (ranges > 0)
    is_off = (bounds < given / _MISMATCH) | (found / _MISMATCH > given)
    is_right = ~is_off & (found > given / _MISMATCH)
    if is_used.any() and (given > ranges)[is_used].all():
        message = "sigma is larger than the image's whole range; give it in the image's own units"
    elif is_one_number and (is_used & is_right).any() and (is_used & is_off).any():
        message = (
            f"sigma suits some channels, but channel {np.argmax(is_used & is_off)} has noise of "
            "another level; give one sigma for each channel, or None to have them estimated"
        )
    else:
        return
    warnings.warn(message, stacklevel=5)


def _is_exempt(samples: list[_Sample], bounds: Array, given: Array) -> Array:
    """The channels that one sigma for all cannot be meant for, being clean beside noisy ones."""
    if (bounds > _NOISY * given).any():
        return bounds < _CLEAN * given
    is_drawing = np.array([not sample.is_noisy.any() for sample in samples])
    return is_drawing & ~is_drawing.all()


def _ranges(channels: Channels) -> Array:
    return (channels.standardize(channels.high) - channels.standardize(channels.low)).ravel()


def _examine(patches: Array, channel: Channels, n_pixels: int) -> _Sample:
    _, n_patches, side, _ = patches.shape
    raw = patches.reshape(1, n_patches, -1)
    values = channel.standardize(raw)[0]
    is_varied = (values != values[:, :1]).any(axis=1)
    is_noisy = is_varied & channel.has_data(raw)[0].all(axis=1) & ~_has_constant_part(patches[0])
    if is_noisy.sum() < _FEWEST_NOISY * is_varied.sum():
        is_noisy[:] = False
    least = max(_PILE_UP, _FEWEST_PILED / n_pixels) * is_noisy.sum()
    bounds, shares = [-np.inf, np.inf], np.zeros((2, n_patches))
    for i, end in enumerate((channel.low, channel.high)):
        bound = channel.standardize(end).item()
        share = (values == bound).mean(axis=1)
        if share[is_noisy].sum() > least:
            bounds[i], shares[i] = bound, share
    is_noisy &= shares.sum(axis=0) <= _MOST_CLIPPED
    values -= values[:, :1].copy()
    spectra = fft.dctn(values.reshape(-1, side, side), axes=(1, 2), norm="ortho", overwrite_x=True)
    spectra, share_left = spectra.reshape(n_patches, -1)[:, 1:], 1.0
    if shares[:, is_noisy].any():
        left = np.sqrt(variance_left(*shares[:, is_noisy]))
        spectra[is_noisy] /= left[:, None]
        share_left = float(np.quantile(left, _FILTERED))
    return _Sample(spectra, is_noisy, is_varied, (bounds[0], bounds[1]), share_left)


def _has_constant_part(patches: Array) -> Array:
    """Whether 3 x 3 pixels or a whole side are equal, as in a border, in glare or in a mask."""
    pixels = np.moveaxis(patches, 0, -1).copy()  # with the patches last, NumPy's loops are long
    across, down = pixels[:, 1:] == pixels[:, :-1], pixels[1:] == pixels[:-1]
    is_run = across[:, 1:] & across[:, :-1]
    is_block = is_run[2:] & is_run[1:-1] & is_run[:-2] & down[1:, 1:-1] & down[:-1, 1:-1]
    sides = np.stack([across[0], across[-1], down[:, 0], down[:, -1]])
    return is_block.any(axis=(0, 1)) | sides.all(axis=1).any(axis=0)


def _estimate_covariance(
    samples: list[_Sample], channels: Channels, overlap: float
) -> tuple[Array, Array]:
    """The noise's covariance between channels, and the most that each one's sigma can be."""
    levels = np.zeros((len(samples), 2))
    for level, sample in zip(levels, samples, strict=True):
        if sample.is_noisy.any():
            level[:] = estimate_level(sample.spectra[sample.is_noisy], overlap)
    bounds, ranges = np.sqrt(levels[:, 1]), _ranges(channels)
    is_varied = np.array([sample.is_varied for sample in samples])
    n_constant = (is_varied.any(axis=0) & ~is_varied).sum(axis=1)
    is_drawing = n_constant > _DRAWING_AREA * is_varied.any(axis=0).sum()
    is_white = levels[:, 0] > levels[:, 1] / 2
    is_drawing &= bounds < np.where(is_white, _FAINTEST, _FAINT) * ranges
    is_clean = is_drawing | (bounds <= _ROUNDING * channels.step.ravel())
    levels[is_clean], bounds[is_clean] = 0, 0
    covariance, noisy = np.diag(levels[:, 0]), np.flatnonzero(bounds)
    if len(noisy) > 1:
        is_shared = np.all([samples[i].is_noisy for i in noisy], axis=0)
        spectra = np.stack([samples[i].spectra[is_shared] / bounds[i] for i in noisy])
        if (joint := _joint_covariance(spectra, overlap)) is not None:
            covariance[np.ix_(noisy, noisy)] = joint * np.outer(bounds[noisy], bounds[noisy])
    return covariance, bounds


def _joint_covariance(spectra: Array, overlap: float) -> Array | None:
    """The covariance, or None if there is no sign that the channels' noise is correlated."""
    if not spectra.size:
        return None
    is_high = frequencies(spectra.shape[2]) > _HIGH
    flat, _ = flattest(np.einsum("cij,cij,j->i", spectra, spectra, 1.0 - is_high))
    terms = spectra[:, flat][..., is_high].reshape(len(spectra), -1)
    norms = np.linalg.norm(terms, axis=1, keepdims=True)
    if not norms.all():
        return None
    moments, axes = np.linalg.eigh(terms @ terms.T / norms / norms.T)
    # Independent noise would spread the eigenvalues this far, by Marchenko and Pastur's law.
    n_independent = terms.shape[1] / max(1, overlap * np.sqrt(len(flat) / spectra.shape[1]))
    spread = np.sqrt(len(moments) / n_independent)
    typical = moments[(len(moments) - 1) // 2]
    is_typical = moments <= typical * _SLACK * (1 + spread) ** 2 + _ROUNDED * moments[-1]
    is_typical &= moments >= typical / _SLACK * max(0, 1 - spread) ** 2 - _ROUNDED * moments[-1]
    if is_typical.all():
        return None

    def level(axis: Array) -> Level:
        return estimate_level(np.tensordot(axis / norms[:, 0], spectra, 1), overlap)

    # Texture is correlated too, so it is taken away along each axis. The typical axes differ only
    # by chance, so they share the level of a few even mixes of them.
    mixes = fft.dct(axes[:, is_typical], norm="ortho").T[:_N_MIXES]
    variances = np.full(len(moments), np.mean([level(mix).noise for mix in mixes]))
    for i in np.flatnonzero(~is_typical):
        noise, bound = level(axes[:, i])
        # Along brightness, texture hides the noise. But there is no less than along the others.
        variances[i] = max(noise, min(bound, variances[i])) if moments[i] > typical else noise
    return axes * variances @ axes.T * norms * norms.T


def _reconcile(covariance: Array) -> Array:
    """The correlation matrix for a `covariance` that was estimated in units of a given sigma.

    If the estimate is larger, the surplus is texture, which lies along its largest axes. If it is
    smaller, the rest is noise that is not white, and is taken to be independent.
    """
    variances, size = np.linalg.eigvalsh(covariance), len(covariance)
    if variances[0] > _INDEPENDENT:
        return np.eye(size)
    if variances[0] >= _DUPLICATE * variances[-1] or not np.diag(covariance).all():
        covariance = covariance + np.diag(np.maximum(1 - np.diag(covariance), 0))
        variances, axes = np.linalg.eigh(covariance)
        # The ceiling on the variances at which they add up to `size`.
        ceiling = np.max((size - np.cumsum(variances) + variances) / np.arange(size, 0, -1))
        covariance = axes * np.minimum(variances, ceiling) @ axes.T
    scales = np.sqrt(np.diag(covariance))
    return covariance / np.outer(scales, scales)
