"""Regression with the number of features that cross-validation chooses."""

from typing import Any, Self

from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import get_routing_for_object

from .._core import Solver
from .._estimators import restored_on_error
from .._inputs import read_features, read_splits
from .._models.losses import Squares
from .._models.selection import cross_validate
from .._runtime.validation import check_count
from .._tables import from_tensor
from ._least_squares import LeastSquaresModel, unwrap


class GreedyRegressorCV(LeastSquaresModel):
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
    weight_kind, alpha
        As in `GreedyRegressor`. The kind of the weights matters to `summary`.

    Attributes
    ----------
    coef_, intercept_, support_, n_nonzero_coefs_, alpha_, n_features_in_, feature_names_in_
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
        weight_kind: str = "auto",
        alpha: float = 0.0,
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
        self.weight_kind = weight_kind
        self.alpha = alpha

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
            features, y = read_features(self, X, y, sample_weight, multi_output=True)
            readings, rules = self._pose(
                features, y, self.max_nonzero_coefs, self._options(Squares)
            )
            arguments = (
                features.values,
                y,
                *([] if groups is None else [from_tensor(groups, "groups")]),
            )
            splits = read_splits(check_cv(self.cv).split(*arguments), len(y), features.weights)
            with features.naming_columns():
                fitted = cross_validate(readings[-1], rules, splits)
            self._store(features.terms, fitted, y.ndim == 1)
            self._keep(features, rules, fitted, len(readings) > 1)
            self.mse_path_ = unwrap(fitted.curves, y.ndim == 1)
        return self

    def get_metadata_routing(self) -> Any:
        """What `fit` requests. Unless that is set, it asks for `groups` as its splitter does."""
        request = super().get_metadata_routing()
        if request.fit.requests.get("groups") is None:
            splitter = get_routing_for_object(self.cv if hasattr(self.cv, "split") else None)
            alias = splitter.split.requests.get("groups") or False
            request.fit.add_request(param="groups", alias=alias)
        return request
