"""Linear regression on a few greedily chosen features."""

from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.model_selection import check_cv
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core import Solution, Solver
from .._estimators import SolverParamsMixin, validate
from .._runtime.parallel import count_workers
from .._runtime.validation import (
    Array,
    as_numbers,
    check_choice,
    check_count,
    check_finite,
    check_flag,
)
from ._design import Design, RegressionPath
from ._size import CRITERIA, Fold, by_criterion, by_cross_validation


class _GreedyModel(SolverParamsMixin, MultiOutputMixin, RegressorMixin, BaseEstimator):
    fit_intercept: bool
    include: Any
    exclude: Any

    def predict(self, X: Any) -> Array:
        """The predictions for `X`, of shape (n_samples,) or (n_samples, n_targets)."""
        check_is_fitted(self, "coef_")
        return validate(self, X, reset=False) @ self.coef_.T + self.intercept_

    def _validate(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Array, Array | None]:
        check_flag(self.fit_intercept, "fit_intercept")
        # Design looks for NaN in X, in a pass that it makes anyway.
        X, y = validate(self, X, y=y, multi_output=True, y_numeric=True, ensure_all_finite=False)
        return X, as_numbers(y, "y"), _check_weights(sample_weight, X.shape[0])

    def _design(self, X: Any, y: Array, weights: Array | None) -> Design:
        solver, Y = self._solver_instance(), y.reshape(len(y), -1)
        include, exclude = self._indices("include"), self._indices("exclude")
        return Design(solver, X, Y, weights, self.fit_intercept, include, exclude)

    def _indices(self, parameter: str) -> Any:
        """The features of `include` or `exclude`, with names replaced by positions."""
        features = getattr(self, parameter)
        if features is None:
            return None
        features = sorted(features, key=str) if isinstance(features, set) else features
        names = {name: i for i, name in enumerate(getattr(self, "feature_names_in_", ()))}
        indices = []
        for feature in [features] if np.ndim(features) == 0 else features:
            if isinstance(feature, str) and feature not in names:
                reason = "is not a column of X" if names else "needs X to have column names"
                raise ValueError(f"{parameter} names {feature!r}, which {reason}")
            indices.append(names[feature] if isinstance(feature, str) else feature)
        return indices

    def _store(self, design: Design, solutions: list[Solution], is_flat: bool) -> None:
        coef = np.array([solution.coef for solution in solutions])
        intercept = (design.y_mean - coef @ design.x_mean).astype(coef.dtype)
        sizes = np.array([len(solution.support) for solution in solutions])
        self.coef_, self.intercept_ = _unwrap(coef, is_flat), _unwrap(intercept, is_flat)
        self.support_ = _unwrap([solution.support for solution in solutions], is_flat)
        self.n_nonzero_coefs_ = int(sizes[0]) if is_flat else sizes

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._takes_sparse()
        return tags


class GreedyRegressor(_GreedyModel):
    """Least squares on the few features that a solver selects.

    Features need no scaling: the selection does not depend on their units.

    Parameters
    ----------
    n_nonzero_coefs : int, optional
        The most features to use. By default `criterion` chooses the number.
    solver : str or Solver, default "ols"
        ``"ols"`` is forward selection; ``"swap"`` searches for the best subset.
    fit_intercept : bool, default True
        Fit an intercept, which does not count as a feature.
    criterion : {"ebic", "bic", "aic"}, default "ebic"
        Used without `n_nonzero_coefs`. The extended BIC also charges for the number of
        models of each size, so it alone stays sound when features outnumber samples.
    include, exclude : list of int or str, optional
        Features that are forced in or kept out, by index or by column name.
    n_jobs : int, optional
        Workers for several targets, as in `sparsegreedy.Solver.solve_many`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept.
    support_ : ndarray of int, or a list of them for several targets
        The features in use, in the order chosen.
    n_nonzero_coefs_ : int or ndarray of shape (n_targets,)
        Their number.
    criterion_path_ : ndarray, a list of them for several targets, or None
        The criterion for 0, 1, 2, ... features, if it was used.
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
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.solver = solver
        self.fit_intercept = fit_intercept
        self.criterion = criterion
        self.include = include
        self.exclude = exclude
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Select features and fit them, for each target on its own.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The features. A sparse matrix stays sparse.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets.
        sample_weight : array-like of shape (n_samples,), optional
            Weights. If all are whole numbers, they count as repeated rows.
        """
        check_choice(self.criterion, "criterion", CRITERIA)
        X, y, weights = self._validate(X, y, sample_weight)
        design, curves = self._design(X, y, weights), None
        if self.n_nonzero_coefs is None:
            choices = [by_criterion(design, t, self.criterion) for t in range(design.Y.shape[1])]
            solutions = [design.solve(target, size) for target, (size, _) in enumerate(choices)]
            curves = _unwrap([curve for _, curve in choices], y.ndim == 1)
        else:
            solutions = design.solve_all(self.n_nonzero_coefs, self.n_jobs)
        self._store(design, solutions, y.ndim == 1)
        self.criterion_path_ = curves
        return self

    def path(self, X: Any, y: Any, sample_weight: Any = None) -> RegressionPath:
        """The models of every size up to `n_nonzero_coefs`, leaving this one as it is.

        This is one solve if the solver's models nest, as those of ``"ols"`` and ``"omp"``
        do, and otherwise one for each size.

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
        scratch = type(self)(**self.get_params(deep=False))
        design = scratch._design(*scratch._validate(X, y, sample_weight))
        if design.Y.shape[1] != 1:
            raise ValueError(f"path takes one target, but y has {design.Y.shape[1]}")
        bound = design.request(self.n_nonzero_coefs, 0.0).n_nonzero_coefs
        return design.path(0, design.dictionary.shape[1] if bound is None else bound)


class GreedyRegressorCV(_GreedyModel):
    """`GreedyRegressor` with the number of features chosen by cross-validation.

    Each fold costs one path. The size of least mean squared error is refitted on all the
    data; of sizes that tie, the smallest wins.

    Parameters
    ----------
    max_nonzero_coefs : int, optional
        The largest size to try. By default it doubles until the best size is at most
        half of it.
    solver : str or Solver, default "ols"
        As in `GreedyRegressor`.
    cv : int, splitter or iterable of (train, test) pairs, optional
        As in scikit-learn; the default is 5 folds.
    fit_intercept, include, exclude
        As in `GreedyRegressor`.
    n_jobs : int, optional
        Threads for the folds, counted as in `sparsegreedy.Solver.solve_many`.

    Attributes
    ----------
    coef_, intercept_, support_, n_nonzero_coefs_, n_features_in_, feature_names_in_
        As in `GreedyRegressor`.
    mse_path_ : ndarray of shape (n_sizes, n_folds), or a list of them for several targets
        The held-out error with 0, 1, 2, ... features.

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
    ) -> None:
        self.max_nonzero_coefs = max_nonzero_coefs
        self.solver = solver
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.include = include
        self.exclude = exclude
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Choose each target's number of features, and fit that many.

        Parameters
        ----------
        X, y, sample_weight
            As in `GreedyRegressor.fit`. Weights apply to the held-out error too.
        groups : array-like of shape (n_samples,), optional
            For a splitter that takes groups.
        """
        if self.max_nonzero_coefs is not None:
            check_count(self.max_nonzero_coefs, "max_nonzero_coefs", 0)
        X, y, weights = self._validate(X, y, sample_weight)
        design, rows = self._design(X, y, weights), np.arange(len(y))
        splitter = check_cv(self.cv)
        splits = splitter.split(X, y) if groups is None else splitter.split(X, y, groups)
        counted = np.ones(len(y), bool) if weights is None else weights > 0
        folds = [
            partial(self._fold, X, y, weights, rows[train], rows[test])
            for train, test in splits
            if counted[train].any() and counted[test].any()
        ]
        if not folds:
            raise ValueError("cv gives no split with samples on both sides; is a generator spent?")
        n_threads = count_workers(self.n_jobs)
        choices = by_cross_validation(folds, design, self.max_nonzero_coefs, n_threads)
        solutions = [design.solve(target, size) for target, (size, _) in enumerate(choices)]
        self._store(design, solutions, y.ndim == 1)
        self.mse_path_ = _unwrap([errors for _, errors in choices], y.ndim == 1)
        return self

    def _fold(self, X: Any, y: Array, weights: Array | None, train: Array, test: Array) -> Fold:
        kept, held = (None, None) if weights is None else (weights[train], weights[test])
        design = self._design(X[train], y[train], kept)
        return Fold(design, X[test], y[test].reshape(len(test), -1), held)


def _unwrap(per_target: Any, is_flat: bool) -> Any:
    return per_target[0] if is_flat else per_target


def _check_weights(sample_weight: Any, n_samples: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = as_numbers(sample_weight, "sample_weight")
    if weights.shape not in ((), (n_samples,)):
        raise ValueError(f"sample_weight must have shape ({n_samples},), not {weights.shape}")
    check_finite(weights, "sample_weight")
    if weights.dtype.kind == "c" or (weights < 0).any():
        raise ValueError("sample_weight must be real and not negative")
    if not weights.any():
        raise ValueError("sample_weight is all zero; at least one weight must be positive")
    return np.full(n_samples, weights, float)
