"""Greedy selection of features, as a scikit-learn selector."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._core import Solver
from ._core.request import number_groups
from ._estimators import SolverParamsMixin, feature_positions, validate
from ._runtime.validation import Array, check_choice, check_count, check_indices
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
        ``"ols"`` is forward selection. For several targets, or more than two classes, the
        solver must support ``shared_support``.
    feature_groups : array-like of shape (n_features,), optional
        A label for each feature. Features with the same label are kept or dropped together.
        One that depends on others, as the last dummy of a category does, is kept with its
        group but does not count toward `n_features_to_select`.
    n_nonzero_groups : int, optional
        The most groups to keep.
    include, exclude : list of int or str, optional
        Features that are forced in or kept out, by position or by column name.
    target_type : {"auto", "classes", "continuous"}, default "auto"
        With ``"auto"``, text, booleans and categories are classes, and floats are not. One
        column of integers holds classes if it has at most ``2 * sqrt(n_samples)`` values.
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
        check_choice(self.target_type, "target_type", ("auto", "classes", "continuous"))
        targets, has_classes = _as_targets(y, self.target_type, self.fit_intercept)
        features, targets = validate(self, X, y=targets, multi_output=True, ensure_all_finite=False)
        include = feature_positions(self, "include", X)
        n_included = len(check_indices(include, "include", features.shape[1]))
        if self.n_features_to_select is not None and n_included > self.n_features_to_select:
            raise ValueError(
                f"include has {n_included} features, more than "
                f"n_features_to_select={self.n_features_to_select}"
            )
        model = GreedyRegressor(
            self.n_features_to_select,
            solver=self.solver,
            feature_groups=self.feature_groups,
            n_nonzero_groups=self.n_nonzero_groups,
            include=include,
            exclude=feature_positions(self, "exclude", X),
            shared_support=True,
            fit_intercept=self.fit_intercept,
            criterion=self.criterion,
            weight_kind=self.weight_kind,
            n_jobs=self.n_jobs,
        ).fit(features, targets.reshape(len(targets), -1), sample_weight)
        self.order_ = _with_whole_groups(model.support_[0], self.feature_groups)
        self.support_ = np.isin(np.arange(features.shape[1]), self.order_)
        self.n_features_to_select_ = len(self.order_)
        self.target_type_ = "classes" if has_classes else "continuous"
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._takes_sparse()
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _as_targets(y: Any, target_type: str, fit_intercept: bool) -> tuple[Any, bool]:
    """`y` with each column of labels made one-hot, and whether it had any."""
    if y is None or target_type == "continuous" or sparse.issparse(y) or np.ma.is_masked(y):
        return y, False
    if hasattr(y, "isna"):  # pandas, whose dtypes say more than their arrays do
        columns = [y] if y.ndim == 1 else [y.iloc[:, j] for j in range(y.shape[1])]
    else:
        array = np.asarray(y)
        if array.ndim not in (1, 2) or array.size == 0:
            return y, False
        columns = list(array.reshape(len(array), -1).T)
    are_classes = [target_type == "classes" or _has_labels(c, len(columns)) for c in columns]
    if not any(are_classes):
        return y, False
    blocks = [
        _one_hot(column, fit_intercept and len(columns) == 1) if is_classes else column
        for column, is_classes in zip(columns, are_classes, strict=True)
    ]
    return np.column_stack(blocks), True


def _has_labels(column: Any, n_columns: int) -> bool:
    values = np.asarray(column)
    if str(column.dtype) in ("category", "boolean") or values.dtype.kind in "bSUT":
        return True
    if values.dtype == object:
        return any(isinstance(value, str | bytes | bool | np.bool_) for value in values)
    is_integer = values.dtype.kind in "iu" and n_columns == 1
    return is_integer and len(np.unique(values)) <= 2 * len(values) ** 0.5


def _one_hot(column: Any, can_halve: bool) -> Array:
    """If `can_halve`, one of two classes stands for both, and any solver can take it."""
    classes = number_groups(column, "y", len(column))
    n_columns = 1 if can_halve and classes.max() == 1 else classes.max() + 1
    return np.equal.outer(classes, np.arange(n_columns)).astype(float)


def _with_whole_groups(support: Array, feature_groups: Any) -> Array:
    """A fit leaves out the members of a group that depend on the others."""
    if feature_groups is None:
        return support
    groups = number_groups(feature_groups, "feature_groups", len(feature_groups))
    members = [np.flatnonzero(groups == group) for group in dict.fromkeys(groups[support])]
    return np.concatenate([support[:0], *members])
