"""The models of every size."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..._runtime.validation import Array
from .design import Design, Model


@dataclass(frozen=True, eq=False)
class RegressionPath:
    """The models of every size. Step k is the fit with ``n_nonzero_coefs=k``.

    With ``feature_groups``, step k is the fit with ``n_nonzero_groups=k``.

    Attributes
    ----------
    order : ndarray of int
        The features in the order in which they first enter.
    residual_norm : ndarray of shape (n_steps + 1,)
        The norm of each step's weighted residual.
    coef : scipy.sparse.csr_array of shape (n_steps + 1, n_features)
        Each step's coefficients.
    intercept : ndarray of shape (n_steps + 1,)
        Each step's intercept.
    """

    order: Array
    residual_norm: Array
    coef: sparse.csr_array
    intercept: Array


class Path(ABC):
    """The steps of one target, or of several that share their features."""

    targets: list[int]
    order: Array  # the features, as they first enter
    n_coefs: Array  # (n_steps + 1,), the number of features at each step
    residual_norm: Array  # (n_steps + 1, len(targets))

    @abstractmethod
    def model(self, step: int) -> Model: ...

    @abstractmethod
    def coef(self, member: int) -> Array:
        """For ``targets[member]``, of shape (len(order), n_steps + 1)."""


class NestedPath(Path):
    """Step i has the first ``n_coefs[i]`` features of a model, so one QR fits all steps."""

    def __init__(self, design: Design, model: Model, n_coefs: Array) -> None:
        self.targets, self.order, self.n_coefs = model.targets, model.support, n_coefs
        self.norms = design.dictionary.norms[self.order, None]
        self.triangle, self.z, last = design.factor(model)
        remaining = np.hypot.accumulate(np.abs(np.vstack([last, self.z[::-1]])))[::-1]
        self.residual_norm = remaining[n_coefs]

    def model(self, step: int) -> Model:
        size = self.n_coefs[step]
        with np.errstate(over="ignore"):  # the estimator refuses what is out of range
            coef = _solve(self.triangle[:size, :size], self.z[:size]) / self.norms[:size]
        return Model(self.targets, self.order[:size], coef, self.residual_norm[step])

    def coef(self, member: int) -> Array:
        # Column i of R⁻¹ diag(z) is what feature i adds to the coefficients.
        coef = np.zeros((len(self.order), len(self.order) + 1))
        np.cumsum(self._inverse * self.z[:, member], axis=1, out=coef[:, 1:])
        return coef[:, self.n_coefs] / self.norms

    @cached_property
    def _inverse(self) -> Array:
        return _solve(self.triangle, np.eye(len(self.order)))


class SeparatePath(Path):
    """Each step is a solve of its own."""

    def __init__(self, models: list[Model]) -> None:
        self.models, self.targets = models, models[0].targets
        entries = np.concatenate([model.support for model in models])
        self.order = entries[np.sort(np.unique(entries, return_index=True)[1])]
        self.n_coefs = np.array([len(model.support) for model in models])
        self.residual_norm = np.array([model.residual_norm for model in models])

    def model(self, step: int) -> Model:
        return self.models[step]

    def coef(self, member: int) -> Array:
        coef, sorter = np.zeros((len(self.order), len(self.models))), np.argsort(self.order)
        for step, model in enumerate(self.models):
            places = sorter[np.searchsorted(self.order, model.support, sorter=sorter)]
            coef[places, step] = model.coef[:, member]
        return coef


def _solve(triangle: Array, z: Array) -> Array:
    return linalg.solve_triangular(triangle, z, check_finite=False) if len(z) else z
