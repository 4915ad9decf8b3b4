"""Greedy selection of features, as a scikit-learn selector."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._core import BoundSolver, Solver, has_feature
from ._core.features import solvers_with
from ._estimators import SolverParamsMixin, restored_on_error
from ._inputs import Features, as_in_fit, read_features, read_labels
from ._inputs.targets import TARGET_TYPES, Targets
from ._problem.request import number_groups
from ._runtime.validation import Array, check_choice, check_count, check_indices
from ._runtime.weights import zero_weights
from ._tables import from_tensor, is_frame, select_columns
from .linear_model import GreedyClassifier, GreedyRegressor

__all__ = ["GreedySelector"]


class GreedySelector(SolverParamsMixin, SelectorMixin, BaseEstimator):
    """Keep the few features that together explain the targets best.

    Unlike a score for each feature on its own, it passes over features that repeat what
    others have said. Several targets share one selection, and class labels count as one-hot
    targets. Features need no scaling.

    Parameters
    ----------
    n_features_to_select : int, optional
        The most columns to keep. Fewer are kept if they fit exactly, or if the rest depend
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
        With ``"auto"``, text, booleans and categories are classes, and fractions are not.
        Whole numbers may be either: they are classes if the features jump from one value to the
        next, and a quantity if the features follow them steadily. A warning says where that
        is in doubt.
    fit_intercept, criterion, weight_kind, n_jobs
        As in `sparsegreedy.linear_model.GreedyRegressor`.
    loss : {"squared_error", "log_loss"}, default "squared_error"
        ``"log_loss"`` selects as `sparsegreedy.linear_model.GreedyClassifier` does. It suits
        one column of class labels better than least squares, and takes longer.
    categorical_features : "auto", list of int or str, or None, default "auto"
        The columns that are categories, as in `sparsegreedy.linear_model.GreedyClassifier`.
        Each counts as one feature, and `transform` passes it on as it is.
    alpha : float or "auto", default "auto"
        A ridge penalty, as in `sparsegreedy.linear_model.GreedyClassifier`. With the squared
        error, ``"auto"`` is 0.

    Attributes
    ----------
    support_ : ndarray of bool, of shape (n_features,)
        Which features are kept.
    order_ : ndarray of int
        Their positions, in the order chosen.
    n_features_to_select_ : int
        Their number.
    alpha_ : float
        The penalty that was used.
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
        loss: str = "squared_error",
        categorical_features: Any = "auto",
        alpha: float | str = "auto",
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
        self.loss = loss
        self.categorical_features = categorical_features
        self.alpha = alpha

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Select the features.

        Parameters
        ----------
        X : data frame, array-like or sparse matrix of shape (n_samples, n_features)
            The features. A sparse matrix stays sparse.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Targets or class labels.
        sample_weight : array-like of shape (n_samples,), optional
            Weights, none negative.
        """
        if self.n_features_to_select is not None:
            check_count(self.n_features_to_select, "n_features_to_select", 0)
        check_choice(self.target_type, "target_type", TARGET_TYPES)
        check_choice(self.loss, "loss", ("squared_error", "log_loss"))
        with restored_on_error(self):
            unused_rows, is_logistic = zero_weights(sample_weight), self.loss == "log_loss"
            targets = Targets(y, self.target_type, unused_rows)
            features, Y = read_features(
                self, X, targets.as_numbers(), sample_weight, multi_output=True
            )
            options, Y = self._model_options(features), Y.reshape(len(Y), -1)
            if is_logistic:
                self._check_logistic(Y)
                model = GreedyClassifier(**options)
                model._fit_features(features, read_labels(y, unused_rows))
            else:
                targets.read_whole_numbers(features.values, Y)
                n_targets, Y = Y.shape[1], targets.one_hot(Y, self.fit_intercept)
                self._check_solver(n_targets, Y.shape[1])
                model = GreedyRegressor(solver=self.solver, shared_support=True, **options)
                model._fit_features(features, Y)
            self.order_ = self._kept(model.support_ if is_logistic else model.support_[0], features)
            self.support_ = np.isin(np.arange(self.n_features_in_), self.order_)
            self.n_features_to_select_, self.alpha_ = len(self.order_), model.alpha_
            has_classes = is_logistic or any(targets.are_classes)
            self.target_type_ = "classes" if has_classes else "continuous"
        return self

    def transform(self, X: Any) -> Any:
        """The kept columns of `X`, which has the shape (n_samples, n_features)."""
        kept = super().transform(X := as_in_fit(self, X))
        if type(kept) is type(X) and is_frame(X) and hasattr(self, "_levels"):
            # Beside text, scikit-learn makes objects of a polars frame's numbers.
            return select_columns(X, np.flatnonzero(self.support_).tolist())
        return kept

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

    def _model_options(self, features: Features) -> dict[str, Any]:
        """A model bounds its terms, so with categories the bound goes to its groups."""
        terms, bound, n_groups = features.terms, self.n_features_to_select, self.n_nonzero_groups
        include = check_indices(features.options.include, "include", features.X.shape[1])
        n_included = len(terms.columns_of(np.array(include, np.intp)))
        if bound is not None and n_included > bound:
            raise ValueError(
                f"include has {n_included} features, more than n_features_to_select={bound}"
            )
        if bound is not None and terms.widest is not None:
            n_groups = bound if n_groups is None else min(bound, n_groups)
            bound = None
        shared = "fit_intercept", "criterion", "weight_kind", "n_jobs", "alpha"
        options = {name: getattr(self, name) for name in shared}
        return options | {"n_nonzero_coefs": bound, "n_nonzero_groups": n_groups}

    def _check_logistic(self, Y: Array) -> None:
        solver = self._solver_instance()
        if not BoundSolver(solver, np.ones((1, 1)), Y.dtype).is_forward_selection:
            raise ValueError(f"loss='log_loss' cannot be combined with {solver!r}; use 'ols'")
        if self.target_type == "continuous" or Y.shape[1] > 1:
            cause = f"y has {Y.shape[1]}" if Y.shape[1] > 1 else "target_type is 'continuous'"
            raise ValueError(f"loss='log_loss' needs one column of class labels, but {cause}")

    def _check_solver(self, n_targets: int, n_coded: int) -> None:
        solver = self._solver_instance()
        if n_coded > 1 and not has_feature(solver, "shared_support"):
            targets = f"{n_coded} classes" if n_targets == 1 else f"{n_targets} targets"
            raise ValueError(
                f"{type(solver).__name__} selects features for one target or two classes, but y "
                f"has {targets}; set solver to {solvers_with('shared_support')}, or fit one "
                "selector for each"
            )

    def _kept(self, support: Array, features: Features) -> Array:
        """With whole groups, since a fit leaves out the members that depend on the others."""
        if features.groups is None:
            return support
        groups = number_groups(features.groups, "feature_groups", len(features.groups))
        members = [np.flatnonzero(groups == group) for group in dict.fromkeys(groups[support])]
        if features.terms.widest is not None and self.n_features_to_select is not None:
            n_columns = np.cumsum([len(columns) for columns in members])
            members = members[: np.count_nonzero(n_columns <= self.n_features_to_select)]
        return np.concatenate([support[:0], *members])

    def _get_support_mask(self) -> Array:
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._takes_sparse()
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
