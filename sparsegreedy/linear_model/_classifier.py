"""Stepwise logistic regression."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy import special
from sklearn.base import ClassifierMixin

from .._estimators import restored_on_error
from .._inputs import Features, read_features, read_labels, read_weights, weigh
from .._models.data import Data
from .._models.losses import Binomial, Loss, Multinomial
from .._models.rules import MAX_ITER
from .._runtime.validation import Array, check_real
from .._runtime.weights import zero_weights
from .._tables import from_tensor
from ._generalised import GeneralisedModel
from ._summary import Summary


class GreedyClassifier(ClassifierMixin, GeneralisedModel):
    """Stepwise logistic regression, for two classes or more.

    Each step ranks all features by their score statistics, refits the best few, and takes
    the one with the lowest deviance. Features need no scaling, and a data frame's columns of
    text are coded as categories.

    Parameters
    ----------
    n_nonzero_coefs : int, optional
        The most terms to use. A column of numbers is one term, and a category has one for
        each level but its first. By default `criterion` chooses the size.
    direction : {"forward", "backward", "both"}, default "forward"
        Add features to the empty model, or remove them from the full one. ``"both"`` takes the
        addition or removal that lowers the criterion most, as R's ``step`` does. With a bound
        on the size, it exchanges features while the deviance falls.
    criterion : {"ebic", "bic", "aic"}, default "ebic"
        Chooses the size if no bound is given. R's ``step`` uses ``"aic"``.
    min_gain : float, default 0.0
        When the criterion chooses the size, a last feature must also explain this share of
        the empty model's deviance.
    n_candidates : int, "auto" or None, default "auto"
        How many of the best-ranked features each step refits. ``"auto"`` refits those whose
        scores leave them a chance, up to 32. None refits all.
    class_weight : dict or "balanced", optional
        A weight for each class, or the same total weight for all. The criterion and the
        standard errors allow for it.
    include, exclude : list of int or str, optional
        Columns that are forced in or kept out, by position or by name. An excluded column may
        hold anything, such as an identifier or NaN.
    feature_groups : array-like of shape (n_features,), optional
        A label for each column. Columns with the same label enter and leave together.
    n_nonzero_groups : int, optional
        The most groups to use, or without `feature_groups` the most columns of a frame.
    fit_intercept : bool, default True
        Fit an intercept, which does not count as a term.
    categorical_features : "auto", list of int or str, or None, default "auto"
        The columns that are categories. Each enters whole, coded against its first level.
        ``"auto"`` takes a frame's columns of text, and those of a categorical dtype.
    weight_kind : {"auto", "frequency", "precision", "survey"}, default "auto"
        What `sample_weight` stands for, as in `GreedyRegressor`.
    max_iter : int, default 100
        The most Newton steps for one model.
    n_jobs : int, optional
        Threads for a tall X, counted as in `sparsegreedy.Solver.solve_many`.
    progress : bool, default False
        Show a count of the steps.
    alpha : float or "auto", default "auto"
        A ridge penalty, as in `GreedyRegressor`. That is scikit-learn's ``C=1/alpha`` after
        ``StandardScaler``. ``"auto"`` is 0 where the data fix the coefficients, and a weak
        penalty where the classes are separated or nearly so.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted. Coefficients are log odds against the first.
    coef_ : ndarray of shape (1, n_terms), or (n_classes, n_terms) for more than two classes
        In the order of `term_names_`. With more than two classes the first row is zero.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercepts.
    support_ : ndarray of int
        The columns of X in use, in the order chosen.
    n_nonzero_coefs_ : int
        The number of terms in use.
    steps_ : list of dict
        For each step its ``"action"``, ``"add"`` or ``"remove"``, the name of the
        ``"feature"``, and the ``"deviance"`` and the ``"criterion"`` after it.
    deviance_ : float
        The model's deviance. Those in `steps_` include the penalty, and this does not.
    alpha_ : float
        The penalty that was used.
    n_iter_ : int
        The Newton steps of the final fit, which mostly starts from the search's.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sparsegreedy.linear_model import GreedyClassifier
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> model = GreedyClassifier(3).fit(X, y)
    >>> model.support_, round(model.score(X, y), 2)
    (array([22, 24, 21]), 0.98)
    """

    def __init__(
        self,
        n_nonzero_coefs: int | None = None,
        *,
        direction: str = "forward",
        criterion: str = "ebic",
        min_gain: float = 0.0,
        n_candidates: int | str | None = "auto",
        class_weight: Mapping[Any, float] | str | None = None,
        include: Any = None,
        exclude: Any = None,
        feature_groups: Any = None,
        n_nonzero_groups: int | None = None,
        fit_intercept: bool = True,
        categorical_features: Any = "auto",
        weight_kind: str = "auto",
        max_iter: int = MAX_ITER,
        n_jobs: int | None = None,
        progress: bool = False,
        alpha: float | str = "auto",
    ) -> None:
        self.n_nonzero_coefs = n_nonzero_coefs
        self.direction = direction
        self.criterion = criterion
        self.min_gain = min_gain
        self.n_candidates = n_candidates
        self.class_weight = class_weight
        self.include = include
        self.exclude = exclude
        self.feature_groups = feature_groups
        self.n_nonzero_groups = n_nonzero_groups
        self.fit_intercept = fit_intercept
        self.categorical_features = categorical_features
        self.weight_kind = weight_kind
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.progress = progress
        self.alpha = alpha

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Select features and fit them.

        Parameters
        ----------
        X : data frame, array-like or sparse matrix of shape (n_samples, n_features)
            The features. A sparse matrix stays sparse.
        y : array-like of shape (n_samples,)
            The class labels: text, integers or booleans.
        sample_weight : array-like of shape (n_samples,), optional
            Weights, none negative. See `weight_kind`.
        """
        with restored_on_error(self):
            labels = read_labels(y, zero_weights(sample_weight))
            features, _ = read_features(self, X, np.zeros(len(labels)), sample_weight)
            self._fit_features(features, labels)
        return self

    def decision_function(self, X: Any) -> Array:
        """The log odds against the first class: of the second, or of each if there are more."""
        scores = self._read_terms(X) @ self.coef_.T + self.intercept_
        return scores[:, 0] if len(self.coef_) == 1 else scores

    def predict(self, X: Any) -> Array:
        """The likeliest class for each row of `X`."""
        scores = self._scores_by_class(X)
        return self.classes_[scores.argmax(axis=1)]

    def predict_proba(self, X: Any) -> Array:
        """The probabilities, of shape (n_samples, n_classes), in the order of `classes_`."""
        return special.softmax(self._scores_by_class(X), axis=1)

    def predict_log_proba(self, X: Any) -> Array:
        """The logarithms of `predict_proba`, also where that would round to zero."""
        return special.log_softmax(self._scores_by_class(X), axis=1)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the rows of `X`, weighted by `sample_weight`, whose `y` is predicted."""
        return super().score(X, from_tensor(y, "y"), from_tensor(sample_weight, "sample_weight"))

    def summary(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> Summary:
        """The chosen terms, with standard errors, p-values and 95% intervals.

        Parameters
        ----------
        X, y, sample_weight : optional
            Rows that `fit` has not seen. The chosen terms are refitted on them, which makes the
            p-values valid, and the model stays as it is. Without them the table is that of
            `fit`, whose p-values ignore the selection.

        Returns
        -------
        Summary
        """
        if X is None:
            return self._summary_of_fit(y=y, sample_weight=sample_weight)
        labels = read_labels(y, zero_weights(sample_weight))
        X, weights = (
            self._read_terms(X, sample_weight, labels),
            read_weights(sample_weight, len(labels)),
        )
        classes, readings, loss = self._pose(X, labels, weights)
        if classes.tolist() != self.classes_.tolist():
            raise ValueError(
                f"y has the classes {classes.tolist()}, but had {self.classes_.tolist()} in fit"
            )
        return self._summary_of_refit(readings, loss)

    def _fit_features(self, features: Features, labels: Array) -> None:
        self.classes_, readings, loss = self._pose(features.X, labels, features.weights)
        coef, intercept = self._search(features, readings, self._options(loss))
        if loss is Multinomial:
            coef, intercept = coef - coef[0], intercept - intercept[0]
        self.coef_, self.intercept_ = coef, intercept

    def _pose(
        self, X: Any, labels: Array, weights: Array | None
    ) -> tuple[Array, list[Data], type[Loss]]:
        """The classes, which are those that have any weight, and the data for each reading."""
        classes, codes = np.unique(labels, return_inverse=True)
        totals = np.bincount(codes, None if weights is None else weights / weights.max())
        factors = _class_factors(self.class_weight, classes, totals)
        kept = np.flatnonzero(totals if factors is None else totals * factors)
        if len(kept) < 2:
            raise ValueError(
                f"y has {'only one class' if len(kept) else 'no class'} with any weight, "
                f"{classes[kept].tolist()}; a classifier needs at least two"
            )
        Y = np.equal.outer(kept[1:] if len(kept) == 2 else kept, codes).astype(float).T
        factors = None if factors is None else factors[codes]
        readings = weigh(Data(X, Y), weights, self.weight_kind, factors)
        return classes[kept], readings, Binomial if len(kept) == 2 else Multinomial

    def _scores_by_class(self, X: Any) -> Array:
        scores = self.decision_function(X)
        return np.c_[np.zeros_like(scores), scores] if scores.ndim == 1 else scores


def _class_factors(class_weight: Any, classes: Array, totals: Array) -> Array | None:
    if class_weight is None:
        return None
    if isinstance(class_weight, Mapping):
        labels = classes.tolist()
        unknown = [label for label in class_weight if label not in labels]
        if unknown and not all(label in class_weight for label in labels):
            raise ValueError(f"class_weight names {unknown[0]!r}, but the classes are {labels}")
        return np.array(
            [check_real(class_weight.get(c, 1), f"class_weight[{c!r}]") for c in labels]
        )
    if not (isinstance(class_weight, str) and class_weight == "balanced"):
        raise ValueError(f"class_weight must be 'balanced', a dict or None, not {class_weight!r}")
    return totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, np.inf)
