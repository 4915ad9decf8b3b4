"""The matrix A of a problem, checked and with its column norms."""

import os
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from .._runtime.validation import Array
from .implicit import ImplicitMatrix, Scaled

T = TypeVar("T")


class Cache:
    """What is made once, however many threads ask for it. A pickle leaves it all behind.

    It is taken to serve `n_targets`, which tells how much is worth making.
    """

    def __init__(self, n_targets: int = 10_000) -> None:
        self.n_targets = n_targets
        self.shared: dict[object, Any] = {}
        self._locks: dict[object, threading.RLock] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ()

    @cached_property
    def local(self) -> threading.local:
        return threading.local()

    def get(self, key: object, make: Callable[[], T]) -> T:
        if key not in self.shared:
            # A forked process has locks of its own, since another thread may have held this one.
            with self._locks.setdefault((key, os.getpid()), threading.RLock()):
                if key not in self.shared:
                    self.shared[key] = make()
        return self.shared[key]


class Dictionary(NamedTuple):
    matrix: Array | ImplicitMatrix  # an array is contiguous, in C or Fortran order
    norms: Array  # of the caller's columns, in float64
    unit: bool = False  # `matrix` is divided by them already
    offsets: Array | None = None  # A is `matrix` less these, one for each column
    probe: tuple[Array, Array] | None = None  # a target y and Aᴴy, from the same pass as the norms
    least_norms: Array | None = None  # lower bounds, if `norms` are only estimates
    cache: Cache | None = None  # if it is prepared
    root_ridge: float = 0.0  # this times the identity is stacked under A, and counts in the norms

    @property
    def shape(self) -> tuple[int, ...]:
        return self.matrix.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.matrix.dtype

    def kept(self, key: object, make: Callable[[], T]) -> T:
        """``make()``, which a prepared dictionary calls only once."""
        return make() if self.cache is None else self.cache.get(key, make)

    def exact(self) -> "Dictionary":
        """With true norms in place of estimates."""
        if self.least_norms is None or isinstance(self.matrix, np.ndarray):
            return self
        return self._replace(norms=self.kept("norms", self.matrix.column_norms), least_norms=None)

    def with_ridge(self, ridge: float) -> "Dictionary":
        """For the engine alone. It stays prepared if the ridge is the same as the last one."""
        if not ridge:
            return self
        if self.cache is None:
            return self._stacked(ridge**0.5)
        last, stacked = self.cache.shared.get("ridge", (None, None))
        if last != ridge:
            stacked = self._stacked(ridge**0.5)
            self.cache.shared["ridge"] = ridge, stacked._replace(cache=Cache(self.cache.n_targets))
        return stacked

    def _stacked(self, root: float) -> "Dictionary":
        matrix, norms, least_norms = self.matrix, np.hypot(self.norms, root), self.least_norms
        if self.unit:
            shares = (self.norms / norms).astype(np.finfo(self.dtype).dtype)
            matrix = matrix * shares if isinstance(matrix, np.ndarray) else Scaled(matrix, shares)
        if least_norms is not None:
            least_norms = np.hypot(least_norms, root)
        return Dictionary(
            matrix, norms, self.unit, self.offsets, self.probe, least_norms, None, root
        )

    def unit_columns(self, order: Literal["C", "F"] = "F", out: Array | None = None) -> Array:
        """The dense matrix with each column of length 1 or 0."""
        assert isinstance(self.matrix, np.ndarray)
        if self.unit:
            return (
                np.asarray(self.matrix, order=order)
                if out is None
                else np.positive(self.matrix, out)
            )
        matrix = self.matrix
        if self.offsets is not None:
            matrix = out = np.subtract(matrix, self.offsets, out, order=order)
        return np.multiply(matrix, inverse_norms(self.norms, self.dtype), out, order=order)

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
        coef[indices] = weights if self.unit else weights / self.norms[indices]
        return self.matrix.multiply(coef)


def inverse_norms(norms: Array, dtype: np.dtype[Any]) -> Array:
    inverse = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    return inverse.astype(np.finfo(dtype).dtype)


def unit_dictionary(A: Array) -> Dictionary:
    """The unit columns that `select` is given, in the form that the engine takes."""
    return Dictionary(A if A.flags.forc else np.asfortranarray(A), np.ones(A.shape[1]), True)


def is_safe(norms: Array, dtype: np.dtype[Any]) -> Array:
    """Which norms are so far from the dtype's limits that no square or product leaves them."""
    limit = 1e12 if dtype.char in "fF" else 1e100
    return (1 / limit < norms) & (norms < limit)


def check_norms(norms: Array) -> Array:
    if not np.isfinite(norms).all():
        raise ValueError("A has a column whose norm is too large for float64; rescale it")
    return norms
