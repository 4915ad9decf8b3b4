"""What the two regressors share."""

from typing import Any

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core import has_feature
from .._estimators import SolverParamsMixin
from .._inputs import Features, Terms, read_target, read_weights, weigh
from .._models.data import Data
from .._models.losses import Squares
from .._models.rules import Options, Rules
from .._models.selection import Fitted
from .._runtime.validation import Array, check_flag
from .._runtime.weights import zero_weights
from .._tables import from_tensor
from ._base import LinearModel
from ._summary import Summary


class LeastSquaresModel(SolverParamsMixin, MultiOutputMixin, RegressorMixin, LinearModel):
    positive: bool
    shared_support: bool

    def predict(self, X: Any) -> Array:
        """The predictions for `X`, of shape (n_samples,) or (n_samples, n_targets)."""
        # NumPy 1 would round a float64 scalar to the precision of a float32 array.
        return self._read_terms(X) @ self.coef_.T + np.atleast_1d(self.intercept_)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The coefficient of determination, R², of the predictions for `X`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Their true targets.
        sample_weight : array-like of shape (n_samples,), optional
            A weight for each sample.

        Returns
        -------
        float
            At most 1, and the mean over the targets if there are several.
        """
        return super().score(X, from_tensor(y, "y"), from_tensor(sample_weight, "sample_weight"))

    def summary(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> Summary:
        """The chosen terms, with standard errors, p-values and 95% intervals, for one target.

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
        check_is_fitted(self, "coef_")
        if len(coef := np.atleast_2d(self.coef_)) > 1:
            raise ValueError(f"summary takes a model of one target, but this has {len(coef)}")
        if X is None:
            return self._summary_of_fit(y=y, sample_weight=sample_weight)
        y = read_target(y, zero_weights(sample_weight))
        data = Data(self._read_terms(X, sample_weight, y), y[:, None])
        weights = read_weights(sample_weight, len(y))
        return self._summary_of_refit(weigh(data, weights, self.weight_kind), Squares)

    def _pose(
        self, features: Features, y: Array, bound: int | None, options: Options
    ) -> tuple[list[Data], Rules]:
        """The data for each reading of the weights, and the rules."""
        check_flag(self.shared_support, "shared_support")
        self._check_categories(features.terms)
        Y = y.reshape(len(y), -1)
        structure = {
            "positive": self.positive,
            "shared_support": self.shared_support and Y.shape[1] > 1,
        }
        rules = self._rules(self._solver_instance(), features, bound, options, **structure)
        return weigh(Data(features.X, Y), features.weights, self.weight_kind), rules

    def _check_categories(self, terms: Terms) -> None:
        if (j := terms.widest) is None:
            return
        solver = self._solver_instance()
        if self.positive or not has_feature(solver, "column_groups"):
            obstacle = "positive=True" if self.positive else type(solver).__name__
            raise ValueError(
                f"{terms.title(j)} is a category of {len(terms.levels[j])} levels, whose terms "
                f"enter together, and {obstacle} cannot honour that; exclude the column, or code "
                "it as numbers yourself"
            )

    def _store(self, terms: Terms, fitted: Fitted, is_flat: bool) -> None:
        sizes = np.array([len(support) for support in fitted.supports])
        self.coef_ = unwrap(fitted.coef.toarray(), is_flat)
        self.intercept_ = unwrap(fitted.intercept, is_flat)
        self.support_ = unwrap([terms.columns_of(support) for support in fitted.supports], is_flat)
        self.n_nonzero_coefs_ = int(sizes[0]) if is_flat else sizes

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self._takes_sparse()
        return tags


def unwrap(per_target: Any, is_flat: bool) -> Any:
    return per_target[0] if is_flat else per_target
