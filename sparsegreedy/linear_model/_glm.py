"""Stepwise Poisson and gamma regression."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from .._estimators import restored_on_error
from .._inputs import read_features, read_offset, read_target, read_weights, weigh
from .._models.data import Data
from .._models.losses import Gamma, Loss, Poisson
from .._models.rules import MAX_ITER
from .._runtime.validation import Array, check_choice
from .._runtime.weights import zero_weights
from ._generalised import GeneralisedModel
from ._summary import Summary

_FAMILIES: dict[str, type[Loss]] = {"poisson": Poisson, "gamma": Gamma}
# The test for a feature takes fourth powers of the counts.
_MAX_MEAN = 1e60


class GreedyGLM(RegressorMixin, GeneralisedModel):
    """Stepwise Poisson regression for counts, or gamma regression for positive amounts.

    The logarithm of the mean is linear in the chosen terms. The search is that of
    `GreedyClassifier`.

    Parameters
    ----------
    n_nonzero_coefs : int, optional
        The most terms to use. By default `criterion` chooses the size.
    family : {"poisson", "gamma"}, default "poisson"
        The distribution of y. Its variance is a multiple of the mean, or of the mean's square.
    direction, criterion, min_gain, n_candidates, include, exclude
        As in `GreedyClassifier`.
    feature_groups, n_nonzero_groups, fit_intercept, categorical_features
        As in `GreedyClassifier`.
    weight_kind : {"auto", "frequency", "precision", "survey"}, default "auto"
        What `sample_weight` stands for, as in `GreedyRegressor`. With ``"auto"``, a Poisson y
        with fractions is a rate, whose unit does not matter, and the weights are its exposures.
    max_iter, n_jobs, progress, alpha
        As in `GreedyClassifier`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_terms,)
        In the order of `term_names_`.
    intercept_ : float
        The intercept.
    support_, n_nonzero_coefs_, steps_, deviance_, alpha_, n_iter_
        As in `GreedyClassifier`.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> import numpy as np
    >>> from sparsegreedy.linear_model import GreedyGLM
    >>> rng = np.random.default_rng(0)
    >>> X, years = rng.normal(size=(2000, 30)), rng.uniform(1, 5, 2000)
    >>> claims = rng.poisson(years * np.exp(0.5 * X[:, 4] - 0.3 * X[:, 9]))
    >>> model = GreedyGLM().fit(X, claims, offset=np.log(years))
    >>> model.support_, model.coef_[model.support_].round(1)
    (array([4, 9]), array([ 0.5, -0.3]))
    """

    def __init__(
        self,
        n_nonzero_coefs: int | None = None,
        *,
        family: str = "poisson",
        direction: str = "forward",
        criterion: str = "ebic",
        min_gain: float = 0.0,
        n_candidates: int | str | None = "auto",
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
        self.family = family
        self.direction = direction
        self.criterion = criterion
        self.min_gain = min_gain
        self.n_candidates = n_candidates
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

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Select features and fit them.

        Parameters
        ----------
        X : data frame, array-like or sparse matrix of shape (n_samples, n_features)
            The features. A sparse matrix stays sparse.
        y : array-like of shape (n_samples,)
            Counts or rates, none negative; or for the gamma family, positive amounts.
        sample_weight : array-like of shape (n_samples,), optional
            Weights, none negative. See `weight_kind`.
        offset : array-like of shape (n_samples,), optional
            Added to the logarithm of each mean. For counts it is the log of the exposure.
        """
        check_choice(self.family, "family", _FAMILIES)
        options = self._options(_FAMILIES[self.family])
        with restored_on_error(self):
            features, y = read_features(self, X, y, sample_weight)
            readings = self._pose(features.X, y, features.weights, offset)
            coef, intercept = self._search(features, readings, options)
            self.coef_, self.intercept_ = coef[0], float(intercept[0])
            self._has_offset = offset is not None
        return self

    def predict(self, X: Any, offset: Any = None) -> Array:
        """The means, of shape (n_samples,).

        Parameters
        ----------
        X : data frame, array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        offset : array-like of shape (n_samples,), optional
            As in `fit`. Without one, the means are those for one unit of exposure.
        """
        eta = self._read_terms(X) @ self.coef_ + self.intercept_
        return np.exp(eta if offset is None else eta + read_offset(offset, len(eta), None))

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """D², the share of the deviance about the mean that the predictions explain.

        Parameters
        ----------
        X, y, sample_weight, offset
            As in `fit`.

        Returns
        -------
        float
            At most 1.
        """
        data = self._read_rows(X, y, sample_weight, offset, may_be_zero=True)[0]
        eta = data.X @ self.coef_ + self.intercept_
        eta, data = eta if data.weights is None else eta[data.weights > 0], data.used()
        if not data.Y.any():
            return 0.0  # there is nothing to explain
        loss = _FAMILIES[self.family](data)
        empty = loss.at(np.full((1, len(eta)), loss.intercepts()))
        if empty.deviance[0] <= 1e-13 * empty.curvature.sum():
            return 0.0
        return float(1 - loss.at(eta[None]).deviance[0] / empty.deviance[0])

    def summary(
        self, X: Any = None, y: Any = None, sample_weight: Any = None, offset: Any = None
    ) -> Summary:
        """The chosen terms, with standard errors, p-values and 95% intervals.

        Parameters
        ----------
        X, y, sample_weight, offset : optional
            Rows that `fit` has not seen, as in `GreedyClassifier.summary`.

        Returns
        -------
        Summary
        """
        if X is None:
            return self._summary_of_fit(y=y, sample_weight=sample_weight, offset=offset)
        readings = self._read_rows(X, y, sample_weight, offset)
        return self._summary_of_refit(readings, _FAMILIES[self.family])

    def _read_rows(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, may_be_zero: bool = False
    ) -> list[Data]:
        y = read_target(y, zero_weights(sample_weight))
        X = self._read_terms(X, sample_weight, y)
        if offset is None and self._has_offset:
            raise ValueError(
                "the model was fitted with an offset, but none is given here; pass it, or offset=0 "
                "for one unit of exposure. In cross-validation, enable metadata routing and call "
                "set_fit_request(offset=True).set_score_request(offset=True)"
            )
        return self._pose(X, y, read_weights(sample_weight, len(y)), offset, may_be_zero)

    def _pose(
        self, X: Any, y: Array, weights: Array | None, offset: Any, may_be_zero: bool = False
    ) -> list[Data]:
        """The data for each reading of the weights."""
        used, is_poisson = y if weights is None else y[weights > 0], self.family == "poisson"
        if used.min() < 0 or (used.min() == 0 and not is_poisson):
            needed = "counts that are not negative" if is_poisson else "a positive y"
            raise ValueError(f"family={self.family!r} needs {needed}, but y has {used.min():g}")
        if not (used.any() or may_be_zero):
            raise ValueError("y is all zero, so no Poisson model fits it")
        offset = None if offset is None else read_offset(offset, len(y), weights)
        data = Data(X, y[:, None].astype(float), offset=offset)
        if (
            is_poisson
            and used.any()
            and not 1 / _MAX_MEAN < (mean := used.mean(dtype=float)) < _MAX_MEAN
        ):
            raise ValueError(f"y has a mean of {mean:g}, too far from 1 for counts; rescale it")
        if is_poisson and self.weight_kind == "auto" and (used % 1).any():
            return [_as_rates(data, weights, 8 * float(np.finfo(y.dtype).eps))]
        return weigh(data, weights, self.weight_kind)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


def _as_rates(data: Data, exposures: Array | None, rounding: float) -> Data:
    """Counts with an offset, if the rates were made from such. Otherwise their unit is unknown."""
    if exposures is None:
        return data._replace(weight_kind="unknown")
    counts, is_used = data.Y * exposures[:, None], exposures > 0
    if not np.allclose(counts, counts.round(), rounding, 0):
        return data.weighted(exposures, "unknown")
    offset = np.log(np.where(is_used, exposures, 1)) + (0 if data.offset is None else data.offset)
    data = data._replace(Y=counts.round(), offset=offset)
    return weigh(data, None if is_used.all() else 1.0 * is_used, "frequency")[0]
