"""Predicts a patch's missing pixels from its known ones, with the covariance of similar patches."""

import numpy as np

from .._runtime.validation import Array
from ._patches import GROUP_PATCH_SIZE, PatchGrid, diagonals
from ._tiles import Box

_RADIUS = 8
MARGIN = GROUP_PATCH_SIZE - 1 + _RADIUS
_N_MEMBERS = 64
_STEP = 4
_FLAT = 3e-4  # a variance of a grey level or two in 255, below which differences mean nothing

# A group is too small to measure a covariance, so this is added, times the group's variance:
# a free mean, and the fall with distance that any photograph shows.
_PLACES = np.indices((GROUP_PATCH_SIZE, GROUP_PATCH_SIZE), np.float32).reshape(2, -1)
_DISTANCES = np.hypot(*(_PLACES[:, :, None] - _PLACES[:, None]))
_PRIOR = 1 + 0.15 * np.exp(-_DISTANCES / 3)
# Far from its known pixels a patch predicts only its mean, which would show as blocks in a hole.
# So a pixel is changed in full only if this, summed over the known ones, comes to 1.
_SUPPORT = np.exp(1 - _DISTANCES / 2)


def refine(estimate: Array, missing: Array, wanted: Array, core: Box) -> Array:
    """The `core` of `estimate`, with its `wanted` pixels predicted from those not `missing`."""
    grid = PatchGrid(estimate.shape, GROUP_PATCH_SIZE)
    guide, leaders = grid.take(estimate[0]), grid.covering(core, _STEP)
    parts = []
    for own, members in grid.match(guide, leaders, _N_MEMBERS, _RADIUS, grid.count(wanted) > 0):
        covariance, variance = _covariance(guide[own], guide[members])
        Y = np.stack([grid.take(plane, own) for plane in estimate], axis=-1)
        observed = ~grid.take(missing, own)
        expected = predict(Y, observed, covariance, variance / 100 + _FLAT)
        support = np.minimum(observed @ _SUPPORT, 1)[..., None]
        parts.append((own, Y + support * (expected - Y), variance**-0.5))
    patches, predictions, weights = map(np.concatenate, zip(*parts, strict=True))
    result, is_set = estimate[:, *core].copy(), wanted[core]
    coverage = grid.coverage(patches, weights)[core][is_set]
    for out, values in zip(result, np.moveaxis(predictions, -1, 0), strict=True):
        out[is_set] = grid.add_up(patches, values * weights[:, None])[core][is_set] / coverage
    return result


def _covariance(own: Array, X: Array) -> tuple[Array, Array]:
    """The covariance and the variance of the groups `X`, (n_groups, n_members, n_pixels).

    A member counts by its likeness to `own`, which is no member, or it would confirm its errors.
    """
    n_pixels = X.shape[2]
    X -= X @ np.full((n_pixels, 1), 1 / n_pixels, X.dtype)
    differences = X - (own - own.mean(axis=1, keepdims=True))[:, None]
    shares = 1 / (np.einsum("gij,gij->gi", differences, differences) + n_pixels * _FLAT)
    X *= np.sqrt(shares / shares.sum(axis=1, keepdims=True))[..., None]
    covariance = X.transpose(0, 2, 1) @ X
    variance = diagonals(covariance).mean(axis=1) + _FLAT
    covariance += variance[:, None, None] * _PRIOR
    return covariance, variance


def predict(Y: Array, observed: Array, covariance: Array, noise: Array) -> Array:
    """The expected patches `Y`, (n_groups, n_pixels, n_planes), given their `observed` pixels.

    With o for those pixels, it is C[:, o] (C[o, o] + noise I)⁻¹ Y[o], about the means.
    """
    means, groups = Y.mean(axis=1, keepdims=True), np.arange(len(Y))[:, None]
    # With the observed pixels first, the systems need be no larger than the largest o.
    rows = np.argsort(~observed, axis=1, kind="stable")[:, : max(1, observed.sum(axis=1).max())]
    is_observed = observed[groups, rows, None]
    cross = (covariance[groups, rows] * is_observed).transpose(0, 2, 1)
    system = cross[groups, rows] * is_observed
    diagonals(system)[:] += noise[:, None]
    return means + cross @ np.linalg.solve(system, (Y - means)[groups, rows])
