"""Regression with a given number of features, or one that a criterion chooses."""

from typing import Any, Self

import numpy as np

from .._core import Solver
from .._estimators import restored_on_error
from .._inputs import Features, read_features
from .._models.losses import Squares
from .._models.rules import Rules
from .._models.selection import trace
from .._runtime.validation import Array
from ._least_squares import LeastSquaresModel, unwrap
from ._path import RegressionPath


class GreedyRegressor(LeastSquaresModel):
    """Least squares on the few features that a solver selects.

    Features need no scaling: the selection does not depend on their units.

    Parameters
    ----------
    n_nonzero_coefs : int, optional
        The most terms to use. A column of numbers is one term, and a category has one for
        each level but its first. By default `criterion` chooses the size.
    solver : str or Solver, default "ols"
        ``"ols"`` is forward selection; ``"swap"`` and ``"bnb"`` search for the best subset.
    fit_intercept : bool, default True
        Fit an intercept, which does not count as a feature.
    criterion : {"ebic", "bic", "aic"}, default "ebic"
        Chooses the size if no bound is given. The extended BIC also charges for the number of
        models of each size, and holds each gain against the variance that the data show. The
        other two are the textbook's.
    include, exclude : list of int or str, optional
        Features that are forced in or kept out, by position or by column name. An excluded
        column may hold anything, such as text or NaN.
    n_jobs : int, optional
        Workers for several targets or a tall X, as in `sparsegreedy.Solver.solve_many`.
    positive : bool, default False
        Keep the coefficients from being negative. The intercept is free.
    feature_groups : array-like of shape (n_features,), optional
        A label for each feature. Features with the same label enter and leave together,
        and `include` and `exclude` take a feature's group with it. A pandas Series is matched
        with the columns of X by name.
    n_nonzero_groups : int, optional
        The most groups to use, or without `feature_groups` the most columns of a frame.
    shared_support : bool, default False
        Use the same features for all targets, chosen by their total squared residual.
    weight_kind : {"auto", "frequency", "precision", "survey"}, default "auto"
        What the weights are: counts of repeated rows, inverse variances or sampling weights.
        With ``"auto"``, the scale of weights that are not whole does not matter, and whole ones
        with a mean up to 5 are counts. Larger ones are an error where their kind matters.
    direction : {"forward", "backward", "both"}, default "forward"
        As in `GreedyClassifier`. The last two need the solver ``"ols"``, and take neither
        `positive` nor `shared_support`.
    min_gain : float, default 0.0
        When the criterion chooses the size, a last feature must also explain this share of
        the empty model's sum of squares. It is for data whose error is not noise, such as
        numerical derivatives.
    categorical_features : "auto", list of int or str, or None, default "auto"
        The columns that are categories, as in `GreedyClassifier`.
    alpha : float, default 0.0
        A ridge penalty, in selection as in the fit: `alpha` times each term's variance times its
        squared coefficient. That is scikit-learn's ``Ridge(alpha)`` after ``StandardScaler``.

    Attributes
    ----------
    coef_ : ndarray of shape (n_terms,) or (n_targets, n_terms)
        The coefficients, in the order of `term_names_`.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept.
    support_ : ndarray of int, or a list of them for several targets
        The columns of X in use, in the order chosen.
    n_nonzero_coefs_ : int or ndarray of shape (n_targets,)
        The number of terms in use.
    alpha_ : float
        The penalty that was used, which is `alpha`.
    criterion_path_ : ndarray, a list of them for several targets, or None
        The criterion for 0, 1, 2, ... features or groups, if it chose the size going forward.
    steps_ : list of dict, or None for several targets
        As in `GreedyClassifier`, with the residual sum of squares for the deviance. With a
        solver other than ``"ols"``, the features of `support_` are listed as entering in turn.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sparsegreedy.linear_model import GreedyRegressor
    >>> GreedyRegressor(3).fit(*load_diabetes(return_X_y=True)).support_
    array([2, 8, 3])
    """

    def __init__(
        self,
        n_nonzero_coefs: int | None = None,
        *,
        solver: str | Solver = "ols",
        fit_intercept: bool = True,
        criterion: str = "ebic",
        include: Any = None,
        exclude: Any = None,
        n_jobs: int | None = None,
        positive: bool = False,
        feature_groups: Any = None,
        n_nonzero_groups: int | None = None,
        shared_support: bool = False,
        weight_kind: str = "auto",
        direction: str = "forward",
        min_gain: float = 0.0,
        categorical_features: Any = "auto",
        alpha: float = 0.0,
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.solver = solver
        self.fit_intercept = fit_intercept
        self.criterion = criterion
        self.include = include
        self.exclude = exclude
        self.n_jobs = n_jobs
        self.positive = positive
        self.feature_groups = feature_groups
        self.n_nonzero_groups = n_nonzero_groups
        self.shared_support = shared_support
        self.weight_kind = weight_kind
        self.direction = direction
        self.min_gain = min_gain
        self.categorical_features = categorical_features
        self.alpha = alpha

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Select features and fit them.

        Parameters
        ----------
        X : data frame, array-like or sparse matrix of shape (n_samples, n_features)
            The features. A sparse matrix stays sparse.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets.
        sample_weight : array-like of shape (n_samples,), optional
            Weights, none negative. See `weight_kind`.
        """
        with restored_on_error(self):
            self._fit_features(*read_features(self, X, y, sample_weight, multi_output=True))
        return self

    def path(self, X: Any, y: Any, sample_weight: Any = None) -> RegressionPath:
        """The models of every size up to `n_nonzero_coefs`, leaving this one as it is.

        This is one solve if the solver's models nest, as those of ``"ols"`` and ``"omp"``
        do, and otherwise one for each size. With `feature_groups` the size is the number of
        groups, up to `n_nonzero_groups`.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`, with one target.

        Returns
        -------
        RegressionPath

        Examples
        --------
        >>> from sklearn.datasets import load_diabetes
        >>> path = GreedyRegressor(3).path(*load_diabetes(return_X_y=True))
        >>> path.order, path.residual_norm.round()
        (array([2, 8, 3]), array([1619., 1311., 1190., 1167.]))
        """
        if self.direction != "forward":
            raise ValueError(f"path needs direction='forward', not {self.direction!r}")
        scratch = type(self)(**self.get_params(deep=False))
        features, y = read_features(scratch, X, y, sample_weight, multi_output=True)
        options = self._options(Squares)._replace(criterion=None, min_gain=0.0)
        (*_, data), rules = self._pose(features, y, self.n_nonzero_coefs, options)
        if data.Y.shape[1] != 1:
            raise ValueError(f"path takes one target, but y has {data.Y.shape[1]}")
        with features.naming_columns():
            order, residual_norm, fitted = trace(data, rules)
        residual_norm = residual_norm * np.sqrt(data.weight_unit)
        return RegressionPath(features.terms.columns_of(order), residual_norm, *fitted[1:3])

    def _fit_features(self, features: Features, y: Array) -> None:
        readings, rules = self._pose(features, y, self.n_nonzero_coefs, self._options(Squares))
        self._check_direction(rules)
        fitted = self._select(features, readings, rules)
        self._store(features.terms, fitted, y.ndim == 1)
        self._keep(features, rules, fitted, len(readings) > 1)
        has_curves = fitted.curves[0] is not None
        self.criterion_path_ = unwrap(fitted.curves, y.ndim == 1) if has_curves else None

    def _check_direction(self, rules: Rules) -> None:
        obstacle = None
        if not rules.is_forward_selection:
            obstacle = f"the solver {rules.solver!r}; use 'ols'"
        elif rules.request.positive or rules.request.shared_support:
            obstacle = "positive=True" if rules.request.positive else "shared_support=True"
        if obstacle is not None and self.direction != "forward":
            raise ValueError(f"direction={self.direction!r} cannot be combined with {obstacle}")
