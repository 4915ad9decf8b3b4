"""The regressor's use of the stepwise search, and the steps of the models that a solver finds."""

import numpy as np

from .._runtime.threads import single_threaded_blas
from .._runtime.validation import Array
from ._least_squares.criterion import Choice, Criterion
from ._least_squares.design import Model
from ._least_squares.search import Search, Team
from ._stepwise import LeastSquares, Step, Stepwise


def choose_stepwise(direction: str, criterion: Criterion, teams: list[Team]) -> list[Choice]:
    """Each team is one target."""
    choices, rules = [], criterion.search.rules
    with single_threaded_blas():
        for (target,) in teams:
            objective = LeastSquares(criterion, target)
            search = Stepwise(objective, rules, criterion.penalty(), criterion.min_gain)
            groups, fit, steps = search.run(direction)
            model, values = objective.as_model(fit), None
            if direction == "forward":
                stacked = criterion.design.stacked_triangle(model.support, [target])
                values = nested_criteria(criterion, model, stacked)
            choices.append(Choice(model, len(groups), values, criterion.n, steps))
    return choices


def nested_criteria(criterion: Criterion, model: Model, stacked: Array) -> Array:
    """With the model's first 0, 1, 2, ... groups. `stacked` is its `stacked_triangle`."""
    n_coefs = criterion.search.rules.steps(model.support)
    return criterion.values(model.targets, _residual_norms(stacked)[n_coefs, None], n_coefs)


def steps_in_order(
    search: Search, model: Model, stacked: Array, weight_unit: float, criteria: Array
) -> list[Step]:
    """The groups of a model as if they had entered one by one, after the forced ones."""
    n_coefs = search.rules.steps(model.support)
    groups = search.rules.groups[model.support[n_coefs[:-1]]].tolist()
    with np.errstate(over="ignore", under="ignore"):
        deviances = np.square(_residual_norms(stacked)[n_coefs]) * weight_unit
    steps = [Step("add", g, deviances[i], criteria[i]) for i, g in enumerate(groups, 1)]
    return steps[search.n_forced :]


def _residual_norms(stacked: Array) -> Array:
    return np.hypot.accumulate(np.abs(stacked[::-1, -1]))[::-1]
