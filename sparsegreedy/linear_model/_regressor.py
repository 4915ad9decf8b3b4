"""Regression with a given number of features, or one that a criterion chooses."""

from functools import partial
from typing import Any, Self

from .._core import Solver
from .._estimators import Features, restored_on_error
from .._runtime.validation import Array
from ._base import GreedyModel, finish, unwrap
from ._explained import check_backward, check_search_options, name_steps
from ._least_squares.criterion import Criterion
from ._least_squares.path import RegressionPath
from ._least_squares.problem import Problem
from ._least_squares.rules import Rules
from ._least_squares.search import Search
from ._least_squares.weights import SizeChooser
from ._selection import choose_stepwise, nested_criteria, steps_in_order


class GreedyRegressor(GreedyModel):
    """Least squares on the few features that a solver selects.

    Features need no scaling: the selection does not depend on their units.

    Parameters
    ----------
    n_nonzero_coefs : int, optional
        The most terms to use. A column of numbers is one term, and a category has one for
        each level but its first. By default `criterion` chooses the size.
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
        The most groups to use, or without `feature_groups` the most columns of a frame.
    shared_support : bool, default False
        Use the same features for all targets, chosen by their total squared residual.
    weight_kind : {"auto", "frequency", "precision", "survey"}, default "auto"
        What the weights are, which tells `criterion` the number of observations. For counts
        of repeated rows it is their sum, and for inverse variances (``"precision"``) the
        number of rows. For survey or class-balancing weights it is
        ``sum(w)**2 / sum(w**2)``. ``"auto"`` estimates it from the residuals, which suits
        either of the last two. It takes whole numbers for counts, and warns if that changes
        the size.
    direction : {"forward", "backward", "both"}, default "forward"
        As in `GreedyClassifier`. The last two need the solver ``"ols"``, and take neither
        `positive` nor `shared_support`.
    min_gain : float, default 0.0
        When the criterion chooses the size, a last feature must also explain this share of
        the empty model's sum of squares. It is for data whose error is not noise, such as
        numerical derivatives.
    categorical_features : "auto", list of int or str, or None, default "auto"
        The columns that are categories, as in `GreedyClassifier`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_terms,) or (n_targets, n_terms)
        The coefficients, in the order of `term_names_`.
    intercept_ : float or ndarray of shape (n_targets,)
        The intercept.
    support_ : ndarray of int, or a list of them for several targets
        The columns of X in use, in the order chosen.
    n_nonzero_coefs_ : int or ndarray of shape (n_targets,)
        The number of terms in use.
    criterion_path_ : ndarray, a list of them for several targets, or None
        The criterion for 0, 1, 2, ... features or groups, if it chose the size going forward.
    steps_ : list of dict, or None for several targets
        As in `GreedyClassifier`, with the residual sum of squares for the deviance. With a
        solver other than ``"ols"``, the features of `support_` are listed as entering in turn.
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
        direction: str = "forward",
        min_gain: float = 0.0,
        categorical_features: Any = "auto",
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
        self.direction = direction
        self.min_gain = min_gain
        self.categorical_features = categorical_features

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Select features and fit them.

        Parameters
        ----------
        X : data frame, array-like or sparse matrix of shape (n_samples, n_features)
            The features. A sparse matrix stays sparse.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets.
        sample_weight : array-like of shape (n_samples,), optional
            Weights, none negative. See `weight_kind`.
        """
        with restored_on_error(self):
            self._fit_features(*self._read(X, y, sample_weight), sample_weight)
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
        if self.direction != "forward":
            raise ValueError(f"path needs direction='forward', not {self.direction!r}")
        scratch = type(self)(**self.get_params(deep=False))
        features, y = scratch._read(X, y, sample_weight)
        samples, rules = scratch._pose(features, y, sample_weight, self.n_nonzero_coefs)
        if samples.Y.shape[1] != 1:
            raise ValueError(f"path takes one target, but y has {samples.Y.shape[1]}")
        problem = Problem(samples, rules, self.fit_intercept, self.n_jobs, n_paths=1)
        with features.naming_missing_values():
            design = problem.design()
        search = Search(rules, design, self.n_jobs)
        path = next(
            search.paths([[0]], search.max_size if rules.max_size is None else rules.max_size)
        )
        design.check_scale(path.order, [0])
        models = design.refine([path.model(step) for step in range(len(path.n_coefs))])
        coef, intercept = finish(problem, design, models)
        residual_norm = path.residual_norm[:, 0] * samples.weight_unit**0.5
        return RegressionPath(features.terms.columns_of(path.order), residual_norm, coef, intercept)

    def _fit_features(self, features: Features, y: Array, sample_weight: Any) -> None:
        check_search_options(self)
        samples, rules = self._pose(features, y, sample_weight, self.n_nonzero_coefs)
        chooses = self.n_nonzero_coefs is None and self.n_nonzero_groups is None
        is_stepwise = self._is_stepwise(features, rules, chooses)
        n_paths = int(chooses or is_stepwise)
        problem = Problem(samples, rules, self.fit_intercept, self.n_jobs, n_paths)
        with features.naming_missing_values():
            design = problem.design()
        search = Search(rules, design, self.n_jobs, counts=bool(n_paths))
        criterion = partial(Criterion, self.criterion, self.min_gain, search, samples)
        select = partial(choose_stepwise, self.direction) if is_stepwise else Criterion.choose
        chooser = SizeChooser(criterion, select, problem, search)
        if self.direction == "backward":
            check_backward(len(search.usable), chooser.n_rows, self.fit_intercept)
        kind = samples.default_weight_kind if self.weight_kind == "auto" else self.weight_kind
        n, choices = chooser.count(kind), []
        if chooses:
            choices = chooser.choose(self.weight_kind)
            if choices[0].n < n:  # the residuals have spoken against inverse variances
                kind, n = "survey", choices[0].n
        elif is_stepwise:
            choices = select(criterion(n), search.teams)
        models = [choice.model for choice in choices] or search.fit()
        stacked = self._store(features, problem, design, models, y.ndim == 1, kind)
        self.criterion_path_ = None
        if chooses and self.direction == "forward":
            curves = [choice.values for choice in choices for _ in choice.model.targets]
            self.criterion_path_ = unwrap(curves, y.ndim == 1)
        if stacked is not None and is_stepwise:
            self.steps_ = name_steps(choices[0].steps or (), features, rules)
        elif stacked is not None:
            values = nested_criteria(criterion(n), models[0], stacked)
            steps = steps_in_order(search, models[0], stacked, samples.weight_unit, values)
            self.steps_ = name_steps(steps, features, rules)

    def _is_stepwise(self, features: Features, rules: Rules, chooses: bool) -> bool:
        """Whether the stepwise search selects, and not the solver on its own."""
        obstacle = None
        if not rules.is_forward_selection:
            obstacle = "the solver {!r}; use 'ols'"
        elif rules.request.positive or rules.request.shared_support:
            obstacle = "positive=True" if rules.request.positive else "shared_support=True"
        if self.direction == "forward":
            # Only that search weighs a category's gain against its number of levels.
            return chooses and obstacle is None and features.terms.widest is not None
        if obstacle is not None:
            cause = obstacle.format(rules.solver)
            raise ValueError(f"direction={self.direction!r} cannot be combined with {cause}")
        return True
