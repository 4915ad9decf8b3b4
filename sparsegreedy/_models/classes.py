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

from .._runtime.validation import Array
from .data import Data
from .path import NestedPath, Path
from .search import Search

# Classes are small if, by the sum, a feature must explain more than this share of a target.
_MAX_SHARE = 0.25
# Directions of the targets with less variance than this, relative to the largest, are
# dependence between them: the indicators of all classes add up to a constant.
_RANK_TOLERANCE = 1e-10


class SmallClasses:
    """`whitener` takes the weighted, centred targets to `basis`, which is orthonormal."""

    def __init__(self, data: Data, whitener: Array, basis: Array) -> None:
        self.data, self.whitener, self.basis = data, whitener, basis
        self.rank: int = whitener.shape[1]
        # A feature that the class determines exactly would make Λ zero.
        self.floor = float(np.finfo(data.X.dtype).eps) ** 0.5

    @classmethod
    def find(cls, search: Search, n: float) -> Self | None:
        """None unless the targets hold the indicators of small classes, for `n` observations."""
        data, norms = search.data.used(), search.empty_norm
        if np.count_nonzero(norms) * math.log(n) <= _MAX_SHARE * n or not _has_classes(data.Y):
            return None
        means = np.average(data.Y, 0, data.weights) * search.rules.options.fit_intercept
        inverse = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
        centred = (data.Y - means) * inverse * _roots(data)[:, None]
        variances, directions = linalg.eigh(centred.T @ centred)
        kept = variances > _RANK_TOLERANCE * variances[-1]
        if np.count_nonzero(kept) > n - 3:
            return None  # nothing is left to measure the spread within a class
        whitener = directions[:, kept] / np.sqrt(variances[kept])
        return cls(data, whitener * inverse[:, None], centred @ whitener)

    def misfit(self, path: Path, n_steps: int, n: float) -> Array:
        """log Λ at the first steps, times Bartlett's factor, which is n for large classes."""
        n_coefs = path.n_coefs[:n_steps]
        if isinstance(path, NestedPath):
            # With z = Qᵀ Y whitened, Λ is det(I - z zᵀ), and one Cholesky factor has all steps.
            cosines = path.z[: n_coefs[-1]] @ self.whitener
            triangle = np.linalg.cholesky(self._complement(cosines @ cosines.T))
            log_lambda = np.r_[0, 2 * np.cumsum(np.log(np.diag(triangle)))][n_coefs]
        else:
            log_lambda = np.array([self._log_lambda(path, step) for step in range(n_steps)])
        return np.maximum(n - 1 - (n_coefs + self.rank + 1) / 2, 1) * log_lambda

    def _log_lambda(self, path: Path, step: int) -> float:
        basis, blocks = self.basis.T * _roots(self.data), path.predictors([step]).in_blocks
        explained = sum(basis[:, rows] @ eta[0].T for rows, eta in blocks(self.data))
        return float(np.linalg.slogdet(self._complement(explained @ self.whitener))[1])

    def _complement(self, explained: Array) -> Array:
        return (1 + self.floor) * np.eye(len(explained)) - explained


def _roots(data: Data) -> Array:
    return np.ones(len(data.Y)) if data.weights is None else np.sqrt(data.weights)


def _has_classes(Y: Array) -> bool:
    """Whether three neighbouring targets are indicators that exclude one another."""
    is_indicator = ((Y == 0) | (Y == 1)).all(axis=0)
    return any(
        is_indicator[j : j + 3].all() and Y[:, j : j + 3].sum(axis=1).max() == 1
        for j in range(Y.shape[1] - 2)
    )
