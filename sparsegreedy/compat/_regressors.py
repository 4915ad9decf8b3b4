"""scikit-learn's two OMP estimators, fitted on the designs and folds of `linear_model`."""

from typing import Any, Self

import numpy as np
from sklearn import get_config, linear_model
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import process_routing
from sklearn.utils.validation import check_is_fitted

from .._estimators import restored_on_error
from .._inputs import as_in_fit, read_splits, validate
from .._models.data import Data
from .._models.rules import Options, Rules
from .._models.search import Choice
from .._models.selection import conclude
from .._models.solved import Problem, SolverSearch
from .._runtime.validation import Array, check_count
from .._tables import from_tensor
from ..linear_model._least_squares import unwrap
from ._arguments import check_flags, checked, is_precomputed, require_dense
from ._gram_paths import GramFolds
from ._pursuit import SOLVER, Stop, warn_premature
from ._results import count_steps


class _Regressor:
    fit_intercept: bool
    n_iter_: Any

    def predict(self, X: Any) -> Array:
        """The predictions for `X`, of shape (n_samples,) or (n_samples, n_targets)."""
        check_is_fitted(self)
        X = as_in_fit(self, X, checks_labels=False)  # scikit-learn checks those that are text
        return super().predict(X)  # type: ignore[misc]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The coefficient of determination, R², of the predictions for `X`."""
        y, sample_weight = from_tensor(y, "y"), from_tensor(sample_weight, "sample_weight")
        return super().score(X, y, sample_weight)  # type: ignore[misc]

    def _read(self, X: Any, y: Any, **options: Any) -> tuple[Array, Array]:
        check_flags(fit_intercept=self.fit_intercept)
        X = require_dense(X, "X")
        return validate(self, X, y=y, ensure_all_finite=False, **options)  # the design checks X

    def _pose(self, X: Array, y: Array, stop: Stop, n_paths: int = 0) -> Problem:
        options = Options(fit_intercept=self.fit_intercept, n_jobs=getattr(self, "n_jobs", None))
        rules = Rules(SOLVER, X, options=options, **stop.options)
        return Problem(Data(X, y.reshape(len(y), -1)), rules, n_paths)

    def _store(
        self, search: SolverSearch, choices: list[Choice], by_gram: bool, is_flat: bool
    ) -> None:
        _, coef, intercept, *_ = conclude(search, choices)
        # scikit-learn has float64 in one case, and the dtype of X in all others.
        coef = coef.toarray().astype(coef.dtype if by_gram or self.fit_intercept else float)
        self.coef_, self.n_iter_ = unwrap(coef, len(coef) == 1), count_steps(_sizes(choices))
        self.intercept_ = unwrap(intercept, is_flat) if self.fit_intercept else 0.0


def _best_size(curves: list[Array]) -> int:
    """As in scikit-learn, sizes start at 1, and end where the shortest path does."""
    n_sizes = min(map(len, curves))
    totals = np.sum([curve[:n_sizes] for curve in curves], axis=0)
    return 1 + int(totals.argmin()) if n_sizes else 1


def _sizes(choices: list[Choice]) -> Array:
    return np.array([len(choice.model.support) for choice in choices])


class OrthogonalMatchingPursuit(_Regressor, linear_model.OrthogonalMatchingPursuit):
    """Regression by OMP, in place of ``sklearn.linear_model.OrthogonalMatchingPursuit``.

    It is a subclass of that, with the same parameters and attributes. Features are ranked as
    in `orthogonal_mp`, so their units matter. To `sparsegreedy.linear_model.GreedyRegressor`
    they do not.

    Parameters
    ----------
    n_nonzero_coefs, tol, precompute
        As in `orthogonal_mp`, but `precompute` is ``"auto"`` by default.
    fit_intercept : bool, default True
        Centre X and y first.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept.
    n_iter_ : int or list of int
        The steps taken for each target.
    n_nonzero_coefs_ : int or None
        The number of features asked for, or None with `tol`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sparsegreedy.compat import OrthogonalMatchingPursuit
    >>> X, y = load_diabetes(return_X_y=True)
    >>> OrthogonalMatchingPursuit(n_nonzero_coefs=3).fit(X, y).coef_.nonzero()
    (array([2, 3, 8]),)
    """

    def fit(self, X: Any, y: Any) -> Self:
        """Fit `X`, of shape (n_samples, n_features), to `y`, which has a column for each target."""
        with restored_on_error(self):
            X, y = self._read(X, y, multi_output=True)
            n_features, by_gram = X.shape[1], is_precomputed(self.precompute, X)
            stop = Stop.check(self.n_nonzero_coefs, self.tol, n_features, max(n_features // 10, 1))
            search = SolverSearch(self._pose(X, y, stop))
            choices = search.fit()
            # scikit-learn takes one step before it looks at `tol`.
            idle = [[target] for target in np.flatnonzero(_sizes(choices) == 0).tolist()]
            if stop.tol is not None and idle:
                first = SolverSearch(self._pose(X, y, Stop(1)), search.design)
                for choice in first.fit_sizes(idle, [1] * len(idle)):
                    choices[choice.model.targets[0]] = choice
            residual_norm = np.concatenate([choice.model.residual_norm for choice in choices])
            stop.warn_if_short(_sizes(choices), residual_norm, by_gram)
            self._store(search, choices, by_gram, y.ndim == 1)
            self.n_nonzero_coefs_ = stop.size if stop.tol is None else None
        return self


class OrthogonalMatchingPursuitCV(_Regressor, linear_model.OrthogonalMatchingPursuitCV):
    """`OrthogonalMatchingPursuit` of the size that cross-validation chooses.

    It is a subclass of ``sklearn.linear_model.OrthogonalMatchingPursuitCV``, with the same
    parameters and attributes.

    Parameters
    ----------
    copy, verbose
        Have no effect: the inputs are never changed, and nothing is printed.
    fit_intercept : bool, default True
        Centre X and y first.
    max_iter : int, optional
        The most features to try. The default is a tenth of them, and at least 5.
    cv : int, splitter or iterable of (train, test) pairs, optional
        The default is 5 folds.
    n_jobs : int, optional
        Threads for the folds, counted as in `sparsegreedy.Solver.solve_many`.

    Attributes
    ----------
    coef_, intercept_, n_iter_
        As in `OrthogonalMatchingPursuit`, for one target.
    n_nonzero_coefs_ : int
        The size of least mean squared error on the held-out rows.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sparsegreedy.compat import OrthogonalMatchingPursuitCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> print(OrthogonalMatchingPursuitCV().fit(X, y).n_nonzero_coefs_)
    5
    """

    def fit(self, X: Any, y: Any, **fit_params: Any) -> Self:
        """Choose the size, and fit that many features. `fit_params` are routed to the splitter."""
        check_flags(copy=self.copy)
        if self.max_iter is not None:
            checked(check_count, self.max_iter, "max_iter", 0)
        split_params = self._route(fit_params)
        with restored_on_error(self):
            X, y = self._read(X, y, ensure_min_features=2)
            default = min(max(X.shape[1] // 10, 5), X.shape[1])
            most = Stop.check(self.max_iter or None, None, X.shape[1], default)
            splits = read_splits(check_cv(self.cv).split(X, **split_params), len(X))
            folds = GramFolds(self._pose(X, y, most, len(splits)), splits)
            curves = [errors[1:] for (errors,) in folds.errors(most.size)]
            self.n_nonzero_coefs_ = np.intp(_best_size(curves))
            # The columns themselves have more digits than their Gram matrix.
            chosen = folds.first_features(int(self.n_nonzero_coefs_))
            columns = X if chosen is None else X[:, chosen]
            search = SolverSearch(self._pose(columns, y, Stop(int(self.n_nonzero_coefs_))))
            self._store(search, search.fit(), is_precomputed("auto", X), True)
            if chosen is not None:
                values, self.coef_ = self.coef_, np.zeros(X.shape[1], self.coef_.dtype)
                self.coef_[chosen] = values
            if min(map(len, curves)) < most.size or self.n_iter_ < self.n_nonzero_coefs_:
                warn_premature()
        return self

    def _route(self, fit_params: dict[str, Any]) -> dict[str, Any]:
        if get_config()["enable_metadata_routing"]:
            return dict(process_routing(self, "fit", **fit_params).splitter.split)
        if fit_params:
            raise ValueError(
                f"fit takes {', '.join(fit_params)} only if enable_metadata_routing=True; set that "
                "with sklearn.set_config"
            )
        return {}
