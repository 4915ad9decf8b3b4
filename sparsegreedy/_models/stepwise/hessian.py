"""The second derivative of a deviance by the coefficients, for each output on its own.

The levels of one category never share a row, so their block of Zᵀ W Z is diagonal. They are
eliminated first, or absorbed, which leaves the Gram matrix of the other terms about their means
within each level. So time and memory grow only in proportion to the number of levels.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._runtime.validation import Array

# With a Gram matrix worse conditioned than this, the terms may depend on one another.
_MIN_RCOND, _TINY = 1e-9, 1e-280


class Gram(NamedTuple):
    """The first axis is that of the outputs, and the absorbed terms come last."""

    core: Array  # of the other terms
    cross: Array  # (n_outputs, n_absorbed, n_other)
    diagonal: Array  # of the absorbed ones

    @classmethod
    def dense(cls, core: Array) -> "Gram":
        return cls(core, np.empty((len(core), 0, core.shape[1])), np.empty((len(core), 0)))

    def plus(self, penalties: Array) -> "Gram":
        size = self.core.shape[1]
        core = self.core.copy()
        core.reshape(len(core), -1)[:, :: size + 1] += penalties[:size]
        return Gram(core, self.cross, self.diagonal + penalties[size:])


class Hessian:
    """With a `basis`, `gram` is that of the terms times it. A singular one is damped a little."""

    def __init__(self, gram: Gram, basis: Array | None = None) -> None:
        self.size, self.diagonal = gram.core.shape[1], np.maximum(gram.diagonal, _TINY)
        self.means, within = self.reduce(gram)
        self.root = np.empty_like(within)  # its product with its transpose inverts `within`
        self.is_singular = False  # or nearly so
        for i in range(len(within) if self.size else 0):
            scales = np.maximum(gram.core[i].diagonal(), _TINY) ** -0.5
            unit, damping = within[i] * scales, 0.0
            unit *= scales[:, None]
            triangle, has_failed = lapack.dpotrf(unit.T)
            while has_failed and damping < 1:
                damping = max(100 * damping, 1e-15 * self.size)
                triangle, has_failed = lapack.dpotrf(unit + damping * np.eye(self.size))
            inverse = lapack.dtrtri(triangle, overwrite_c=True)[0]
            self.is_singular |= not np.vdot(inverse.T, inverse.T) * _MIN_RCOND < 1
            np.multiply(scales[:, None], inverse, out=self.root[i])
        self.basis = basis
        if basis is not None:
            self.root = basis @ self.root

    @staticmethod
    def reduce(gram: Gram) -> tuple[Array, Array]:
        """The other terms' means within each absorbed level, and their Gram matrix about those."""
        if not gram.diagonal.size:
            return gram.cross, gram.core
        means = gram.cross / np.maximum(gram.diagonal, _TINY)[:, :, None]
        return means, gram.core - means.swapaxes(1, 2) @ gram.cross

    def whiten(self, products: Array) -> Array:
        """From Zᵀ W x to the coordinates of x in an orthonormal basis; a column for each x."""
        core, absorbed = products[:, : self.size], products[:, self.size :]
        if not absorbed.shape[1]:
            return self.root.swapaxes(1, 2) @ core
        core = self.root.swapaxes(1, 2) @ (core - self.means.swapaxes(1, 2) @ absorbed)
        return np.concatenate([core, absorbed / np.sqrt(self.diagonal)[:, :, None]], axis=1)

    def solve(self, gradient: Array) -> Array:
        if len(self.root) == 1 and not self.diagonal.size:
            return np.dot(np.dot(gradient, self.root[0]), self.root[0].T)
        core = self.root @ self.whiten(gradient[:, :, None])[:, : self.size]
        absorbed = gradient[:, self.size :] / self.diagonal - (self.means @ core)[:, :, 0]
        return np.concatenate([core[:, :, 0], absorbed], axis=1)
