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
        gain = 0.0
        if isinstance(X := data.X, CodedMatrix) and X.is_level[new].all():
            gain = _by_ranks(u / W, X.codes(X.owners[new[0]]))
        if len(models.terms) <= _MAX_TERMS:
            rows = slice(None, None, max(len(u) // _MAX_ROWS, 1))
            Z = data.read(models.terms, rows) - models.origin[:, None]
            z, counts = models.coef[1, 0, ~before] @ Z[~before], data.counts
            Z = np.vstack([np.ones(len(z)), Z[before] * models.coef[0, 0, before, None]])
            gain = max(
                gain, _by_score(u[rows], W[rows], z, Z, 1.0 if counts is None else counts[rows])
            )
    return gain


def _by_score(u: Array, W: Array, z: Array, Z: Array, counts: Array | float) -> float:
    """The robust score statistic of z beside the terms Z, with less weight where z is extreme."""
    deviations = np.abs(z - np.median(z))
    if not (deviations.any() and np.isfinite(Z).all()):
        return 0.0
    shares = np.minimum(_FULL_WEIGHT * np.median(deviations[deviations > 0]) / deviations, 1)
    roots = shares * np.sqrt(W)
    basis, pair = np.linalg.qr((Z * roots).T)[0], np.c_[u / W * roots, z * roots]
    e, z = (pair - basis @ (basis.T @ pair)).T
    dispersion = np.sum(np.square(e * roots) / counts) / (roots @ roots)
    variance = max(np.sum(np.square(e * z) / counts), dispersion * (z @ z))
    return float(np.nan_to_num(max(e @ z, 0) ** 2 / variance))


def _by_ranks(residuals: Array, codes: Array) -> float:
    """The gain in an analysis of variance of their normal scores. Ties count against it."""
    scores = special.ndtri((stats.rankdata(residuals) - 0.5) / len(codes))
    sums, sizes = np.bincount(codes, scores - scores.mean()), np.bincount(codes)
    return float(
        -len(codes) * np.log1p(-(np.square(sums) @ (1 / np.maximum(sizes, 1))) / len(codes))
    )
