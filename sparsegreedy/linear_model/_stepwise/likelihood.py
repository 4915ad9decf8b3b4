"""The deviance of a generalised linear model, as the objective of a stepwise search."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core import score_groups
from ..._runtime.validation import Array
from .._least_squares.design import Design
from .._least_squares.problem import Problem
from .._least_squares.rules import Rules
from .._least_squares.samples import Samples
from .families import Binomial
from .newton import SEPARATED_SHARE, Fit, Newton
from .objective import WIDE_GROUP, CanWin, Forecast, Objective, wald_statistics
from .ranking import RankingReader

# A sample that is fitted all but perfectly keeps this share of the mean weight in a ranking, so
# that its working residual is finite.
_LEAST_WEIGHT, _EPS = 1e-10, float(np.finfo(float).eps)
# "auto" refits the best few by score, and then those whose score, times a margin, exceeds the best
# fall in the deviance so far. For rare or skewed features the score can be a third of that fall.
_SURE_CANDIDATES, _MOST_CANDIDATES, _SCORE_MARGIN = 8, 32, 3.0
# Candidates share their first Newton step if they have at most this many terms in all.
_MAX_SHARED_TERMS = 64
# A ranking on the samples costs about this many steps of a solve, two more for each chosen term,
# and more again for the products of the terms within each group.
_STEPS_PER_RANKING = 32


class _Ranking(NamedTuple):
    """The least-squares problem that ranks the candidates at a fit. Of several, the last."""

    fit: Fit
    problem: Problem
    design: Design


class Likelihood(Objective[Fit]):
    """The samples stand for `n` observations, and a deviance times `unit` is theirs."""

    def __init__(
        self,
        newton: Newton,
        rules: Rules,
        n_candidates: Any,
        n: float,
        unit: float,
        weight_unit: float,
        n_threads: int,
    ) -> None:
        self.newton, self.family, self.rules = newton, newton.family, rules
        self.screens, self.empty = n_candidates == "auto", newton.empty
        self.n_candidates = _MOST_CANDIDATES if self.screens else n_candidates
        self.n, self.unit, self.weight_unit, self.n_threads = n, unit, weight_unit, n_threads
        self.sizes = np.bincount(rules.groups)
        self._ranking: _Ranking | None = None  # the last one
        # The first ranking's design also finds NaN and constant columns.
        design, _ = next(self._designs(self.empty))
        self.is_usable = ~rules.barred & (design.dictionary.norms > 0)

    def forecast_additions(self, fit: Fit, chosen: Sequence[int], room: int) -> Forecast:
        """With the fit's weights and working residuals, the OLS score is Rao's score statistic."""
        scores, total = np.zeros(len(self.sizes)), 0.0
        for design, unit in self._designs(fit):
            dictionary = design.dictionary._replace(norms=design.dictionary.norms * self.is_usable)
            shares = score_groups(dictionary, design.Y[:, 0], self.rules.groups, chosen, room)
            pearson = unit * float(design.y_norm[0]) ** 2
            scores, total = scores + pearson * shares, total + pearson
            del design, dictionary  # before the next is made
        if self.family.has_dispersion and total:
            scores *= fit.deviance / total
        likely = np.where(scores > 0, fit.deviance - scores, np.inf)
        least = np.zeros(len(likely))
        if self.screens:
            least = fit.deviance - _SCORE_MARGIN * scores
            best = np.argsort(likely, kind="stable")[:_SURE_CANDIDATES]
            least[best[self.sizes[best] <= WIDE_GROUP]] = 0
        return Forecast(likely, least)

    def forecast_removals(self, fit: Fit, places: list[Array]) -> Forecast:
        firsts = self.newton.n_lead + fit.coef.shape[1] * np.arange(len(fit.coef))[:, None]
        flat = [(firsts + at).ravel() for at in places]
        losses = wald_statistics(fit.covariance_root(), fit.coef.ravel(), flat)
        # Wald's statistic can be far too small, but is seldom much too large.
        share = 0.5 if self.n_candidates is not None and fit.deviance else 0.0
        return Forecast(fit.deviance + losses, fit.deviance + share * losses)

    def prepare(self, fit: Fit, new_terms: Array) -> Fit:
        is_shared = 0 < len(new_terms) <= _MAX_SHARED_TERMS and len(fit.coef) == 1
        if not is_shared:
            return fit
        return self._from_ranking(fit, new_terms) or self.newton.extend(fit, new_terms)

    def refit(self, start: Fit, terms: Array, can_win: CanWin | None = None) -> Fit | None:
        fit = self.newton.fit(start, terms, None if self.n_candidates is None else can_win)
        # All models that separate the classes are tied, wherever Newton's method has stopped.
        if fit is not None and isinstance(self.family, Binomial):
            is_separated = fit.deviance < SEPARATED_SHARE * self.empty.deviance
            return replace(fit, deviance=0.0) if is_separated else fit
        return fit

    def misfit(self, deviance: Any) -> Any:
        if self.family.has_dispersion:
            deviance = np.maximum(deviance, self.newton.rounding)
        return self.family.misfit(deviance * self.unit, self.n)

    def tolerance(self, deviance: float) -> float:
        return 10 * self.newton.tolerance(deviance)

    def in_user_units(self, deviance: float) -> float:
        return deviance * self.weight_unit

    def _designs(self, fit: Fit) -> Iterator[tuple[Design, float]]:
        """The weighted least-squares problems of Fisher scoring, with the unit of their weights."""
        if (ranking := self._ranking_of(fit)) and len(fit.coef) == 1:
            yield ranking.design, ranking.problem.samples.weight_unit
            return
        self._ranking = ranking = None
        newton, X, (_, y, weights, _, rows) = self.newton, self.newton.columns.X, self.newton.data
        size = _STEPS_PER_RANKING + 2 * len(fit.terms) + int(self.sizes @ self.sizes) // X.shape[1]
        n_paths = int(self.sizes.max() > WIDE_GROUP)  # which also gains from a Gram matrix
        is_plain = not (self.rules.has_groups or self.family.has_dispersion)
        reader = partial(
            RankingReader, pool=newton.map_parts, chosen=fit.terms if is_plain else None
        )
        options = bool(newton.n_lead), self.n_threads, n_paths, size, reader
        for information, score in self.family.working_problems(y, newton.mean(fit)):
            information = np.maximum(information, max(_LEAST_WEIGHT * information.mean(), _EPS))
            own_weights = information if weights is None else information * weights
            residuals, own_weights = (
                values if rows is None else np.bincount(rows, values, X.shape[0])  # zeros elsewhere
                for values in (score / information, own_weights)
            )
            samples = Samples.weighted(X, residuals[:, None], own_weights)
            self._ranking = None  # before its successor is allocated
            problem = Problem(samples, self.rules, *options)
            self._ranking = _Ranking(fit, problem, problem.design(ranks_once=True))
            yield self._ranking.design, samples.weight_unit

    def _ranking_of(self, fit: Fit) -> _Ranking | None:
        if (last := self._ranking) is None or not np.array_equal(last.fit.terms, fit.terms):
            return None
        return last if np.array_equal(last.fit.coef, fit.coef) else None

    def _from_ranking(self, fit: Fit, new_terms: Array) -> Fit | None:
        """With a canonical link, the sums that ranked the candidates are the derivatives too."""
        if (ranking := self._ranking_of(fit)) is None or self.family.has_dispersion:
            return None
        problem = ranking.problem
        if not isinstance(problem.reader, RankingReader) or problem.moments is None:
            return None
        (terms, coef), columns = fit.padded(new_terms), self.newton.columns
        shift, scale = columns.units(terms)
        gram, products = problem.reader.products(problem.moments, terms, shift)
        first, unit = 1 - columns.n_lead, problem.samples.weight_unit
        factors = 1 / np.r_[1, scale][first:]
        hessian = gram[first:, first:] * factors * factors[:, None] * unit
        return Fit(terms, coef, fit.deviance, unit * factors * products[None, first:], hessian)
