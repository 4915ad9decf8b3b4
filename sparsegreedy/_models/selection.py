"""From the data and the rules to a fitted model: the calls that the estimators make."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.parallel import count_workers, progress_bar
from .._runtime.threads import single_threaded_blas, thread_pool
from .._runtime.validation import Array
from .data import Data
from .estimates import Estimates
from .folds import Folds, Split
from .path import Model, Path, Predictors
from .rules import Options, Rules
from .search import Choice, Search, Step
from .solved import Problem, SolverFolds, SolverSearch, out_of_range
from .stepwise import Overfitted, Ridge, Separated, StepSearch, refit_terms


class Fitted(NamedTuple):
    supports: list[Array]  # the terms of each target
    coef: sparse.csr_array  # a row for each target or output
    intercept: Array
    curves: list[Array | None]  # for each target, what chose its size, if that was tried in turn
    estimates: Estimates | None = None  # these two are for one target
    steps: Sequence[Step] | None = None


def select(data: Data, rules: Rules) -> Fitted:
    """The model within the bounds, or else that which the criterion prefers."""
    return _run(data, rules, lambda search: search.fit() if rules.is_bounded else search.choose())


def cross_validate(data: Data, rules: Rules, splits: Sequence[Split]) -> Fitted:
    """The model of least held-out deviance. Its curves have the shape (n_sizes, n_splits)."""
    tables: list[Array | None] = []

    def choose(search: Search, folds: Folds | None = None) -> list[Choice]:
        choices, tables[:] = (folds or _StepFolds(data, rules, splits)).choose(search)
        return choices

    if _takes_steps(rules):
        return _run(data, rules, choose)._replace(curves=tables)
    folds = SolverFolds(Problem(data, rules, len(splits)), splits)
    search = SolverSearch(folds.problem)
    return conclude(search, choose(search, folds), data)._replace(curves=tables)


def trace(data: Data, rules: Rules) -> tuple[Array, Array, Fitted]:
    """For the path of one target: its order, its residual norms, and each step as a target."""
    with _opening(data, rules) as open_search:
        search = open_search(Ridge.first(rules.options.alpha, rules.options.loss))
        size = search.max_size if rules.max_size is None else rules.max_size
        path = next(search.paths([[0]], size))
        models = search.finish([path.model(step) for step in range(len(path.sizes))])
    norms = path.residual_norm[:, 0]
    if rules.options.alpha:  # which those include
        unit, rows = search.floor[0], data.used()
        loss = rules.options.loss(rows._replace(Y=rows.Y / unit))
        norms = unit * np.sqrt(loss.deviances(Predictors.of(models).in_units(unit))[:, 0])
    return path.order, norms, Fitted([], *_coefficients(search, models), [])


def conclude(search: Search, choices: list[Choice], data: Data | None = None) -> Fitted:
    """With the `data`, a model of one target gets its estimates and its steps."""
    models = search.finish([choice.model for choice in choices])
    supports = [model.support for model in models for _ in model.targets]
    curves = [choice.values for choice in choices for _ in choice.model.targets]
    fitted = Fitted(supports, *_coefficients(search, models), curves)
    if len(supports) > 1 or data is None:
        return fitted
    options, (model,), (choice,) = search.rules.options, models, choices
    estimates = search.estimates(model) or summarise(data, options, model.support)[0]
    steps = search.steps(model) if choice.steps is None else choice.steps
    if choice.values is not None and (search.rules.nests or options.criterion is None):
        values = choice.values[search.n_forced + 1 :]
        steps = [step._replace(criterion=v) for step, v in zip(steps, values, strict=False)]
    return fitted._replace(estimates=estimates, steps=steps)


def summarise(data: Data, options: Options, terms: Array) -> tuple[Estimates, Array]:
    """The estimates for these terms, and those that are left out since they depend on others."""
    n_threads = count_workers(options.n_jobs)
    with np.errstate(all="ignore"), single_threaded_blas(), thread_pool(n_threads) as pool:
        return refit_terms(data, options, terms, pool)


def _takes_steps(rules: Rules) -> bool:
    """A solver serves least squares going forward. For categories it needs them as columns."""
    is_general = not rules.options.loss.is_quadratic or rules.options.direction != "forward"
    return is_general or (rules.has_levels and rules.is_forward_selection)


@contextmanager
def _opening(data: Data, rules: Rules) -> Iterator[Callable[[Ridge], Search]]:
    if not _takes_steps(rules):
        n_paths = int(not rules.is_bounded or rules.options.criterion is None)
        yield lambda _: SolverSearch(Problem(data, rules, n_paths), counts=not rules.is_bounded)
        return
    with (
        np.errstate(all="ignore"),
        single_threaded_blas(),
        thread_pool(count_workers(rules.options.n_jobs)) as pool,
        progress_bar(None, "step", rules.options.progress) as advance,
    ):
        yield lambda ridge: StepSearch(data, rules, pool, ridge, advance)


def _run(data: Data, rules: Rules, choose: Callable[[Search], list[Choice]]) -> Fitted:
    """With ``alpha="auto"``, a search that meets separation starts again with a weak penalty.

    The AIC and the BIC select as R does, so they keep their terms and are only refitted. So is a
    model that needs a penalty for the width of its search.
    """
    options, choices = rules.options, None
    ridge = Ridge.first(options.alpha, options.loss)
    with _opening(data, rules) as open_search:
        while True:
            try:
                search = open_search(ridge)
                return conclude(search, choices := choices or choose(search), data)
            except Separated:
                ridge = Ridge.weak(data, options.loss)
                choices = choices if rules.is_textbook else None
            except Overfitted as overfitted:
                ridge = Ridge(overfitted.args[0], resists_extremes=True)


def _coefficients(search: Search, models: list[Model]) -> tuple[sparse.csr_array, Array]:
    """Least squares has them in the precision of X."""
    data, is_quadratic = search.data, search.rules.options.loss.is_quadratic
    dtype = data.X.dtype if is_quadratic else np.dtype(float)
    with np.errstate(over="ignore", invalid="ignore"):
        models = [model._replace(coef=model.coef.astype(dtype)) for model in models]
        intercept = np.concatenate([model.intercept for model in models])
        error = np.abs(intercept.astype(dtype) - intercept) * data.total**0.5
    supports = [model.support for model in models for _ in model.level]
    values = np.concatenate([model.coef.T.ravel() for model in models])
    if not (np.isfinite(values).all() and np.isfinite(intercept).all()):
        raise out_of_range(dtype)
    entries = values, np.concatenate(supports), np.cumsum([0, *map(len, supports)])
    coef = sparse.csr_array(entries, shape=(len(supports), data.X.shape[1])).sorted_indices()
    # A float64 target may lie too far from zero for float32 to place its intercept.
    spread = search.empty_norm[np.concatenate([model.targets for model in models])]
    is_coarse = data.Y.dtype == float and (error > 1e-4 * spread).any()
    return coef, intercept if is_coarse or np.isinf(error).any() else intercept.astype(dtype)


class _StepFolds(Folds):
    def paths(self, index: int, max_size: int) -> Iterator[Path]:
        data, options = self.data.take(self.splits[index].train), self.rules.options
        ridge = Ridge.first(options.alpha, options.loss)
        search = StepSearch(data, self.rules, lambda run, items: [*map(run, items)], ridge)
        return search.paths(search.teams, max_size)
