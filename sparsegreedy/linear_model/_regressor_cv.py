"""Regression with the number of features that cross-validation chooses."""

from typing import Any, Self

from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import get_routing_for_object

from .._core import Solver
from .._estimators import restored_on_error
from .._runtime.validation import check_count
from .._tables import from_tensor
from ._base import GreedyModel, unwrap
from ._explained import name_steps
from ._least_squares.folds import check_splits, cross_validate
from ._least_squares.problem import Problem
from ._selection import steps_in_order


class GreedyRegressorCV(GreedyModel):
    """`GreedyRegressor` with the number of features chosen by cross-validation.

    Each fold costs one path. The size of least mean squared error is refitted on all the
    data; of sizes that tie, the smallest wins.

    Parameters
    ----------
    max_nonzero_coefs : int, optional
        The most features to try. By default the largest size doubles until the best is
        at most half of it.
    solver : str or Solver, default "ols"
        As in `GreedyRegressor`.
    cv : int, splitter or iterable of (train, test) pairs, optional
        As in scikit-learn; the default is 5 folds.
    fit_intercept, include, exclude
        As in `GreedyRegressor`.
    n_jobs : int, optional
        Threads for the folds, counted as in `sparsegreedy.Solver.solve_many`.
    positive, feature_groups
        As in `GreedyRegressor`. With groups, the size is their number.
    n_nonzero_groups : int, optional
        The most groups to try.
    shared_support : bool, default False
        As in `GreedyRegressor`. The size is that of least total error over the targets.
    categorical_features : "auto", list of int or str, or None, default "auto"
        As in `GreedyRegressor`. A category counts as one feature in a size, and as its terms
        in `max_nonzero_coefs`.

    Attributes
    ----------
    coef_, intercept_, support_, n_nonzero_coefs_, n_features_in_, feature_names_in_
        As in `GreedyRegressor`.
    steps_ : list of dict, or None for several targets
        As in `GreedyRegressor`, with the mean held-out error of each size for the criterion.
    mse_path_ : ndarray of shape (n_sizes, n_folds), or a list of them for several targets
        The held-out error with 0, 1, 2, ... features or groups.

    Examples
    --------
    >>> from sklearn.datasets import make_regression
    >>> from sparsegreedy.linear_model import GreedyRegressorCV
    >>> X, y = make_regression(100, 300, n_informative=4, random_state=0)
    >>> GreedyRegressorCV().fit(X, y).n_nonzero_coefs_
    4
    """

    def __init__(
        self,
        max_nonzero_coefs: int | None = None,
        *,
        solver: str | Solver = "ols",
        cv: Any = None,
        fit_intercept: bool = True,
        include: Any = None,
        exclude: Any = None,
        n_jobs: int | None = None,
        positive: bool = False,
        feature_groups: Any = None,
        n_nonzero_groups: int | None = None,
        shared_support: bool = False,
        categorical_features: Any = "auto",
    ) -> None:
        self.max_nonzero_coefs = max_nonzero_coefs
        self.solver = solver
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.include = include
        self.exclude = exclude
        self.n_jobs = n_jobs
        self.positive = positive
        self.feature_groups = feature_groups
        self.n_nonzero_groups = n_nonzero_groups
        self.shared_support = shared_support
        self.categorical_features = categorical_features

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Choose each target's number of features, and fit that many.

        Parameters
        ----------
        X, y, sample_weight
            As in `GreedyRegressor.fit`. Weights apply to the held-out error too.
        groups : array-like of shape (n_samples,), optional
            For a splitter that takes groups. With metadata routing they are requested
            whenever the splitter requests them.
        """
        if self.max_nonzero_coefs is not None:
            check_count(self.max_nonzero_coefs, "max_nonzero_coefs", 0)
        with restored_on_error(self):
            features, y = self._read(X, y, sample_weight)
            samples, rules = self._pose(features, y, sample_weight, self.max_nonzero_coefs)
            split, groups = check_cv(self.cv).split, from_tensor(groups, "groups")
            splits = check_splits(
                split(samples.X, y) if groups is None else split(samples.X, y, groups), samples
            )
            problem = Problem(samples, rules, self.fit_intercept, self.n_jobs, len(splits))
            with features.naming_missing_values():
                search, sizes, errors = cross_validate(problem, splits)
            models = search.fit_sizes(search.teams, sizes)
            kind = samples.default_weight_kind
            stacked = self._store(features, problem, search.design, models, y.ndim == 1, kind)
            self.mse_path_ = unwrap(errors, y.ndim == 1)
            if stacked is not None:
                means = (errors[0] / len(splits)).sum(axis=1)  # which cannot overflow
                steps = steps_in_order(search, models[0], stacked, samples.weight_unit, means)
                self.steps_ = name_steps(steps, features, rules)
        return self

    def get_metadata_routing(self) -> Any:
        """What `fit` requests. Unless that is set, it asks for `groups` as its splitter does."""
        request = super().get_metadata_routing()
        if request.fit.requests.get("groups") is None:
            splitter = get_routing_for_object(self.cv if hasattr(self.cv, "split") else None)
            alias = splitter.split.requests.get("groups") or False
            request.fit.add_request(param="groups", alias=alias)
        return request
