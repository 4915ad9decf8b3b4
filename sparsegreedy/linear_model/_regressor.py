"""Regression with a given number of features, or one that a criterion chooses."""

from typing import Any, Self

from .._core import Solver
from .._runtime.validation import check_choice
from ._base import GreedyModel, finish, unwrap
from ._criterion import CRITERIA
from ._path import RegressionPath
from ._problem import Problem
from ._search import Search
from ._weights import WEIGHT_KINDS, SizeChooser


class GreedyRegressor(GreedyModel):
    """Least squares on the few features that a solver selects.

    Features need no scaling: the selection does not depend on their units.

    Parameters
    ----------
    n_nonzero_coefs : int, optional
        The most features to use. By default `criterion` chooses the number.
    solver : str or Solver, default "ols"
        ``"ols"`` is forward selection; ``"swap"`` and ``"bnb"`` search for the best subset.
    fit_intercept : bool, default True
        Fit an intercept, which does not count as a feature.
    criterion : {"ebic", "bic", "aic"}, default "ebic"
        Chooses the size if no bound is given. The extended BIC also charges for the number
        of models of each size, so it alone stays sound when features outnumber samples.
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
        The most groups to use.
    shared_support : bool, default False
        Use the same features for all targets, chosen by their total squared residual.
    weight_kind : {"auto", "frequency", "precision", "survey"}, default "auto"
        What the weights are, which tells `criterion` the number of observations. For counts
        of repeated rows it is their sum, and for inverse variances (``"precision"``) the
        number of rows. For survey or class-balancing weights it is
        ``sum(w)**2 / sum(w**2)``. ``"auto"`` estimates it from the residuals, which suits
        either of the last two. It takes whole numbers for counts, and warns if that changes
        the size.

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
        The criterion for 0, 1, 2, ... features or groups, if it was used.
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

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Select features and fit them.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The features. A sparse matrix stays sparse.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets.
        sample_weight : array-like of shape (n_samples,), optional
            Weights, none negative. See `weight_kind`.
        """
        check_choice(self.criterion, "criterion", CRITERIA)
        check_choice(self.weight_kind, "weight_kind", WEIGHT_KINDS)
        samples, rules, is_flat = self._validate(X, y, sample_weight, self.n_nonzero_coefs)
        chooses = self.n_nonzero_coefs is None and self.n_nonzero_groups is None
        problem = Problem(samples, rules, self.fit_intercept, self.n_jobs, n_paths=int(chooses))
        search, curves = Search(rules, problem.design(), self.n_jobs, counts=chooses), None
        if chooses:
            choices = SizeChooser(self.criterion, problem, search).choose(self.weight_kind)
            models = [choice.model for choice in choices]
            curves = unwrap([c.values for c in choices for _ in c.model.targets], is_flat)
        else:
            models = search.fit()
        self._store(problem, search.design, models, is_flat)
        self.criterion_path_ = curves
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
        scratch = type(self)(**self.get_params(deep=False))
        samples, rules, _ = scratch._validate(X, y, sample_weight, self.n_nonzero_coefs)
        if samples.Y.shape[1] != 1:
            raise ValueError(f"path takes one target, but y has {samples.Y.shape[1]}")
        problem = Problem(samples, rules, self.fit_intercept, self.n_jobs, n_paths=1)
        design = problem.design()
        search = Search(rules, design, self.n_jobs)
        path = next(
            search.paths([[0]], search.max_size if rules.max_size is None else rules.max_size)
        )
        design.check_scale(path.order, [0])
        models = design.refine([path.model(step) for step in range(len(path.n_coefs))])
        coef, intercept = finish(problem, design, models)
        residual_norm = path.residual_norm[:, 0] * samples.weight_unit**0.5
        return RegressionPath(path.order, residual_norm, coef, intercept)
