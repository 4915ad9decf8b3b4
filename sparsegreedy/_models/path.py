"""The models that a search has found, in the order of its steps."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._runtime.config import block_length
from .._runtime.validation import Array
from .coded import CodedMatrix
from .data import Data

# Targets that share their features: all of them, or one on its own.
Team = list[int]

_BLOCK_ENTRIES = 2**16


class Model(NamedTuple):
    """The fit of one team. Its predictor is ``(X[:, support] - origin) @ coef + level``."""

    targets: Team
    support: Array
    coef: Array  # (len(support), n_outputs)
    origin: Array  # close to the terms' values, so that no digits cancel
    level: Array  # (n_outputs,)
    residual_norm: Array  # the root of each target's deviance, with its penalty

    @property
    def intercept(self) -> Array:
        return self.level - self.origin @ self.coef


class Predictors(NamedTuple):
    """The linear predictors of several models, as in `Model`."""

    terms: Array
    origin: Array
    coef: Array  # (n_models, n_outputs, len(terms))
    level: Array  # (n_models, n_outputs)

    @classmethod
    def of(cls, models: Sequence[Model]) -> "Predictors":
        terms = first_entries(models)
        coef = np.zeros((len(models), len(models[0].level), len(terms)))
        origin, sorter = np.zeros(len(terms)), np.argsort(terms)
        for own, model in zip(coef, models, strict=True):
            places = sorter[np.searchsorted(terms, model.support, sorter=sorter)]
            own[:, places], origin[places] = model.coef.T, model.origin
        return cls(terms, origin, coef, np.array([model.level for model in models]))

    def in_units(self, units: Any) -> "Predictors":
        """For outputs that are divided by these."""
        return self._replace(coef=self.coef / np.reshape(units, (-1, 1)), level=self.level / units)

    def in_blocks(self, data: Data, splits: bool = True) -> Iterator[tuple[slice, Array]]:
        """Some of the rows at a time, and their predictors, of shape (n_models, n_outputs, n)."""
        X, terms, coef = data.X, self.terms, self.coef.reshape(self.level.size, len(self.terms))
        width = len(coef) + (0 if isinstance(X, CodedMatrix) else len(terms))
        size = max(block_length(_BLOCK_ENTRIES, 64) // width, 256) if splits else len(data.Y)
        X = X[:, terms].tocsr() if sparse.issparse(X) else X
        for start in range(0, len(data.Y), size):
            rows = slice(start, start + size)
            if isinstance(X, CodedMatrix):
                eta = X[rows].multiply(terms, self.origin, coef)
            elif sparse.issparse(X):
                eta = coef @ (X[rows].toarray() - self.origin).T
            else:
                eta = coef @ np.subtract(data.read(terms, rows), self.origin[:, None], order="C")
            eta += self.level.reshape(-1, 1)
            yield rows, eta.reshape(*self.level.shape, -1)


class Path(ABC):
    """The steps of one team. The size of a model is its number of groups."""

    targets: Team
    order: Array  # the terms, as they first enter
    n_coefs: Array  # (n_steps + 1,), the number of terms at each step
    sizes: Array  # (n_steps + 1,)
    residual_norm: Array  # (n_steps + 1, len(targets)), as in `Model`

    @abstractmethod
    def model(self, step: int) -> Model: ...

    def predictors(self, steps: Sequence[int] | Array) -> Predictors:
        return Predictors.of([self.model(step) for step in steps])


class ListedPath(Path):
    """Each step has a model of its own."""

    def __init__(self, models: Sequence[Model], sizes: Sequence[int]) -> None:
        self.models, self.targets, self.sizes = models, models[0].targets, np.array(sizes)
        self.order = first_entries(models)
        self.n_coefs = np.array([len(model.support) for model in models])
        self.residual_norm = np.array([model.residual_norm for model in models])

    def model(self, step: int) -> Model:
        return self.models[step]


class NestedPath(Path):
    """Step i has the first ``n_coefs[i]`` terms of a least-squares model, so one QR fits all.

    `triangle` is R for the model's columns over their `norms`, and `z` is Qᵀ Y.
    """

    def __init__(
        self, last: Model, n_coefs: Array, triangle: Array, norms: Array, z: Array
    ) -> None:
        self.last, self.triangle, self.norms, self.z = last, triangle, norms, z
        self._inverse = np.empty((0, 0))
        self.targets, self.order = last.targets, last.support
        self.n_coefs, self.sizes = n_coefs, np.arange(len(n_coefs))
        remaining = np.hypot.accumulate(np.abs(np.vstack([last.residual_norm, z[::-1]])))[::-1]
        self.residual_norm = remaining[n_coefs]

    def model(self, step: int) -> Model:
        size, last = self.n_coefs[step], self.last
        with np.errstate(over="ignore", invalid="ignore"):  # what is out of range is refused later
            coef = self._invert(size) @ self.z[:size]
        origin, norms = last.origin[:size], self.residual_norm[step]
        return Model(self.targets, self.order[:size], coef, origin, last.level, norms)

    def predictors(self, steps: Sequence[int] | Array) -> Predictors:
        # Column i of R⁻¹ diag(z) is what term i adds to the coefficients.
        n_coefs, last = self.n_coefs[steps], self.last
        size = n_coefs.max()
        coef = np.zeros((size + 1, len(self.targets), size))
        np.cumsum(self.z[:size, :, None] * self._invert(size).T[:, None], 0, out=coef[1:])
        levels = np.broadcast_to(last.level, (len(n_coefs), len(self.targets)))
        return Predictors(self.order[:size], last.origin[:size], coef[n_coefs], levels)

    def _invert(self, size: int) -> Array:
        """R⁻¹ for the first terms, in their own units."""
        if size > len(self._inverse):
            with np.errstate(over="ignore"):
                self._inverse = (
                    lapack.dtrtri(self.triangle[:size, :size])[0] / self.norms[:size, None]
                )
        return self._inverse[:size, :size]


def first_entries(models: Sequence[Model]) -> Array:
    entries = np.concatenate([model.support for model in models])
    return entries[np.sort(np.unique(entries, return_index=True)[1])]
