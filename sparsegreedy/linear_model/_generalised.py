"""What the classifier and the GLM share: a stepwise search on the deviance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils import Tags

from .._core import get_solver
from .._estimators import Features
from .._runtime.parallel import count_workers, progress_bar
from .._runtime.threads import single_threaded_blas, thread_pool
from .._runtime.validation import Array, check_count, check_flag
from ._explained import ExplainedModel, check_backward, check_search_options, name_steps
from ._inference import Estimates, estimates_of
from ._least_squares.criterion import Penalty
from ._least_squares.rules import Rules
from ._response import Response
from ._stepwise import Likelihood, Newton, Step, Stepwise
from ._summary import warn_of_trouble


class GeneralisedModel(ExplainedModel):
    n_nonzero_coefs: int | None
    n_nonzero_groups: int | None
    direction: str
    criterion: str
    min_gain: float
    n_candidates: Any
    max_iter: int
    progress: bool

    def _check_options(self) -> None:
        check_search_options(self)
        check_flag(self.fit_intercept, "fit_intercept")
        check_flag(self.progress, "progress")
        check_count(self.max_iter, "max_iter")
        if isinstance(self.n_candidates, str) and self.n_candidates != "auto":
            raise ValueError(
                f"n_candidates must be 'auto', a number or None, not {self.n_candidates!r}"
            )
        if not isinstance(self.n_candidates, str | None):
            check_count(self.n_candidates, "n_candidates")

    def _search(self, features: Features, response: Response) -> tuple[Array, Array]:
        """Select and fit. Returns the coefficients and the intercept of each linear predictor."""
        features.check_bound(self.n_nonzero_coefs)
        include, exclude, groups = features.options
        rules = Rules(
            get_solver("ols"),
            features.X,
            self.n_nonzero_coefs,
            include=include,
            exclude=exclude,
            column_groups=groups,
            n_nonzero_groups=self.n_nonzero_groups,
        )
        with features.naming_missing_values():
            estimates, steps = self._select(features.X, response, rules)
        if not np.isfinite(estimates.coef).all():
            raise ValueError("X has a column so small that its coefficient overflows; rescale it")
        warn_of_trouble(estimates, features.terms)
        self._estimates, self.steps_ = estimates._asdict(), name_steps(steps, features, rules)
        self.support_ = features.terms.columns_of(estimates.terms)
        self.n_nonzero_coefs_, self.n_iter_ = len(estimates.terms), estimates.n_iter
        self.deviance_ = estimates.deviance
        coef, lead = np.zeros((len(estimates.coef), features.X.shape[1])), int(self.fit_intercept)
        coef[:, estimates.terms] = estimates.coef[:, lead:]
        return coef, estimates.coef[:, :lead].sum(axis=1)

    def _select(self, X: Any, response: Response, rules: Rules) -> tuple[Estimates, Sequence[Step]]:
        (response, data), n_threads = response.on_used_rows(X), count_workers(self.n_jobs)
        n, units = response.n_observations, (response.deviance_unit, response.weight_unit)
        with single_threaded_blas(), thread_pool(n_threads) as pool:
            newton = Newton(data, response.family, self.fit_intercept, self.max_iter, pool)
            objective = Likelihood(newton, rules, self.n_candidates, n, *units, n_threads)
            usable = np.flatnonzero(objective.is_usable)
            if self.direction == "backward":
                check_backward(len(usable), newton.n_rows, self.fit_intercept)
            n_forced = rules.count(usable[np.isin(usable, rules.request.include)])
            penalty = Penalty(self.criterion, n, n, newton.n_outputs, n_forced, rules.count(usable))
            with progress_bar(None, "step", self.progress) as advance:
                search = Stepwise(objective, rules, penalty, self.min_gain, advance)
                model = search.run(self.direction)
            return estimates_of(newton, response, newton.finish(model.fit)), model.steps

    @property
    def _chosen(self) -> Array:
        assert self._estimates is not None
        return self._estimates["terms"]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
