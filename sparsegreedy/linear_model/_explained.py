"""What all the linear models share: their terms, their steps and their summary."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._estimators import Features, Terms, read_terms
from .._runtime.parallel import count_workers
from .._runtime.validation import Array, check_choice, check_real
from .._runtime.weights import zero_weights
from ._inference import Estimates, refit_terms
from ._least_squares.criterion import CRITERIA
from ._least_squares.rules import Rules
from ._least_squares.weights import WEIGHT_KINDS
from ._response import Response
from ._stepwise import DIRECTIONS, MAX_ITER, Step
from ._summary import Summary, summarise, warn_of_trouble


class ExplainedModel(BaseEstimator):
    fit_intercept: bool
    n_jobs: int | None
    _estimates: dict[str, Any] | None

    @property
    def term_names_(self) -> Array:
        """The name of each coefficient, such as ``"age"`` or ``"famhist[Present]"``."""
        check_is_fitted(self, "coef_")
        terms = Terms.of(self)
        return np.array(terms.names(np.arange(len(terms.owners))), object)

    def _read_terms(self, X: Any, sample_weight: Any = None) -> Any:
        check_is_fitted(self, "coef_")
        return read_terms(self, X, zero_weights(sample_weight))

    def _summary_of_fit(self, **others: Any) -> Summary:
        """`others` are the arguments that only fresh rows may have."""
        check_is_fitted(self, "coef_")
        if given := [name for name, value in others.items() if value is not None]:
            raise ValueError(f"summary got {given[0]} without X; give it both X and y, or neither")
        if (stored := getattr(self, "_estimates", None)) is None:
            raise ValueError(
                "this model was stored by a version without standard errors; fit it again, or "
                "give summary X and y"
            )
        return summarise(Estimates(**stored), Terms.of(self), getattr(self, "classes_", None))

    def _summary_of_refit(self, X: Any, response: Response, chosen: Array) -> Summary:
        terms, n_threads = Terms.of(self), count_workers(self.n_jobs)
        max_iter = getattr(self, "max_iter", MAX_ITER)
        estimates = refit_terms(X, response, chosen, self.fit_intercept, n_threads, max_iter)
        used = slice(None) if response.weights is None else response.weights > 0
        for term in np.setdiff1d(chosen, estimates.terms):
            column = (X[:, [term]].toarray() if sparse.issparse(X) else X[:, term])[used]
            if column.min() < column.max():
                raise ValueError(
                    f"in these rows {terms.names([term])[0]} depends on the other terms, so it "
                    "cannot be estimated; there are too few rows, or a first level is absent"
                )
        warn_of_trouble(estimates, terms)
        return summarise(estimates, terms, getattr(self, "classes_", None), chosen)


def check_search_options(model: Any) -> None:
    check_choice(model.direction, "direction", DIRECTIONS)
    check_choice(model.criterion, "criterion", CRITERIA)
    check_choice(model.weight_kind, "weight_kind", WEIGHT_KINDS)
    check_real(model.min_gain, "min_gain", 0, 1, "[]")


def check_backward(n_terms: int, n_rows: int, fit_intercept: bool) -> None:
    if n_terms + fit_intercept >= n_rows:
        raise ValueError(
            "direction='backward' starts from all features, and needs more rows than terms, but "
            f"X has {n_terms} terms{' and an intercept' * bool(fit_intercept)} for "
            f"n_samples={n_rows} rows; use 'forward' or 'both'"
        )


def name_steps(steps: Iterable[Step], features: Features, rules: Rules) -> list[dict[str, Any]]:
    """As `steps_` has them."""
    return [
        {
            "action": step.action,
            "feature": features.name_of_group(rules.first_features[step.group]),
            "deviance": float(step.deviance),
            "criterion": float(step.criterion),
        }
        for step in steps
    ]


def check_length(y: Array, X: Any) -> None:
    if y.shape[-1] != X.shape[0]:
        raise ValueError(f"y has {y.shape[-1]} rows, but X has {X.shape[0]}")
