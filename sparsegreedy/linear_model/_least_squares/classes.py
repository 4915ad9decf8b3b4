"""The misfit of one-hot class labels, for a criterion where classes are small.

A sum over the targets treats each class's indicator as a measurement with noise of its own.
By that sum, a feature that tells all classes apart gains only about n, however exactly it does
so, and pays log n for every class. Where classes are small it can never pay. Wilks's lambda,

    Λ = det(residual covariance of the targets) / det(their covariance),

is the statistic of discriminant analysis, and has no such ceiling.
"""

import math
from typing import Self

import numpy as np
from scipy import linalg

from ..._runtime.validation import Array
from .design import Design, column_norms
from .path import NestedPath, Path
from .samples import Samples

# Classes are small if, by the sum, a feature must explain more than this share of a target.
_MAX_SHARE = 0.25
# Directions of the targets with less variance than this, relative to the largest, are
# dependence between them: the indicators of all classes add up to a constant.
_RANK_TOLERANCE = 1e-10


class SmallClasses:
    """`whitener` takes the design's targets to an orthonormal basis of their span."""

    def __init__(self, design: Design, whitener: Array) -> None:
        self.design, self.whitener = design, whitener
        self.rank: int = whitener.shape[1]
        # A feature that the class determines exactly would make Λ zero.
        self.floor = float(np.finfo(design.Y.dtype).eps) ** 0.5

    @classmethod
    def find(cls, samples: Samples, design: Design, n: float) -> Self | None:
        """None unless the targets hold the indicators of small classes, for `n` observations."""
        Y = samples.Y
        if np.count_nonzero(design.y_norm) * math.log(n) <= _MAX_SHARE * n or not _has_classes(Y):
            return None
        centred = (Y - design.centre.y_mean) * (design.y_norm > 0)
        if samples.weights is not None:
            centred *= np.sqrt(samples.weights)[:, None]
        norms = np.where(design.y_norm > 0, column_norms(centred), 1)
        centred /= norms
        variances, directions = linalg.eigh(centred.T @ centred)
        kept = variances > _RANK_TOLERANCE * variances[-1]
        if np.count_nonzero(kept) > n - 3:
            return None  # nothing is left to measure the spread within a class
        return cls(design, directions[:, kept] / np.sqrt(variances[kept]) / norms[:, None])

    def misfit(self, path: Path, n_steps: int, n: float) -> Array:
        """log Λ at the first steps, times Bartlett's factor, which is n for large classes."""
        n_coefs = path.n_coefs[:n_steps]
        if isinstance(path, NestedPath):
            log_lambda = self._log_lambdas(path.z[: n_coefs[-1]])[n_coefs]
        else:
            projections = (self.design.factor(path.model(step))[1] for step in range(n_steps))
            log_lambda = np.array([self._log_lambdas(z)[-1] for z in projections])
        return np.maximum(n - 1 - (n_coefs + self.rank + 1) / 2, 1) * log_lambda

    def _log_lambdas(self, z: Array) -> Array:
        """For the first 0, 1, 2, ... features, from z = Qᵀ Y. Λ is det(I - z zᵀ) once whitened."""
        if not len(z):
            return np.zeros(1)
        cosines = z @ self.whitener
        triangle = linalg.cholesky((1 + self.floor) * np.eye(len(z)) - cosines @ cosines.T)
        return np.r_[0, 2 * np.cumsum(np.log(np.diag(triangle)))]


def _has_classes(Y: Array) -> bool:
    """Whether three neighbouring targets are indicators that exclude one another."""
    is_indicator = ((Y == 0) | (Y == 1)).all(axis=0)
    return any(
        is_indicator[j : j + 3].all() and Y[:, j : j + 3].sum(axis=1).max() == 1
        for j in range(Y.shape[1] - 2)
    )
