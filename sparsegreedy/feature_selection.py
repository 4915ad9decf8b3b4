"""Greedy selection of features, as a scikit-learn selector."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._core import Solver, has_feature
from ._core.features import solvers_with
from ._estimators import FeatureOptions, SolverParamsMixin, as_in_fit, validate
from ._estimators.targets import TARGET_TYPES, Targets
from ._problem.request import number_groups
from ._runtime.validation import Array, check_choice, check_count, check_indices
from ._runtime.weights import zero_weights
from ._tables import from_tensor
from .linear_model import GreedyRegressor

__all__ = ["GreedySelector"]


class GreedySelector(SolverParamsMixin, SelectorMixin, BaseEstimator):
    """Keep the few features that together explain the targets best by least squares.

    Unlike a score for each feature on its own, it passes over features that repeat what
    others have said. Several targets share one selection, and class labels count as one-hot
    targets. Features need no scaling.

    Parameters
    ----------
    n_features_to_select : int, optional
        The most features to keep. Fewer are kept if they fit exactly, or if the rest depend
        on them. With no bound, `criterion` chooses the number.
    solver : str or Solver, default "ols"
        ``"ols"`` is forward selection. Several targets, or more than two classes, need
        ``"ols"``, ``"aols"``, ``"omp"`` or ``"gomp"``.
    feature_groups : array-like of shape (n_features,), optional
        A label for each feature. Features with the same label are kept or dropped together.
        One that depends on others, as the last dummy of a category does, is kept with its
        group but does not count toward `n_features_to_select`.
    n_nonzero_groups : int, optional
        The most groups to keep.
    include, exclude : list of int or str, optional
        Features that are forced in or kept out, by position or by column name. An excluded
        column may hold anything, such as text or NaN.
    target_type : {"auto", "classes", "continuous"}, default "auto"
        With ``"auto"``, text, booleans and categories are classes, and floats are not.
        Integers may be either: they are classes if the features jump from one value to the
        next, and a quantity if the features follow them steadily. A warning says where that
        is in doubt.
    fit_intercept, criterion, weight_kind, n_jobs
        As in `sparsegreedy.linear_model.GreedyRegressor`.

    Attributes
    ----------
    support_ : ndarray of bool, of shape (n_features,)
        Which features are kept.
    order_ : ndarray of int
        Their positions, in the order chosen.
    n_features_to_select_ : int
        Their number.
    target_type_ : str
        ``"classes"`` if any column of y was read as classes, and otherwise ``"continuous"``.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sparsegreedy.feature_selection import GreedySelector
    >>> X, y = load_iris(return_X_y=True)
    >>> selector = GreedySelector(2).fit(X, y)
    >>> selector.order_, selector.transform(X).shape
    (array([2, 1]), (150, 2))
    """

    def __init__(
        self,
        n_features_to_select: int | None = None,
        *,
        solver: str | Solver = "ols",
        feature_groups: Any = None,
        n_nonzero_groups: int | None = None,
        include: Any = None,
        exclude: Any = None,
        target_type: str = "auto",
        fit_intercept: bool = True,
        criterion: str = "ebic",
        weight_kind: str = "auto",
        n_jobs: int | None = None,
    ) -> None:
        self.n_features_to_select = n_features_to_select
        self.solver = solver
        self.feature_groups = feature_groups
        self.n_nonzero_groups = n_nonzero_groups
        self.include = include
        self.exclude = exclude
        self.target_type = target_type
        self.fit_intercept = fit_intercept
        self.criterion = criterion
        self.weight_kind = weight_kind
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Select the features.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The features. A sparse matrix stays sparse.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Targets or class labels.
        sample_weight : array-like of shape (n_samples,), optional
            Weights, none negative.
        """
        if self.n_features_to_select is not None:
            check_count(self.n_features_to_select, "n_features_to_select", 0)
        check_choice(self.target_type, "target_type", TARGET_TYPES)
        options, unused_rows = FeatureOptions.of(self, X), zero_weights(sample_weight)
        targets = Targets(y, self.target_type, unused_rows)
        features, Y = validate(
            self,
            X,
            y=targets.as_numbers(),
            multi_output=True,
            ensure_all_finite=False,
            unused_columns=options.unused,
            unused_rows=unused_rows,
        )
        n_included = len(check_indices(options.include, "include", features.shape[1]))
        if self.n_features_to_select is not None and n_included > self.n_features_to_select:
            raise ValueError(
                f"include has {n_included} features, more than "
                f"n_features_to_select={self.n_features_to_select}"
            )
        Y = Y.reshape(len(Y), -1)
        targets.read_whole_numbers(features, Y)
        n_targets, Y = Y.shape[1], targets.one_hot(Y, self.fit_intercept)
        if Y.shape[1] > 1:
            self._check_solver(
                f"{Y.shape[1]} classes" if n_targets == 1 else f"{n_targets} targets"
            )
        model = GreedyRegressor(
            self.n_features_to_select,
            solver=self.solver,
            feature_groups=options.groups,
            n_nonzero_groups=self.n_nonzero_groups,
            include=options.include,
            exclude=options.exclude,
            shared_support=True,
            fit_intercept=self.fit_intercept,
            criterion=self.criterion,
            weight_kind=self.weight_kind,
            n_jobs=self.n_jobs,
        ).fit(features, Y, sample_weight)
        self.order_ = _with_whole_groups(model.support_[0], options.groups)
        self.support_ = np.isin(np.arange(features.shape[1]), self.order_)
        self.n_features_to_select_ = len(self.order_)
        self.target_type_ = "classes" if any(targets.are_classes) else "continuous"
        return self

    def transform(self, X: Any) -> Any:
        """The kept columns of `X`, which has the shape (n_samples, n_features)."""
        return super().transform(as_in_fit(self, X))

    def inverse_transform(self, X: Any) -> Any:
        """Put the selected features back in their places, with zeros for the others.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_selected)
            The selected features.

        Returns
        -------
        ndarray or sparse matrix of shape (n_samples, n_features)
        """
        return super().inverse_transform(from_tensor(X, "X"))

    def _check_solver(self, targets: str) -> None:
        solver = self._solver_instance()
        if not has_feature(solver, "shared_support"):
            raise ValueError(
                f"{type(solver).__name__} selects features for one target or two classes, but y "
                f"has {targets}; set solver to {solvers_with('shared_support')}, or fit one "
                "selector for each"
            )

    def _get_support_mask(self) -> Array:
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._takes_sparse()
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _with_whole_groups(support: Array, feature_groups: Any) -> Array:
    """A fit leaves out the members of a group that depend on the others."""
    if feature_groups is None:
        return support
    groups = number_groups(feature_groups, "feature_groups", len(feature_groups))
    members = [np.flatnonzero(groups == group) for group in dict.fromkeys(groups[support])]
    return np.concatenate([support[:0], *members])
