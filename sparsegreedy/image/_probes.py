"""Hides a few known pixels along with the gaps, to see how far each way of filling can be trusted.

A spline is best in a smooth image, continued patches in a regular pattern, and a mix of them in a
photograph. The mix is found by regression on the hidden pixels, which is known as stacking.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from .._runtime.validation import Array
from ._tiles import Box, widen

_N_TRIES = 12  # places that are tried for each probe
_REACH = 24  # probes lie about this near to the gaps, where the image is likely to be similar
_N_INDEPENDENT = 3  # the errors in one probe are worth about this many independent ones
_LARGE_ERROR = 4  # times the median squared error; a probe with more counts for no more
_LEAST_RIDGE = 1e-6  # settles the weights of estimates that are equally exact


class Prior(NamedTuple):
    weights: tuple[float, ...]  # the best for photographs on average
    spread: float  # how much they differ between photographs


def typical_width(gaps: Array) -> int:
    """The side of a square that is about as hard to fill as the `gaps`."""
    perimeter = np.count_nonzero(gaps[1:] != gaps[:-1])
    perimeter += np.count_nonzero(gaps[:, 1:] != gaps[:, :-1])
    return round(3 * np.count_nonzero(gaps) / max(1, int(perimeter)))


def place(gaps: Array, missing: Array, taken: Array, side: int, count: int, rng: Any) -> list[Box]:
    """Up to `count` squares near the `gaps`, and clear of what is `taken`, which gains them."""
    per_row, margin = gaps.sum(axis=1), 2 + side // 4
    if not per_row.any() or count == 0 or side > min(gaps.shape):
        return []
    rows = rng.choice(len(gaps), _N_TRIES * count, p=per_row / per_row.sum())
    corners = np.array([(row, rng.choice(np.flatnonzero(gaps[row]))) for row in rows]) - side // 2
    corners += rng.integers(-_REACH - side, _REACH + side + 1, corners.shape)
    corners = corners[((corners >= 0) & (corners <= np.subtract(gaps.shape, side))).all(axis=1)]
    boxes = [(slice(y, y + side), slice(x, x + side)) for y, x in corners.tolist()]
    # First those that take least from what the real gaps have around them.
    boxes.sort(key=lambda box: missing[widen(box, margin)[0]].mean())
    probes: list[Box] = []
    for box in boxes:
        is_free = not taken[widen(box, margin)[0]].any() and not missing[box].all()
        if is_free and len(probes) < count:
            taken[box] = True
            probes.append(box)
    return probes


def hide(planes: Array, boxes: list[Box]) -> list[tuple[Box, Array]]:
    """Overwrite each box with the mean of its border. Return the boxes with what they held."""
    probes = [(box, planes[:, *box].copy()) for box in boxes]
    for box, truth in probes:
        window = planes[:, *widen(box, 1)[0]]
        sums = window.sum(axis=(1, 2), dtype=float) - truth.sum(axis=(1, 2), dtype=float)
        planes[:, *box] = (sums / (window[0].size - truth[0].size))[:, None, None]
    return probes


def weigh(
    spline: Array,
    estimates: list[Array],
    probes: list[tuple[Box, Array]],
    missing: Array,
    prior: Prior,
) -> Array:
    """How far to move from the `spline` toward each estimate, judging by the `probes`."""
    errors, changes = [], []
    for box, truth in probes:
        start, known = spline[:, *box].astype(float), ~missing[box]
        errors.append((truth - start)[:, known].ravel())
        changes.append(np.column_stack([(e[:, *box] - start)[:, known].ravel() for e in estimates]))
    return fit_weights(errors, changes, prior)


def fit_weights(errors: list[Array], changes: list[Array], prior: Prior) -> Array:
    """Shares of the `changes` that best cancel the spline's `errors`. They add up to at most 1.

    Each list has an entry for each probe, of shape (n_values,) or (n_values, n_weights). Where
    the probes say little, the result is near the `prior`.
    """
    energies = np.array([e @ e + np.sum(c**2) for e, c in zip(errors, changes, strict=True)])
    if not energies.any():
        return np.array(prior.weights)
    # Probes on edges matter most, but no single one may decide.
    scales = (energies + _LARGE_ERROR * np.median(energies[energies > 0])) ** -0.5
    y = np.concatenate([e * scale for e, scale in zip(errors, scales, strict=True)])
    X = np.concatenate([c * scale for c, scale in zip(changes, scales, strict=True)])
    residual = optimize.nnls(X, y)[1]
    ridge = residual / np.sqrt(_N_INDEPENDENT * len(errors)) / prior.spread + _LEAST_RIDGE
    X, y = np.vstack([X, ridge * np.eye(X.shape[1])]), np.r_[y, ridge * np.array(prior.weights)]
    weights = optimize.nnls(X, y)[0]
    return weights / max(1, weights.sum())
