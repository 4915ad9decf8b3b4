"""The stepwise search, as a `Search`."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from ..._runtime.threads import Map
from ..criterion import Criterion
from ..data import Data
from ..estimates import Estimates
from ..path import ListedPath, Model, Path, Team
from ..rules import Rules
from ..search import Choice, Search, Step
from ..solved.design import Design
from ..solved.problem import Problem
from .columns import Columns
from .fitter import Fitter
from .inference import estimate
from .newton import Fit
from .ridge import Ridge
from .walk import State, Visit, Walk

# Two features may help only together, so forward selection looks this many steps past its best.
_LOOK_AHEAD = 5
# With no more rows than this, or than twice the features, a chosen feature looks too good.
_FEW_ROWS = 100
# Up to this much overdispersion, a small table is judged by its quasi-likelihood.
_MAX_EXCESS = 6.0


class Separated(Exception):
    """The model that is being found has coefficients that the data do not fix."""


class Overfitted(Exception):
    """The model is the best of so many that it needs the penalty in ``args[0]``."""


class StepSearch(Search):
    """If the `ridge` is on trial, the search raises `Separated` where it needs a stronger one."""

    def __init__(
        self,
        data: Data,
        rules: Rules,
        pool: Map,
        ridge: Ridge,
        advance: Callable[[int], object] = lambda _: None,
    ) -> None:
        self.data, self.rules, self.ridge, self.advance = data, rules, ridge, advance
        options, self.rows = rules.options, data.used()
        # Tall least squares has the same steps on a problem with a row for each term.
        self.design: Design | None = None
        if options.loss.is_quadratic and not ridge.alpha and isinstance(data.X, np.ndarray):
            self.design = Problem(data, rules, n_paths=1).reduced_design()
        if self.design is not None:
            dictionary = self.design.dictionary
            X = (dictionary.unit_columns() * dictionary.norms).astype(dictionary.dtype)
            self.rows = Data(X, self.design.Y)
        self.columns = Columns(self.rows, options.fit_intercept and self.design is None, pool)
        self.penalties = ridge.penalties(self.columns, self.rows)
        self.usable = np.flatnonzero(self.columns.is_usable & ~rules.barred)
        self.max_size = rules.count(self.usable)
        self.n_forced = rules.count(self.usable[np.isin(self.usable, rules.request.include)])
        targets = list(range(data.Y.shape[1] if options.loss.is_quadratic else 1))
        self.teams = [targets] if rules.request.shared_support else [[t] for t in targets]
        self.fitters: dict[tuple[int, ...], Fitter] = {}
        alone = [self._fitter([target]) for target in targets]
        self.empty_norm = np.array([own.norm(own.newton.empty.deviance) for own in alone])
        self.floor = np.array([own.floor for own in alone])
        if self.design is not None:
            self.floor = np.maximum(self.floor, self.design.residual_floor)
        self.empty_norm[self.empty_norm <= self.floor] *= not options.loss.is_quadratic
        self._grown: dict[int, tuple[list[Visit], Iterator[State]]] = {}
        self._finished: Fit | None = None

    def choose(self) -> list[Choice]:
        if len(self.teams[0]) > 1:
            return self.criterion.choose()
        loss = self.rules.options.loss
        if self.criterion.is_tested and not (loss.is_quadratic or loss.has_classes):
            # Features that are not yet in the model look like overdispersion, and would hide
            # one another. So the family is first given the benefit of the doubt.
            self.criterion.on_trust = 1.0
            choice = self._choose(walk := self._walk([0]))
            size = self.rules.count(choice.model.support)
            excess = walk.gains.excess(choice.model, size, self.criterion.log_counts(size))
            if excess == 1:
                return [choice]
            # In a small table of counts a few rows hold the information, too few for the test.
            is_small = 4 * self.max_size <= self.data.n_observations <= _FEW_ROWS
            self.criterion.on_trust = excess if is_small and excess <= _MAX_EXCESS else 0.0
        return [self._choose(self._walk(team)) for team in self.teams]

    def fit(self) -> list[Choice]:
        choices, direction = [], self.rules.options.direction
        for walk in map(self._walk, self.teams):
            if direction == "backward":
                state = walk.prune(self._start_full(walk))
            else:
                state = walk.start(walk.forced)
                for state in walk.grow(state):  # noqa: B020
                    self._check(state.fit)
                state = walk.exchange(state) if direction == "both" else state
            choices.append(self._choice(state.trail))
        return choices

    def fit_sizes(self, teams: Sequence[Team], sizes: Sequence[int]) -> list[Choice]:
        visits = [self._grow(team, size) for team, size in zip(teams, sizes, strict=True)]
        return [self._choice(own[min(self.n_forced, len(own) - 1) :]) for own in visits]

    def paths(self, teams: Sequence[Team], max_size: int) -> Iterator[Path]:
        return (_as_path(self._grow(team, max_size)) for team in teams)

    def finish(self, models: list[Model]) -> list[Model]:
        if self.design is not None:
            return self.design.refine(models)
        finished = []
        for model in models:
            fitter = self._fitter(model.targets)
            self._finished = fit = fitter.refit(model.support, model)
            if self.ridge.is_on_trial and fitter.needs_penalty(fit):
                raise Separated
            if (alpha := self._penalty_for_search(fitter, fit)) > self.ridge.alpha:
                raise Overfitted(alpha)
            ranks = {term: rank for rank, term in enumerate(model.support.tolist())}
            order = np.argsort([ranks[term] for term in fit.terms.tolist()])
            finished.append(fitter.describe(fit, order))
        return finished

    def estimates(self, model: Model) -> Estimates | None:
        if self.design is not None:
            return self.design.estimates(self.data, self.rules.options, model)
        assert self._finished is not None
        return estimate(self._fitter(model.targets), self._finished, self.rules.options, self.ridge)

    @cached_property
    def criterion(self) -> Criterion:
        return Criterion(weakref.proxy(self))  # a cycle would hold on to X

    def _choose(self, walk: Walk) -> Choice:
        criterion, direction, team = self.criterion, self.rules.options.direction, walk.fitter.team
        if direction == "both":
            return self._choice(walk.descend(walk.start(walk.forced), adds=True).trail)
        if direction == "backward" and criterion.name != "ebic":  # as in R
            return self._choice(walk.descend(self._start_full(walk), adds=False).trail)
        if direction == "backward":  # with few rows, the first minimum may fit only noise
            trail = walk.backward(self._start_full(walk)).trail
            values = criterion.along(path := _as_path(trail[::-1]))
            best = criterion.best(values, path.residual_norm, team, 0)
            tested = [v._replace(criterion=c) for v, c in zip(trail[::-1], values, strict=False)]
            return self._choice([*trail[: len(trail) - len(tested)], *tested[best:][::-1]])
        state = kept = walk.start(walk.forced)
        for state in walk.forward(state):  # noqa: B020
            norms = np.array([visit.model.residual_norm for visit in state.trail])
            best = criterion.best(np.array([v.criterion for v in state.trail]), norms, team, 0)
            if best == len(state.trail) - 1:
                kept = state
                if not (self.rules.is_textbook or criterion.on_trust):
                    self._check(state.fit)
            if len(state.trail) > best + _LOOK_AHEAD or len(state.groups) > self.rules.size_limit:
                break
        if not self.rules.options.loss.is_quadratic:  # only the regressor shows its curve
            return self._choice(
                (kept if self.rules.is_textbook else walk.drop_needless(kept)).trail
            )
        visits = *self._forced_visits(walk)[:-1], *state.trail
        return self._choice(kept.trail)._replace(
            values=np.array([visit.criterion for visit in visits])
        )

    def _penalty_for_search(self, fitter: Fitter, fit: Fit) -> float:
        """Among thousands of features the best looks better than it is, and is fitted as such."""
        rules, options = self.rules, self.rules.options
        is_default = self.ridge.may_grow and not (rules.is_bounded or rules.is_textbook)
        has_few_rows = self.data.n_observations <= max(2 * self.max_size, _FEW_ROWS)
        if not (is_default and options.loss.has_classes and has_few_rows):
            return 0.0
        n_coefs = len(fit.terms) * max(len(fit.coef) - 1, 1)
        chance = n_coefs + self.criterion.log_counts(rules.count(fit.terms))
        return fitter.penalty_for_search(fit, chance)

    def _check(self, fit: Fit) -> None:
        """A model that holds a separated one is separated too."""
        if self.ridge.is_on_trial and fit.is_separated:
            raise Separated

    def _choice(self, trail: Sequence[Visit]) -> Choice:
        with np.errstate(over="ignore", under="ignore"):
            squares = [float(np.square(v.model.residual_norm).sum()) for v in trail]
        steps = [
            Step(visit.action, visit.group, deviance * self.data.weight_unit, visit.criterion)
            for visit, deviance in zip(trail, squares, strict=True)
        ]
        return Choice(trail[-1].model, None, steps[1:])

    def _forced_visits(self, walk: Walk) -> list[Visit]:
        """The models with the first 0, 1, 2, ... of the forced groups."""
        forced = [group for group in walk.forced if walk.scorer.sizes[group]]
        return [walk.start(forced[:size]).trail[0] for size in range(len(forced) + 1)]

    def _grow(self, team: Team, max_size: int) -> list[Visit]:
        if team[0] not in self._grown:
            walk = self._walk(team)
            self._grown[team[0]] = self._forced_visits(walk), walk.grow(walk.start(walk.forced))
        visits, states = self._grown[team[0]]
        visits += [state.trail[-1] for state in islice(states, max(max_size + 1 - len(visits), 0))]
        return visits[: max_size + 1]

    def _start_full(self, walk: Walk) -> State:
        n_terms, n_rows, lead = len(self.usable), self.data.n_used, self.rules.options.fit_intercept
        if n_terms + lead >= n_rows:
            raise ValueError(
                "direction='backward' starts from all features, and needs more rows than terms, "
                f"but X has {n_terms} terms{' and an intercept' * bool(lead)} for "
                f"n_samples={n_rows} rows; use 'forward' or 'both'"
            )
        return walk.start_full()

    def _walk(self, team: Team) -> Walk:
        return Walk(self._fitter(team), self.criterion, self.advance)

    def _fitter(self, team: Team) -> Fitter:
        if tuple(team) not in self.fitters:
            fitter = Fitter(self.columns, self.rows, team, self.rules.options, self.penalties)
            if self.design is not None:
                centre = self.design.centre
                fitter.origin, fitter.level = centre.x_mean, centre.y_mean[team]
            self.fitters[tuple(team)] = fitter
        return self.fitters[tuple(team)]


def _as_path(visits: Sequence[Visit]) -> ListedPath:
    return ListedPath([visit.model for visit in visits], [visit.size for visit in visits])
