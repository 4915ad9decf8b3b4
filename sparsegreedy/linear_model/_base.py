"""What the two regressors share."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._estimators import FeatureOptions, SolverParamsMixin, validate
from .._runtime.validation import Array, check_flag
from .._runtime.weights import check_weights, zero_weights
from .._tables import from_tensor
from ._design import Design, Model, out_of_range
from ._problem import Problem
from ._rules import Rules
from ._samples import Samples


class GreedyModel(SolverParamsMixin, MultiOutputMixin, RegressorMixin, BaseEstimator):
    fit_intercept: bool
    include: Any
    exclude: Any
    n_jobs: int | None
    positive: bool
    feature_groups: Any
    n_nonzero_groups: int | None
    shared_support: bool

    def predict(self, X: Any) -> Array:
        """The predictions for `X`, of shape (n_samples,) or (n_samples, n_targets)."""
        check_is_fitted(self, "coef_")
        return validate(self, X, reset=False) @ self.coef_.T + self.intercept_

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The coefficient of determination, R², of the predictions for `X`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Their true targets.
        sample_weight : array-like of shape (n_samples,), optional
            A weight for each sample.

        Returns
        -------
        float
            At most 1, and the mean over the targets if there are several.
        """
        return super().score(X, from_tensor(y, "y"), from_tensor(sample_weight, "sample_weight"))

    def _validate(
        self, X: Any, y: Any, sample_weight: Any, bound: int | None
    ) -> tuple[Samples, Rules, bool]:
        """Also returns whether `y` is flat."""
        check_flag(self.fit_intercept, "fit_intercept")
        check_flag(self.shared_support, "shared_support")
        options = FeatureOptions.of(self, X)
        features, y = validate(
            self,
            X,
            y=y,
            multi_output=True,
            ensure_all_finite=False,  # the pass that first reads X looks for NaN
            unused_columns=options.unused,
            unused_rows=zero_weights(sample_weight),
        )
        Y, weights = y.reshape(len(y), -1), None
        if sample_weight is not None:
            weights = check_weights(sample_weight, "sample_weight", len(y))
            if not weights.any():
                raise ValueError("sample_weight is all zero; at least one weight must be positive")
        rules = Rules(
            self._solver_instance(),
            features,
            bound,
            include=options.include,
            exclude=options.exclude,
            positive=self.positive,
            column_groups=options.groups,
            n_nonzero_groups=self.n_nonzero_groups,
            shared_support=self.shared_support and Y.shape[1] > 1,
        )
        return Samples.weighted(features, Y, weights), rules, y.ndim == 1

    def _store(self, problem: Problem, design: Design, models: list[Model], is_flat: bool) -> None:
        coef, intercept = finish(problem, design, design.refine(models))
        coef = coef.toarray()
        supports = [model.support.copy() for model in models for _ in model.targets]
        sizes = np.array([len(support) for support in supports])
        self.coef_, self.intercept_ = unwrap(coef, is_flat), unwrap(intercept, is_flat)
        self.support_ = unwrap(supports, is_flat)
        self.n_nonzero_coefs_ = int(sizes[0]) if is_flat else sizes

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._takes_sparse()
        return tags


def finish(problem: Problem, design: Design, models: list[Model]) -> tuple[sparse.csr_array, Array]:
    """The coefficients in the precision of X, and the intercepts: a row for each target's fit."""
    rules, centre, dtype = problem.rules, design.centre, design.Y.dtype
    if rules.has_stalled:
        message = f"{rules.solver!r} stopped at its limit before it converged; raise the limit"
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    for model in models:
        design.check_scale(model.support, model.targets, problem.x_exponents[model.support])
    targets = np.concatenate([model.targets for model in models])
    supports = [model.support for model in models for _ in model.targets]
    values = np.concatenate([model.coef.T.ravel() for model in models])
    with np.errstate(over="ignore", invalid="ignore"):
        values = (np.maximum(values, 0) if rules.request.positive else values).astype(dtype)
        coef = sparse.csr_array(
            (values, np.concatenate(supports), np.cumsum([0, *map(len, supports)])),
            shape=(len(targets), design.dictionary.shape[1]),
        ).sorted_indices()
        intercept = centre.y_mean[targets] - coef @ centre.x_mean
        coef.data = np.ldexp(coef.data, -problem.x_exponents[coef.indices])
        error = np.abs(intercept.astype(dtype) - intercept) * centre.total**0.5
    if not (np.isfinite(coef.data).all() and np.isfinite(intercept).all()):
        raise out_of_range(dtype)
    # A float64 target may lie too far from zero for float32 to place its intercept.
    is_coarse = problem.samples.Y.dtype == float and (error > 1e-4 * design.y_norm[targets]).any()
    return coef, intercept if is_coarse or np.isinf(error).any() else intercept.astype(dtype)


def unwrap(per_target: Any, is_flat: bool) -> Any:
    return per_target[0] if is_flat else per_target
