"""What the two regressors share."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core import has_feature
from .._estimators import Features, SolverParamsMixin, Terms, read_features, read_target
from .._runtime.validation import Array, check_flag
from .._runtime.weights import zero_weights
from .._tables import from_tensor
from .._warnings import warn
from ._explained import ExplainedModel, check_length
from ._inference import least_squares_estimates
from ._least_squares.design import Design, Model, out_of_range
from ._least_squares.problem import Problem
from ._least_squares.rules import Rules
from ._least_squares.samples import Samples
from ._response import Response, read_weights, settle_kind
from ._stepwise import Gaussian
from ._summary import Summary


class GreedyModel(SolverParamsMixin, MultiOutputMixin, RegressorMixin, ExplainedModel):
    include: Any
    exclude: Any
    positive: bool
    feature_groups: Any
    n_nonzero_groups: int | None
    shared_support: bool
    steps_: list[dict[str, Any]] | None

    def predict(self, X: Any) -> Array:
        """The predictions for `X`, of shape (n_samples,) or (n_samples, n_targets)."""
        # NumPy 1 would round a float64 scalar to the precision of a float32 array.
        return self._read_terms(X) @ self.coef_.T + np.atleast_1d(self.intercept_)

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

    def summary(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> Summary:
        """The chosen terms, with standard errors, p-values and 95% intervals, for one target.

        Parameters
        ----------
        X, y, sample_weight : optional
            Rows that `fit` has not seen. The chosen terms are refitted on them, which makes the
            p-values valid, and the model stays as it is. Without them the table is that of
            `fit`, whose p-values ignore the selection.

        Returns
        -------
        Summary
        """
        check_is_fitted(self, "coef_")
        if len(coef := np.atleast_2d(self.coef_)) > 1:
            raise ValueError(f"summary takes a model of one target, but this has {len(coef)}")
        if X is None:
            return self._summary_of_fit(y=y, sample_weight=sample_weight)
        X, y = self._read_terms(X, sample_weight), read_target(y, zero_weights(sample_weight))
        check_length(y, X)
        stored, weights = getattr(self, "_estimates", None), read_weights(sample_weight, len(y))
        was_survey = stored is not None and stored["weight_kind"] == "survey"
        kind = getattr(self, "weight_kind", "auto")
        kind = settle_kind(kind, weights, "survey" if was_survey else "precision")
        response = Response.weighted(Gaussian(), y[None].astype(float), weights, kind)
        chosen = np.ravel(self.support_) if stored is None else stored["terms"]
        return self._summary_of_refit(X, response, chosen)

    def _read(self, X: Any, y: Any, sample_weight: Any) -> tuple[Features, Array]:
        return read_features(self, X, y, zero_weights(sample_weight), multi_output=True)

    def _pose(
        self, features: Features, y: Array, sample_weight: Any, bound: int | None
    ) -> tuple[Samples, Rules]:
        check_flag(self.fit_intercept, "fit_intercept")
        check_flag(self.shared_support, "shared_support")
        self._check_categories(features.terms)
        features.check_bound(bound)
        Y, (include, exclude, groups) = y.reshape(len(y), -1), features.options
        samples = Samples.weighted(features.X, Y, read_weights(sample_weight, len(y)))
        return samples, Rules(
            self._solver_instance(),
            features.X,
            bound,
            include=include,
            exclude=exclude,
            positive=self.positive,
            column_groups=groups,
            n_nonzero_groups=self.n_nonzero_groups,
            shared_support=self.shared_support and Y.shape[1] > 1,
        )

    def _check_categories(self, terms: Terms) -> None:
        if (j := terms.widest) is None:
            return
        solver = self._solver_instance()
        if self.positive or not has_feature(solver, "column_groups"):
            obstacle = "positive=True" if self.positive else type(solver).__name__
            raise ValueError(
                f"{terms.title(j)} is a category of {len(terms.levels[j])} levels, whose terms "
                f"enter together, and {obstacle} cannot honour that; exclude the column, or code "
                "it as numbers yourself"
            )

    def _store(
        self,
        features: Features,
        problem: Problem,
        design: Design,
        models: list[Model],
        is_flat: bool,
        weight_kind: str,
    ) -> Array | None:
        """For one target, it returns the design's `stacked_triangle`."""
        models = design.refine(models)
        coef, intercept = finish(problem, design, models)
        coef, chosen = coef.toarray(), [model.support for model in models for _ in model.targets]
        sizes = np.array([len(terms) for terms in chosen])
        self.coef_, self.intercept_ = unwrap(coef, is_flat), unwrap(intercept, is_flat)
        self.support_ = unwrap([features.terms.columns_of(terms) for terms in chosen], is_flat)
        self.n_nonzero_coefs_ = int(sizes[0]) if is_flat else sizes
        self._estimates = self.steps_ = stacked = None
        if len(chosen) == 1:
            stacked = design.triangle_for_summary(chosen[0])
            estimates = least_squares_estimates(problem, design, models[0], stacked, weight_kind)
            self._estimates = estimates._asdict()
        return stacked

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A model that version 0.2 or an earlier one has fitted did not record its steps."""
        super().__setstate__({"steps_": None} | state if "coef_" in state else state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._takes_sparse()
        return tags


def finish(problem: Problem, design: Design, models: list[Model]) -> tuple[sparse.csr_array, Array]:
    """The coefficients in the precision of X, and the intercepts: a row for each target's fit."""
    rules, centre, dtype = problem.rules, design.centre, design.Y.dtype
    if rules.has_stalled:
        message = f"{rules.solver!r} stopped at its limit before it converged; raise the limit"
        warn(message, ConvergenceWarning)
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
