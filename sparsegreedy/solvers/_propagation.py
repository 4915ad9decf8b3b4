"""Expectation propagation with one shared variance, also known as vector AMP.

It is reweighted least squares whose weights come from a prior: each coefficient is zero,
or with probability `density` normal. Two steps take turns. Least squares turns a guess
into a noisy view of x, and the prior turns that view into a new guess.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from .._runtime.threads import check_cancelled
from .._runtime.validation import Array
from ._base import orthonormal_rows

_TINY = 1e-14
_DAMPING = 0.1
# Near its limit the iteration settles on a wrong fixed point. To shake it loose, a few
# columns at a time, drawn by their probability, are taken on trust for a while.
_SETTLING_STEPS = 60
_TRUSTED_SHARE, _TRUSTED_STEPS, _TRUSTED_LOG_ODDS = 0.06, 30, 6.0


class Belief(NamedTuple):
    log_odds: Array  # that each column is in the support
    misfit: float  # falls toward 0 as the support is found


def propagate(A: Array, y: Array, size: int | None, tol: float) -> Iterator[Belief]:
    """Yield ever newer beliefs about a support of `size`, given noise of norm `tol`."""
    (rows, target, values), scales = _balance(A, y)
    n_columns, rng = A.shape[1], np.random.default_rng(0)
    noise = tol**2 / len(y) / values**2  # the variance of each entry of the target
    rows = rows.astype(np.float32)  # halves the memory traffic; AOLS supplies the last digits
    density = np.clip((size or len(rows) / 2) / n_columns, 1e-9, 0.9)
    variance = max(target @ target / len(rows), _TINY)
    spread = variance / density / np.mean(scales**2)  # the variance of a nonzero of x
    guess, trust, step = np.zeros(n_columns), np.zeros(n_columns), 0
    while True:
        check_cancelled()
        step += 1
        # Least squares: view = x + noise of variance `blur`.
        residual = target - rows @ guess.astype(np.float32)
        weights = (variance / (variance + noise)) ** 2
        variance = max(weights @ (residual**2 - noise) / weights.sum(), variance / 10, _TINY)
        weights = variance / (variance + noise)
        share = weights.sum() / n_columns
        view = guess + (weights * residual / share).astype(np.float32) @ rows
        blur = max(variance * (1 - share) / share, _TINY)

        # The prior: the mean and variance of each coefficient, given its view.
        shrink = 1 / (1 + blur / (spread * scales**2))
        evidence = (shrink * view**2 / blur - np.log1p(spread * scales**2 / blur)) / 2
        log_odds = logit(density) + evidence
        yield Belief(log_odds, variance)
        chance = expit(log_odds + trust)
        mean, square = chance * shrink * view, chance * shrink * (blur + shrink * view**2)
        if step <= _SETTLING_STEPS:
            spread = max(square.sum() / (chance @ scales**2), _TINY)
        else:
            redrawn = np.flatnonzero(rng.random(n_columns) < 1 / _TRUSTED_STEPS)
            trusted = rng.random(len(redrawn)) < _TRUSTED_SHARE * chance[redrawn]
            trust[redrawn] = _TRUSTED_LOG_ODDS * trusted
        if size is None:
            density = np.clip(chance.mean(), 1e-9, 0.7 * len(rows) / n_columns)

        # The next guess leaves out what the view itself has put into the mean.
        echo = min(np.mean(square - mean**2) / blur, 0.95)
        guess += (1 - _DAMPING) * ((mean - echo * view) / (1 - echo) - guess)


def _balance(A: Array, y: Array) -> tuple[tuple[Array, Array, Array], Array]:
    """The system for ``x * scales``, in which all columns have about the same leverage.

    One variance cannot serve columns that the measurements see very unequally.
    """
    scales = np.ones(A.shape[1])
    system = orthonormal_rows(A, y)
    for _ in range(4):
        leverage = np.einsum("ij,ij->j", system[0], system[0])
        if leverage.std() < 0.2 * leverage.mean():
            break
        leverage = np.clip(leverage, 1e-3, 1 - 1e-3)
        scales *= np.sqrt(leverage / (1 - leverage))
        system = orthonormal_rows((A / scales).astype(A.dtype), y)
    return system, scales
