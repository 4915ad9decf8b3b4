"""What all the linear models share: the way to the search, their terms, steps and summary."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._core import Solver
from .._estimators import NewParamsMixin
from .._inputs import WEIGHT_KINDS, Features, Terms, read_terms
from .._models.data import Data
from .._models.estimates import Estimates
from .._models.losses import Loss
from .._models.rules import CRITERIA, DIRECTIONS, Options, Rules
from .._models.selection import Fitted, select, summarise
from .._runtime.validation import Array, check_choice, check_count, check_flag, check_real
from ._summary import Summary, tabulate, warn_of_trouble

_UNCLEAR_WEIGHTS = (
    "sample_weight has large whole numbers, which may count repeated rows or not, and {}. Set "
    "weight_kind to 'frequency' for counts, 'survey' for sampling weights, or 'precision' for "
    "inverse variances"
)


class LinearModel(NewParamsMixin, BaseEstimator):
    fit_intercept: bool
    n_nonzero_groups: int | None
    weight_kind: str
    steps_: list[dict[str, Any]] | None
    _estimates: dict[str, Any] | None

    @property
    def term_names_(self) -> Array:
        """The name of each coefficient, such as ``"age"`` or ``"famhist[Present]"``."""
        check_is_fitted(self, "coef_")
        terms = Terms.of(self)
        return np.array(terms.names(np.arange(len(terms.owners))), object)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A model of version 0.2 has no steps, and one of 0.3 no penalty."""
        older = {"steps_": None, "alpha_": 0.0} if "coef_" in state else {}
        super().__setstate__(older | state)

    def _options(self, loss: type[Loss]) -> Options:
        """The estimator's parameters of those names, checked."""
        given = {name: getattr(self, name) for name in Options._fields if hasattr(self, name)}
        options = Options(loss)._replace(**given)
        check_choice(self.weight_kind, "weight_kind", WEIGHT_KINDS)
        check_choice(options.direction, "direction", DIRECTIONS)
        check_choice(given.get("criterion", "ebic"), "criterion", CRITERIA)
        check_real(options.min_gain, "min_gain", 0, 1, "[]")
        check_flag(options.fit_intercept, "fit_intercept")
        check_flag(options.progress, "progress")
        check_count(options.max_iter, "max_iter")
        for name, check, others in (
            ("alpha", check_real, " or a number"),
            ("n_candidates", check_count, ", a number or None"),
        ):
            if isinstance(value := getattr(options, name), str) and value != "auto":
                raise ValueError(f"{name} must be 'auto'{others}, not {value!r}")
            if not (isinstance(value, str) or (value is None and name != "alpha")):
                check(value, name)
        is_moot = isinstance(options.alpha, str) and loss.has_dispersion  # nothing can be separated
        return options._replace(alpha=0.0) if is_moot else options

    def _rules(
        self, solver: Solver, features: Features, bound: int | None, options: Options, **more: Any
    ) -> Rules:
        features.check_bound(bound)
        include, exclude, groups = features.options
        more |= {"column_groups": groups, "n_nonzero_groups": self.n_nonzero_groups}
        return Rules(solver, features.X, bound, options, include=include, exclude=exclude, **more)

    def _select(self, features: Features, readings: list[Data], rules: Rules) -> Fitted:
        """If the weights have two `readings`, both must give the same model."""
        with features.naming_columns():
            if len(readings) == 1 or (rules.is_bounded and not rules.has_levels):
                return select(readings[0], rules)
            others = select(readings[1], rules).supports
            rules.size_limit = 1 + max(map(rules.count, others))  # that is enough to tell
            fitted = select(readings[0], rules)
        if [*map(set, fitted.supports)] != [*map(set, others)]:
            raise ValueError(_UNCLEAR_WEIGHTS.format("the two readings choose different models"))
        return fitted

    def _keep(self, features: Features, rules: Rules, fitted: Fitted, is_unclear: bool) -> None:
        """Set the attributes that explain the fit. `is_unclear` is about the kind of weights."""
        self._estimates = self.steps_ = None
        self.alpha_ = rules.options.alpha
        if (estimates := fitted.estimates) is None:
            return
        warn_of_trouble(estimates, features.terms)
        self.alpha_ = estimates.alpha
        self._estimates = estimates._asdict() | ({"weight_kind": "unclear"} if is_unclear else {})
        self.steps_ = [
            {
                "action": step.action,
                "feature": features.name_of_group(rules.first_terms[step.group]),
                "deviance": float(step.deviance),
                "criterion": float(step.criterion),
            }
            for step in fitted.steps or ()
        ]

    def _read_terms(self, X: Any, sample_weight: Any = None, y: Array | None = None) -> Any:
        check_is_fitted(self, "coef_")
        X = read_terms(self, X, sample_weight)
        if y is not None and len(y) != X.shape[0]:
            raise ValueError(f"y has {len(y)} rows, but X has {X.shape[0]}")
        return X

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
        if stored["weight_kind"] == "unclear":
            raise ValueError(_UNCLEAR_WEIGHTS.format("the standard errors depend on that"))
        return tabulate(Estimates(**stored), Terms.of(self), getattr(self, "classes_", None))

    def _summary_of_refit(self, readings: list[Data], loss: type[Loss]) -> Summary:
        terms, data, stored = Terms.of(self), readings[0], getattr(self, "_estimates", None)
        options = self._options(loss)
        if (
            stored is None or "is_robust" not in stored
        ):  # up to version 0.3, all were the textbook's
            options = options._replace(criterion="aic", alpha=0.0)
        elif len(readings) > 1:
            raise ValueError(_UNCLEAR_WEIGHTS.format("the standard errors depend on that"))
        chosen = np.ravel(self.support_) if stored is None else stored["terms"]
        if terms.levels:  # a level that has no term cannot be refitted
            is_known = terms.has_known_levels(data.X)
            if not is_known.any():
                raise ValueError("every row has a level that was not seen in fit")
            data = data.take(np.flatnonzero(is_known))
        estimates, dependent = summarise(data, options, chosen)
        if dependent.size and self.alpha_:  # under which such terms could be chosen
            estimates, dependent = summarise(data, options._replace(alpha=self.alpha_), chosen)
        if dependent.size:
            raise ValueError(
                f"in these rows {terms.names(dependent)[0]} depends on the other terms, so it "
                "cannot be estimated; there are too few rows, or they lack the reference level"
            )
        warn_of_trouble(estimates, terms)
        return tabulate(estimates, terms, getattr(self, "classes_", None), chosen)
