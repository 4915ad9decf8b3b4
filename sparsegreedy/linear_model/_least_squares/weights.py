"""What weighted rows count for in a criterion, by the kind of their weights.

If w r² grows as w^q, for the weights w and the residuals r, then a feature of pure noise lowers
the weighted sum of squares by a share of about 1/n, where

    n = Σw · Σw^q / Σw^(1+q).

For inverse variances q is 0, and n is the number of rows. For survey or class-balancing weights
r does not depend on w, so q is 1, and n is Kish's effective sample size, (Σw)² / Σw².
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from ..._runtime.config import block_length
from ..._runtime.validation import Array
from ..._warnings import warn
from .criterion import Choice, Criterion
from .design import Design, Model
from .problem import Problem
from .search import Search, Team

WEIGHT_KINDS = ("auto", "frequency", "precision", "survey")

# Residuals speak against inverse variances once q is this many standard errors above 0.
_MAX_DEVIATION = 3.0
# With a larger standard error than this, the few rows that are heavy may hide a q that matters.
_MAX_CLEAR_ERROR = 0.05
# Two readings whose deviances differ by less than this are about equally likely.
_MIN_CLEAR_DEVIANCE = 4.0
# Kish's size as a share of the rows. Under the first, the reading matters enough to warn of
# doubt. Under the second, the heavy rows may be too few to bear out inverse variances at all.
_UNEVEN, _HANDFUL = 0.25, 0.04
# A larger estimate of q comes from weights that hardly differ, and says nothing.
_MAX_POWER = 2.0
# An effective number is taken as at least this, or no feature could ever enter.
_MIN_EFFECTIVE = 10.0
# A smaller n gives a smaller model, whose residuals may lower n again. That ends quickly.
_MAX_ROUNDS = 4
_BLOCK_ENTRIES = 2**18


class SizeChooser:
    """Chooses each team's model by a criterion, with or without weights.

    `criterion` makes one for n observations, and `select` finds the models that are best by it.
    """

    def __init__(
        self,
        criterion: Callable[[float], Criterion],
        select: Callable[[Criterion, list[Team]], list[Choice]],
        problem: Problem,
        search: Search,
    ) -> None:
        self.criterion, self.select, self.problem, self.search = criterion, select, problem, search
        self.samples = samples = problem.samples
        self.weights = weights = np.ones(0) if samples.weights is None else samples.weights
        self.n_rows = len(samples.Y) if samples.weights is None else int(np.count_nonzero(weights))

    def count(self, weight_kind: str) -> float:
        """The number of observations, if the weights are of this kind."""
        if self.samples.weights is None or weight_kind == "precision":
            return self.n_rows
        if weight_kind == "survey":
            return self._effective_size(1.0)
        # Past 2**53 a count is no longer exact, and soon its criterion would overflow.
        return min(float(self.weights.sum()) * self.samples.weight_unit, 2.0**53)

    def choose(self, weight_kind: str) -> list[Choice]:
        teams = self.search.teams
        if self.samples.weights is None or weight_kind != "auto":
            return self._choose(self.count(weight_kind), teams)
        judged = [self._by_residuals(choice) for choice in self._choose(self.n_rows, teams)]
        choices = [choice for choice, _ in judged]
        if not self.samples.has_whole_weights:
            if any(is_in_doubt for _, is_in_doubt in judged):
                warn(
                    f"sample_weight is so uneven that a few of the {self.n_rows} rows carry "
                    "it, and features are hard to tell from noise. If the weights are inverse "
                    "variances, set weight_kind to 'precision', and otherwise to 'survey'",
                )
            return choices
        if (n_counted := self.count("frequency")) == self.n_rows:  # each weight is 0 or 1
            return choices
        counted = self._choose(n_counted, teams)
        for choice, other in zip(counted, choices, strict=True):
            if choice.size != other.size:
                warn(
                    f"sample_weight was read as counts of repeated rows, which gives a model of "
                    f"size {choice.size}; otherwise it gives {other.size}. Set weight_kind to "
                    "'frequency', 'precision' or 'survey'",
                )
                break
        return counted

    def _choose(self, n: float, teams: list[Team]) -> list[Choice]:
        return self.select(self.criterion(n), teams)

    def _effective_size(self, power: float) -> float:
        weights = self.weights[self.weights > 0]
        n = weights.sum() * np.sum(weights**power) / np.sum(weights ** (1 + power))
        return min(max(float(n), _MIN_EFFECTIVE), self.n_rows)

    def _by_residuals(self, choice: Choice) -> tuple[Choice, bool]:
        """`choice` is for inverse variances. Keep it if its residuals agree, or else lower n.

        Also returns whether a few rows carry the weight, and leave the choice in doubt.
        """
        n_survey, targets, first = self._effective_size(1.0), choice.model.targets, choice
        if n_survey > self.n_rows - 1:
            return choice, False  # the weights are even
        for _ in range(_MAX_ROUNDS):
            power, error = _estimate_power(self.weights, self._squares(choice))
            if power > 0 and error > _MAX_CLEAR_ERROR:
                power = 1.0  # they are no inverse variances, and no more than that is known
            if power == 0 or (n := self._effective_size(power)) >= choice.n:
                break
            size, choice = choice.size, self._choose(n, [targets])[0]
            if choice.size == size:
                break
        is_close = False
        # Features of noise can fit a few heavy rows, whose residuals then look precise.
        if choice is first and error > _MAX_CLEAR_ERROR:
            survey = self._choose(n_survey, [targets])[0]
            if survey.size < first.size:
                lead = self._lead_of_precisions(first, survey)
                choice = first if lead > 0 else survey
                is_handful = n_survey < _HANDFUL * self.n_rows and error > 2 * _MAX_CLEAR_ERROR
                is_close = abs(lead) < _MIN_CLEAR_DEVIANCE or (is_handful and choice is first)
        is_cut_short = choice.n == _MIN_EFFECTIVE and choice.size < first.size
        return choice, (is_close or is_cut_short) and n_survey < _UNEVEN * self.n_rows

    def _lead_of_precisions(self, precision: Choice, survey: Choice) -> float:
        """By how much the criterion is lower for the first model, with variances 1 / w, than for
        the second, with equal variances."""
        is_used = self.weights > 0
        weights, squares = self.weights[is_used], self._squares(survey)[is_used]
        if not squares.any():
            return 0.0
        change = np.log(np.mean(squares / weights) / squares.mean()) + np.log(weights).mean()
        gap = self._value(survey, precision) - self._value(precision, precision)
        return float(gap + self.n_rows * len(survey.model.targets) * change)

    def _value(self, choice: Choice, judge: Choice) -> float:
        """The criterion of the first's model, for the n of the second."""
        if judge.steps is None and judge.values is not None:
            return float(judge.values[choice.size])  # both lie on one path
        (targets, support, _, norms, _), criterion = choice.model, self.criterion(judge.n)
        return float(criterion.values(targets, norms, len(support), choice.size))

    def _squares(self, choice: Choice) -> Array:
        return _weighted_squares(self.problem, self.search.design, choice.model)


def _estimate_power(weights: Array, squares: Array) -> tuple[float, float]:
    """q, as the slope of log(w r²) over log w, or 0 if that is not clearly more; and its error."""
    is_usable = (weights > 0) & (squares > 0)
    x, y = np.log(weights[is_usable]), np.log(squares[is_usable])
    if len(x) <= 2 or x.min() == x.max():
        return 0.0, 0.0
    x, y = x - x.mean(), y - y.mean()
    slope = x @ y / (x @ x)
    error = linalg.norm(y - slope * x) / np.sqrt((len(x) - 2) * (x @ x))
    is_clear = slope > _MAX_DEVIATION * error
    return min(float(slope), _MAX_POWER) if is_clear else 0.0, float(error)


def _weighted_squares(problem: Problem, design: Design, model: Model) -> Array:
    """Each row's w r², added over the targets on a common scale. Zeros for an exact fit."""
    samples = problem.samples
    assert samples.weights is not None
    weights, centre, support = samples.weights, design.centre, model.support
    is_inexact = model.residual_norm > 2 * design.residual_floor[model.targets]
    if not is_inexact.any():
        return np.zeros(len(weights))
    targets, coef = np.array(model.targets)[is_inexact], model.coef[:, is_inexact]
    triangle = design.triangle(support)[: len(support)] if len(support) else None
    squares, leverage = np.empty(len(weights)), weights / centre.total * problem.fit_intercept
    size = max(block_length(_BLOCK_ENTRIES, 16) // (len(support) + len(targets)), len(support))
    for start in range(0, len(weights), size):
        rows = slice(start, start + size)
        roots, X = np.sqrt(weights[rows, None]), samples.X[rows][:, support]
        X = ((X.toarray() if sparse.issparse(X) else X) - centre.x_mean[support]) * roots
        residuals = (samples.Y[rows, targets] - centre.y_mean[targets]) * roots - X @ coef
        squares[rows] = np.square(residuals / model.residual_norm[is_inexact]).sum(axis=1)
        if triangle is not None:
            unit = (X / design.dictionary.norms[support]).T
            basis = linalg.solve_triangular(triangle, unit, trans="T", check_finite=False)
            leverage[rows] += np.square(basis).sum(axis=0)
    # A fit follows its heaviest rows most closely, and their leverage makes up for that.
    return squares / np.maximum(1 - leverage, np.finfo(design.Y.dtype).eps ** 0.5)
