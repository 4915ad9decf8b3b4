"""The evidence for a step in the bulk of the rows.

A strong effect of a skewed feature has its score in a few extreme rows, as chance would have it.
`Evidence` therefore discounts it. But a true effect shows in the other rows too, and these tests
look there.
"""

import numpy as np
from scipy import special, stats

from .._runtime.validation import Array
from .coded import CodedMatrix
from .losses import Loss
from .path import Predictors

# A value has its full weight up to this many typical deviations from the median.
_FULL_WEIGHT = 4.0
# The test is for models of up to so many terms, and looks at about so many rows.
_MAX_TERMS, _MAX_ROWS = 256, 2**13


def bulk_gain(loss: Loss, models: Predictors) -> float:
    """For the step from the first of two `models` of one output to the second."""
    before, after = models.coef[:, 0] != 0
    data, new = loss.data, models.terms[after & ~before]
    if not new.size:
        return 0.0
    eta = np.concatenate([eta for _, eta in models.in_blocks(data)], axis=-1)
    with np.errstate(all="ignore"):
        scores, information = loss.residuals(eta)
        information = np.maximum(np.broadcast_to(information, scores.shape), 1e-300)
        (u, _), (W, _) = scores[:, 0], information[:, 0]
        ranks = special.ndtri((stats.rankdata(u / W) - 0.5) / len(u))  # as normal scores
        gains, is_level = [0.0], isinstance(X := data.X, CodedMatrix) and X.is_level[new].all()
        if is_level:
            gains.append(_between_levels(ranks, X.codes(X.owners[new[0]])))
        if len(models.terms) <= _MAX_TERMS:
            rows = slice(None, None, max(len(u) // _MAX_ROWS, 1))
            Z = data.read(models.terms, rows) - models.origin[:, None]
            z = models.coef[1, 0, ~before] @ Z[~before]
            Z = np.vstack([np.ones(len(z)), Z[before] * models.coef[0, 0, before, None]])
            counts = 1.0 if data.counts is None else data.counts[rows]
            deviations = np.abs(z - np.median(z))
            if deviations.any() and np.isfinite(Z).all():
                limit = _FULL_WEIGHT * np.median(deviations[deviations > 0])
                shares = np.minimum(limit / deviations, 1)
                gains.append(_by_score((u / W)[rows], z, Z, shares * np.sqrt(W[rows]), counts))
                if not (is_level or loss.has_classes):
                    gains.append(_by_ranks(ranks[rows], z, Z, shares))
    return float(np.nanmax(gains))


def _beside(residuals: Array, z: Array, Z: Array, roots: Array) -> Array:
    """The first two, times the `roots` of their weights, and made orthogonal to the terms Z."""
    basis, pair = np.linalg.qr((Z * roots).T)[0], np.c_[residuals * roots, z * roots]
    return (pair - basis @ (basis.T @ pair)).T


def _by_score(residuals: Array, z: Array, Z: Array, roots: Array, counts: Array | float) -> float:
    """The robust score statistic, with less weight where z is extreme."""
    e, z = _beside(residuals, z, Z, roots)
    dispersion = np.sum(np.square(e * roots) / counts) / (roots @ roots)
    return max(e @ z, 0) ** 2 / max(np.sum(np.square(e * z) / counts), dispersion * (z @ z))


def _by_ranks(ranks: Array, z: Array, Z: Array, roots: Array) -> float:
    """The gain in a regression of the ranks, in which no row weighs more than another."""
    e, z = _beside(ranks, z, Z, roots)
    rest = np.square(e - z * (e @ z) / (z @ z))
    unevenness = max(rest @ np.square(z) / (rest.mean() * (z @ z)), 1)
    return _gain(max(e @ z, 0) ** 2 / (z @ z), len(z)) / unevenness


def _between_levels(ranks: Array, codes: Array) -> float:
    """The gain in an analysis of variance of the ranks."""
    sums, sizes = np.bincount(codes, ranks - ranks.mean()), np.bincount(codes)
    return _gain(float(np.square(sums) @ (1 / np.maximum(sizes, 1))), len(codes))


def _gain(explained: float, n: int) -> float:
    """Normal scores have a variance of 1, or less with ties, which so count against a gain."""
    return -n * np.log1p(-explained / n)
