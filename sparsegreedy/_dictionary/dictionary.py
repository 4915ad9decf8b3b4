"""The matrix A of a problem, checked and with its column norms."""

from typing import Any, NamedTuple

import numpy as np

from .._runtime.validation import Array
from .implicit import ImplicitMatrix


class Dictionary(NamedTuple):
    matrix: Array | ImplicitMatrix  # an array is contiguous, in C or Fortran order
    norms: Array  # of the caller's columns, in float64
    unit: bool = False  # `matrix` is divided by them already
    offsets: Array | None = None  # A is `matrix` less these, one for each column
    probe: tuple[Array, Array] | None = None  # a target y and Aᴴy, from the same pass as the norms

    @property
    def shape(self) -> tuple[int, ...]:
        return self.matrix.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.matrix.dtype

    def unit_columns(self) -> Array:
        """The dense matrix in Fortran order, each column of length 1 or 0."""
        assert isinstance(self.matrix, np.ndarray)
        if self.unit:
            return np.asfortranarray(self.matrix)
        matrix = self.matrix if self.offsets is None else self.matrix - self.offsets
        return np.multiply(matrix, inverse_norms(self.norms, self.dtype), order="F")

    def columns(self, indices: Array) -> Array:
        """Some columns, none of them zero, dense and of length 1."""
        if isinstance(self.matrix, np.ndarray):
            chosen = self.matrix[:, indices] - (
                0 if self.offsets is None else self.offsets[indices]
            )
        else:
            chosen = np.array([self.matrix.column(j) for j in indices]).reshape(-1, self.shape[0]).T
        return chosen if self.unit else chosen / self.norms[indices]

    def combine(self, indices: Array, weights: Array) -> Array:
        """``columns(indices) @ weights``"""
        if isinstance(self.matrix, np.ndarray):
            return self.columns(indices) @ weights
        coef = np.zeros(self.shape[1], self.dtype)
        coef[indices] = weights / self.norms[indices]
        return self.matrix.multiply(coef)


def inverse_norms(norms: Array, dtype: np.dtype[Any]) -> Array:
    inverse = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    return inverse.astype(np.finfo(dtype).dtype)


def unit_dictionary(A: Array) -> Dictionary:
    """The unit columns that `select` is given, in the form that the engine takes."""
    return Dictionary(A if A.flags.forc else np.asfortranarray(A), np.ones(A.shape[1]), True)
