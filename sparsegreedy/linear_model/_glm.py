"""Stepwise Poisson and gamma regression."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from .._estimators import read_features, read_target, restored_on_error
from .._runtime.threads import thread_pool
from .._runtime.validation import Array, as_finite, as_numbers, check_choice
from .._runtime.weights import zero_weights
from .._tables import clear_rows
from .._warnings import warn
from ._explained import check_length
from ._generalised import GeneralisedModel
from ._response import Response, read_weights, settle_kind
from ._stepwise import FAMILIES, MAX_ITER, Newton
from ._summary import Summary


class GreedyGLM(RegressorMixin, GeneralisedModel):
    """Stepwise Poisson regression for counts, or gamma regression for positive amounts.

    The logarithm of the mean is linear in the chosen terms. The search is that of
    `GreedyClassifier`.

    Parameters
    ----------
    n_nonzero_coefs : int, optional
        The most terms to use. By default `criterion` chooses the size.
    family : {"poisson", "gamma"}, default "poisson"
        The distribution of y. Its variance is the mean, or a multiple of the mean's square.
    direction, criterion, min_gain, n_candidates, include, exclude
        As in `GreedyClassifier`.
    feature_groups, n_nonzero_groups, fit_intercept, categorical_features
        As in `GreedyClassifier`.
    weight_kind : {"auto", "frequency", "precision", "survey"}, default "auto"
        What `sample_weight` stands for, as in `GreedyRegressor`. ``"auto"`` reads whole numbers
        as counts of repeated rows. Others are survey weights, unless a Poisson y has fractions
        too: y is then a rate, and the weights are its exposures, or ``"precision"``.
    max_iter, n_jobs, progress
        As in `GreedyClassifier`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_terms,)
        In the order of `term_names_`.
    intercept_ : float
        The intercept.
    support_, n_nonzero_coefs_, steps_, deviance_, n_iter_, n_features_in_, feature_names_in_
        As in `GreedyClassifier`.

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
        check_choice(self.family, "family", FAMILIES)
        self._check_options()
        with restored_on_error(self):
            features, y = read_features(self, X, y, zero_weights(sample_weight))
            coef, intercept = self._search(features, self._response(y, sample_weight, offset))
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
        return np.exp(eta if offset is None else eta + _read_offset(offset, len(eta), None))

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
        X, response = self._read_rows(X, y, sample_weight, offset, may_be_zero=True)
        response, data = response.on_used_rows(X)
        if not data.y.any():
            return 0.0  # there is nothing to explain
        with thread_pool(1) as pool:
            newton = Newton(data, response.family, True, MAX_ITER, pool)
        empty, eta = newton.empty.deviance, data.X @ self.coef_ + self.intercept_
        eta = eta if data.rows is None else eta[data.rows]
        deviance = newton.deviance((eta if data.offset is None else eta + data.offset)[None])
        return 1 - deviance / empty if empty > newton.rounding else 0.0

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
        return self._summary_of_refit(*self._read_rows(X, y, sample_weight, offset), self._chosen)

    def _read_rows(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, may_be_zero: bool = False
    ) -> tuple[Any, Response]:
        X, y = self._read_terms(X, sample_weight), read_target(y, zero_weights(sample_weight))
        check_length(y, X)
        if offset is None and self._has_offset:
            warn(
                "the model was fitted with an offset, but none is given here, so it is taken as "
                "zero. In cross-validation, enable metadata routing and call "
                "set_fit_request(offset=True).set_score_request(offset=True)",
            )
        return X, self._response(y, sample_weight, offset, may_be_zero)

    def _response(
        self, y: Array, sample_weight: Any, offset: Any, may_be_zero: bool = False
    ) -> Response:
        y, weights = y.astype(float), read_weights(sample_weight, len(y))
        used, is_poisson = y if weights is None else y[weights > 0], self.family == "poisson"
        if used.min() < 0 or (used.min() == 0 and not is_poisson):
            needed = "counts that are not negative" if is_poisson else "a positive y"
            raise ValueError(f"family={self.family!r} needs {needed}, but y has {used.min():g}")
        if not (used.any() or may_be_zero):
            raise ValueError("y is all zero, so no Poisson model fits it")
        is_rate = is_poisson and weights is not None and bool((used % 1).any())
        kind = settle_kind(self.weight_kind, weights, "precision" if is_rate else "survey")
        offset = None if offset is None else _read_offset(offset, len(y), weights)
        return Response.weighted(FAMILIES[self.family], y[None], weights, kind, offset)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


def _read_offset(offset: Any, n_rows: int, weights: Array | None) -> Array:
    values = as_numbers(offset, "offset")
    if values.shape not in ((), (n_rows,)) or values.dtype.kind == "c":
        raise ValueError(
            f"offset must be real, with shape ({n_rows},), not {values.dtype} of {values.shape}"
        )
    values = np.broadcast_to(values, n_rows)
    values = values if weights is None else clear_rows(values, weights == 0)
    return as_finite(values, "offset", np.dtype(float))
