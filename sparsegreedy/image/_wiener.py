"""Denoises each group of similar patches with the linear filter that a first estimate suggests.

A sparse code keeps or drops each atom, which costs faint detail. But it is clean enough to find
the patches that look alike, and to say how they should be mixed.
"""

import numpy as np
from scipy import sparse

from .._runtime.validation import Array
from ._patches import GROUP_PATCH_SIZE, PatchGrid, diagonals
from ._tiles import Box

_RADIUS = 18
MARGIN = GROUP_PATCH_SIZE - 1 + _RADIUS
_N_MEMBERS = 96
# Theory gives 1 for a perfect guide. This one has lost detail, so less must be taken away.
_RIDGE = 0.5
# A bound on the error of factoring a scatter matrix, as a share of its trace. Double precision is
# used for far worse conditioned ones, so it gets a wider margin.
_ROUNDING = {"f": 1e-6, "d": 1e-13}


def filter_groups(noisy: Array, guide: Array, core: Box, step: int) -> Array:
    """The `core` of planes with a noise of 1, filtered in groups with leaders `step` apart."""
    grid = PatchGrid(noisy.shape, GROUP_PATCH_SIZE)
    matches = grid.match(grid.take(guide[0]), grid.covering(core, step), _N_MEMBERS - 1, _RADIUS)
    groups = [np.column_stack(match) for match in matches]
    used, filtered = np.unique(np.concatenate(groups)), np.empty_like(noisy[:, *core])
    groups = [np.searchsorted(used, members) for members in groups]
    for noisy_plane, guide_plane, out in zip(noisy, guide, filtered, strict=True):
        data, model = grid.take(noisy_plane, used), grid.take(guide_plane, used)
        sums, totals = np.zeros_like(data), np.zeros(len(used))
        for members in groups:
            estimates, weights = mix(data[members], model[members])
            rows, first, stop = members.ravel(), members.min(), members.max() + 1
            adder = sparse.csc_array((weights.ravel(), rows - first, np.arange(len(rows) + 1)))
            sums[first:stop] += adder @ estimates.reshape(len(rows), -1)
            totals[first:stop] += np.bincount(rows - first, weights.ravel())
        out[:] = grid.add_up(used, sums)[core] / grid.coverage(used, totals)[core]
    return filtered


def mix(Y: Array, X: Array) -> tuple[Array, Array]:
    """Estimates of the groups `Y`, (n_groups, n_members, n_pixels), and a weight for each patch.

    Each patch becomes the mix of its group that would be best if the guide `X` were the truth,
    as in NL-Ridge: X (XᵀX + λI)⁻¹ Xᵀ Y, about the means. Both arrays are overwritten.
    """
    n_members = X.shape[1]
    averager = np.full((1, n_members), 1 / n_members, X.dtype)
    means = averager @ Y
    X -= averager @ X
    ridge, leverage = _RIDGE * n_members, np.zeros(X.shape[:2], X.dtype)
    energy = np.einsum("gij,gij->g", X, X)
    rounding = _ROUNDING[X.dtype.char] * energy
    is_kept = rounding > 4 * ridge  # so bright that filtering would add more error than it removes
    has_detail = (energy > ridge / 2) & ~is_kept  # fainter groups would come out as their means
    X = X[has_detail]
    scatter = X.transpose(0, 2, 1) @ X
    diagonals(scatter)[:] += ridge + rounding[has_detail, None]
    X = X @ _whitener(scatter).transpose(0, 2, 1)
    detail = X @ (X.transpose(0, 2, 1) @ (Y[has_detail] - means[has_detail]))
    kept = Y[is_kept]
    Y[:] = means
    Y[has_detail] += detail
    Y[is_kept], leverage[is_kept] = kept, 1
    leverage[has_detail] = np.einsum("gij,gij->gi", X, X)
    return Y, 1 / (leverage + 1 / n_members)  # about the inverse of the share of noise left


def _whitener(matrices: Array) -> Array:
    """The inverses of the Cholesky factors. By halves, as stacked products beat stacked solves."""
    half = matrices.shape[-1] // 2
    if half <= 4:
        return np.linalg.inv(np.linalg.cholesky(matrices))
    factors = np.zeros_like(matrices)
    top = factors[:, :half, :half] = _whitener(matrices[:, :half, :half])
    below = matrices[:, half:, :half] @ top.transpose(0, 2, 1)
    bottom = _whitener(matrices[:, half:, half:] - below @ below.transpose(0, 2, 1))
    factors[:, half:, half:], factors[:, half:, :half] = bottom, -bottom @ below @ top
    return factors
