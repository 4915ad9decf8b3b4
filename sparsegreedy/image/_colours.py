"""Which channels show the same detail, and the principal axes of that detail."""

from typing import Any

import numpy as np
from scipy import fft
from scipy.sparse.csgraph import connected_components

from .._runtime.validation import Array
from ._patches import draw_corners, draw_patches, limit_norms

_SIDE = 8
_FEWEST_PATCHES = 1000
_N_COARSE = 3  # frequencies along each axis; at these the detail stands out most from noise
# The detail in a photograph's colours is far more correlated than this, and that in a depth map or
# an alpha channel mostly far less.
_RELATED = 0.4
_FAINT = 2  # times the noise's variance; fainter detail is no reason to part channels
_SHARED_NOISE = 0.2  # a correlation of the noise that is worth using


def sample_patches(pixels: Array, count: int, rng: Any) -> Array:
    """Patches at the same random places of every channel: (n_channels, n_patches, side, side).

    There are `count` in each of up to three channels, and fewer in each of more.
    """
    side = min(_SIDE, *pixels.shape[1:])
    count = max(_FEWEST_PATCHES, 3 * count // max(3, len(pixels)))
    patches = draw_patches(pixels, side, draw_corners(pixels.shape, side, count, rng))
    return patches.reshape(len(pixels), -1, side, side)


def coarse_detail(patches: Array) -> Array:
    """The lowest frequencies of `patches` but their means: (n_channels, n_patches, n_terms)."""
    side = patches.shape[-1]
    waves = fft.dct(np.eye(side), axis=0, norm="ortho")[:_N_COARSE]
    flat = patches.reshape(*patches.shape[:2], -1)
    return (flat - flat[..., :1]) @ np.kron(waves, waves)[1:].T


def related_channels(detail: Array, noise: Array | None = None) -> list[Array]:
    """The indices of each set of channels that share detail, or noise.

    A set is restored together, guided by its first principal axis, which would mislead a channel
    that shows something else. `noise` is a correlation matrix, and `detail` is in its units.
    """
    covariance = _covariance(np.stack([limit_norms(channel) for channel in detail]))
    signal = np.diag(covariance)
    if noise is not None:
        signal = np.maximum(signal - _FAINT, 0)
    is_linked = np.abs(covariance) >= _RELATED * np.sqrt(np.outer(signal, signal))
    if noise is not None:
        is_linked |= np.abs(noise) > _SHARED_NOISE
    n_sets, labels = connected_components(is_linked, directed=False)
    return [np.flatnonzero(labels == label) for label in range(n_sets)]


def principal_axes(detail: Array) -> Array:
    """Orthonormal columns, with the most `detail` first. In a photograph that is brightness."""
    patches = np.moveaxis(detail, 0, 1)
    limited = limit_norms(patches.reshape(len(patches), -1)).reshape(patches.shape)
    axes = np.linalg.eigh(_covariance(np.moveaxis(limited, 1, 0)))[1][:, ::-1]
    return axes * np.where(axes.sum(axis=0) < 0, -1, 1)


def _covariance(detail: Array) -> Array:
    rows = detail.reshape(len(detail), -1)
    return rows @ rows.T / max(1, rows.shape[1])
