"""The regressor's use of the stepwise search, and the steps of the models that a solver finds."""

import numpy as np

from .._runtime.threads import single_threaded_blas
from .._runtime.validation import Array
from ._least_squares.criterion import Choice, Criterion
from ._least_squares.design import Model
from ._least_squares.search import Team
from ._stepwise import LeastSquares, Step, Stepwise


def choose_stepwise(direction: str, criterion: Criterion, teams: list[Team]) -> list[Choice]:
    """Each team is one target."""
    choices, rules = [], criterion.search.rules
    with single_threaded_blas():
        for (target,) in teams:
            objective = LeastSquares(criterion, target)
            found = Stepwise(objective, rules, criterion.penalty(), criterion.min_gain).run(
                direction
            )
            model, values = objective.as_model(found.fit), None
            if direction == "forward":
                stacked = criterion.design.stacked_triangle(model.support, [target])
                values = _nested_fits(criterion, model, stacked)[1]
            choices.append(Choice(model, len(found.groups), values, criterion.n, found.steps))
    return choices


def steps_in_order(criterion: Criterion, model: Model, stacked: Array) -> list[Step]:
    """The groups of a model as if they had entered one by one, after the forced ones.

    `stacked` is the design's `stacked_triangle` for it.
    """
    rules = criterion.search.rules
    deviances, values = _nested_fits(criterion, model, stacked)
    groups = rules.groups[model.support[rules.steps(model.support)[:-1]]].tolist()
    steps = [Step("add", *step) for step in zip(groups, deviances[1:], values[1:], strict=True)]
    return steps[criterion.search.n_forced :]


def _nested_fits(criterion: Criterion, model: Model, stacked: Array) -> tuple[Array, Array]:
    """The residual sum of squares and the criterion with the first 0, 1, 2, ... groups."""
    n_coefs = criterion.search.rules.steps(model.support)
    norms = np.hypot.accumulate(np.abs(stacked[::-1, -1]))[::-1][n_coefs]
    with np.errstate(over="ignore", under="ignore"):
        deviances = np.square(norms) * criterion.weight_unit
    return deviances, criterion.values(model.targets, norms[:, None], n_coefs)
