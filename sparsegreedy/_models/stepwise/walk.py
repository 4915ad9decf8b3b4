"""Forward, backward and two-way selection."""

import sys
from collections.abc import Callable, Collection, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._runtime.validation import Array
from ..criterion import Criterion
from ..path import Model, Predictors
from .columns import WIDE
from .fitter import Fitter
from .newton import Fit
from .scores import Forecast, Scorer

# The most features that one exchange replaces.
_MAX_EXCHANGE = 4
# The most additions that "auto" refits in a step, and the most if none can lower the criterion.
_MAX_CANDIDATES, _MAX_LOOK_AHEAD_CANDIDATES = 32, 4
# It also ends once it has tested so many, if one of them has passed.
_MAX_TESTED = 4

# What a step minimises, from a model's deviance and its numbers of terms and of groups.
Cost: TypeAlias = Callable[[Any, Any, int], Any]


class Visit(NamedTuple):
    action: str  # "add", "remove", or "" for the start
    group: int
    model: Model
    size: int
    criterion: float


class State(NamedTuple):
    groups: tuple[int, ...]
    fit: Fit
    trail: tuple[Visit, ...]  # which ends with this model

    @property
    def shape(self) -> tuple[float, int, int]:
        """The arguments of a `Cost`."""
        return self.fit.deviance, len(self.fit.terms), len(self.groups)


class Walk:
    """The moves for one team. `advance` is called for each step."""

    def __init__(
        self, fitter: Fitter, criterion: Criterion, advance: Callable[[int], object]
    ) -> None:
        search, rules = criterion.search, criterion.search.rules
        self.fitter, self.newton, self.criterion = fitter, fitter.newton, criterion
        self.gains, self.advance = criterion.gains(fitter.team, pools=True), advance
        n_outputs = len(self.newton.empty.coef) - 1 if rules.options.loss.is_coupled else 1
        self.level_price = search.level_price * n_outputs * rules.has_levels
        self.min_gain = rules.options.min_gain * self.newton.empty.deviance
        self.owners, usable = rules.groups, search.usable
        sizes = np.bincount(self.owners[usable], minlength=self.owners.max() + 1)
        members = usable[np.argsort(self.owners[usable], kind="stable")]
        self.n_candidates = rules.options.n_candidates
        self.screens = self.n_candidates == "auto"
        self.scorer = Scorer(self.newton, members, np.r_[0, np.cumsum(sizes)], self.screens)
        self.forced = tuple(dict.fromkeys(self.owners[list(rules.request.include)].tolist()))
        max_terms, max_groups = rules.request.n_nonzero_coefs, rules.request.n_nonzero_groups
        if rules.options.criterion is not None and not rules.is_bounded:
            max_terms = criterion.max_coefs
        self.max_terms = sys.maxsize // 2 if max_terms is None else min(max_terms, len(usable))
        self.max_groups = sys.maxsize if max_groups is None else max_groups

    def start(self, groups: Collection[int]) -> State:
        fit = self.newton.fit(self.newton.empty, self._terms(groups))
        assert fit is not None
        return self._arrive(State(tuple(groups), fit, ()), "", -1, None)

    def start_full(self) -> State:
        others = np.flatnonzero(self.scorer.sizes).tolist()
        return self.start(tuple(dict.fromkeys([*self.forced, *others])))

    # By the criterion.

    def forward(self, state: State) -> Iterator[State]:
        """Each time with the addition that gives the lowest criterion."""
        while larger := self._add(state, self._rise(state), by_criterion=True):
            yield (state := larger)

    def backward(self, state: State) -> State:
        """All the way down, each time with the removal that gives the lowest criterion."""
        while smaller := self._remove(state, self._rise(state, is_exact=False)):
            state = smaller
        return state

    def descend(self, state: State, adds: bool) -> State:
        """Take the step that lowers the criterion most, until none does."""
        seen = {frozenset(state.groups)}
        while True:
            rise, (deviance, *shape) = self._rise(state), state.shape
            # A group that the others can stand in for leaves, though that changes nothing.
            limit = rise(deviance + self._slack(state), *shape)
            best = self._remove(state, rise, limit, by_criterion=True)
            if adds:
                limit = rise(*best.shape) if best else 0.0
                best = self._add(state, rise, limit, self.min_gain, by_criterion=True) or best
            if best is None and self.min_gain:
                best = self._remove(state, _deviance, deviance + self.min_gain)
            if best is None or frozenset(best.groups) in seen:
                return state
            state = best
            seen.add(frozenset(state.groups))

    def drop_needless(self, state: State) -> State:
        """Without the groups that entered at a loss, while looking ahead, and are not needed."""
        losers = [b.group for a, b in pairwise(state.trail) if b.criterion > a.criterion]
        for group in reversed(losers):
            if group in state.groups:
                state = self._remove(state, self._rise(state), 0.0, group, True) or state
        return state

    def _rise(self, state: State, is_exact: bool = True) -> Cost:
        """That of the criterion from `state`, if a gain passes the rest of the test."""
        loss, penalty = self._loss_from(state, is_exact), self.criterion.penalty
        own = penalty(*state.shape[1:])
        return lambda deviance, *shape: loss(deviance) + penalty(*shape) - own

    def _loss_from(self, state: State, is_exact: bool = True) -> Callable[[Any], Any]:
        """The rise of the misfit. Unless it `is_exact`, only its order matters much."""
        gains, norm = self.gains, self.fitter.norm
        is_needed = is_exact or self.scorer.sizes.max() > 1
        dispersion = gains.dispersion(state.trail[-1].model) if is_needed else None
        before = norm(state.fit.deviance)
        return lambda deviance: -gains.bound(before, norm(deviance), dispersion)

    # Within the bounds.

    def grow(self, state: State, barred: Collection[int] = ()) -> Iterator[State]:
        while larger := self._add(state, self._charged(state), barred=barred):
            yield (state := larger)

    def fill(self, state: State, barred: Collection[int] = ()) -> State:
        for state in self.grow(state, barred):  # noqa: B007, B020
            pass
        return state

    def prune(self, state: State) -> State:
        while len(state.groups) > self.max_groups or len(state.fit.terms) > self.max_terms:
            smaller = self._remove(state, self._charged(state))
            assert smaller is not None  # the forced groups are within the bounds
            state = smaller
        return state

    def exchange(self, state: State) -> State:
        """Go on from each exchange that lowers the deviance, until none does."""
        while (limit := state.fit.deviance - self._slack(state)) > 0:
            cost = self._charged(state)
            limit = cost(limit, *state.shape[1:])
            others = (other for other in self._exchanges(state) if cost(*other.shape) < limit)
            if (better := next(others, None)) is None:
                break
            state = better
        return state

    def _charged(self, state: State) -> Cost:
        """The deviance. A category lowers that by chance, and is charged for its levels."""
        if not self.level_price:
            return _deviance
        loss, n = self._loss_from(state), self.criterion.n

        def cost(deviance: Any, n_terms: Any, n_groups: int) -> Any:
            levels = (n_terms - n_groups) * n / np.maximum(n - n_terms - 1, 1)  # as in the AICc
            return loss(deviance) + self.level_price * levels

        return cost

    def _exchanges(self, state: State) -> Iterator[State]:
        """Models within the bounds that differ from `state` in a few groups."""
        yield from self._overshoots(state, _MAX_EXCHANGE)
        swaps, cost = [], self._charged(state)
        for group in self._removals(state, cost)[0].tolist():
            smaller = self._remove(state, cost, only=group)
            assert smaller is not None
            swaps.append((self.fill(smaller, {group}), group))
            yield swaps[-1][0]
            swaps = sorted(swaps, key=lambda pair: cost(*pair[0].shape))[:_MAX_EXCHANGE]
        # A swap that loses a little may open the way for another.
        for swap, group in swaps:
            yield from self._overshoots(swap, 2, {group})
        smaller = self._remove(state, cost)
        for _ in range(1, _MAX_EXCHANGE):
            if smaller := smaller and self._remove(smaller, cost):
                yield self.fill(smaller, state.groups)

    def _overshoots(
        self, state: State, count: int, barred: Collection[int] = ()
    ) -> Iterator[State]:
        """Add 1, 2, ... `count` groups past the bounds, and each time prune back to them."""
        for _ in range(count):
            if not (larger := self._add(state, self._charged(state), barred=barred, is_free=True)):
                return
            state = larger
            yield self.fill(self.prune(state), barred)

    # One step.

    def _add(
        self,
        state: State,
        cost: Cost,
        limit: float = np.inf,
        min_gain: float = 0.0,
        barred: Collection[int] = (),
        is_free: bool = False,
        by_criterion: bool = False,
    ) -> State | None:
        """The best addition with a cost under `limit`. If `is_free`, it may break the bounds."""
        deviance, n_terms, n_groups = state.shape
        room = self.max_terms - (0 if is_free else n_terms)
        ceiling = deviance - max(self._slack(state), min_gain)
        if room <= 0 or ceiling <= 0 or (n_groups >= self.max_groups and not is_free):
            return None
        forecast = self.scorer.additions(state.fit, [*state.groups, *barred])
        groups = np.flatnonzero((forecast.likely < np.inf) & (forecast.n_terms - n_terms <= room))
        costs = cost(forecast.likely[groups], forecast.n_terms[groups], n_groups + 1)
        count = _MAX_CANDIDATES if self.screens else self.n_candidates
        groups = groups[np.argsort(costs, kind="stable")[:count]]
        least = cost(forecast.least[groups], forecast.n_terms[groups], n_groups + 1)
        if by_criterion and self.screens and not (least < 0).any():
            is_strong = forecast.likely[groups] < deviance / 2  # the test may yet bear it out
            is_hopeful = (self.scorer.sizes[groups] <= WIDE) | is_strong
            hopeful = np.flatnonzero(is_hopeful)[:_MAX_LOOK_AHEAD_CANDIDATES]
            groups, least = groups[hopeful], least[hopeful]

        def checked(other: float, other_terms: int, other_groups: int) -> Any:
            is_allowed = other < ceiling and 0 < other_terms - n_terms <= room
            return cost(other, other_terms, other_groups) if is_allowed else np.inf

        groups = groups[least < limit]
        return self._best(state, "add", groups, forecast, checked, limit, by_criterion)

    def _remove(
        self,
        state: State,
        cost: Cost,
        limit: float = np.inf,
        only: int | None = None,
        by_criterion: bool = False,
    ) -> State | None:
        groups, forecast = self._removals(state, cost)
        groups = groups if only is None else np.array([only])
        return self._best(state, "remove", groups, forecast, cost, limit, by_criterion)

    def _removals(self, state: State, cost: Cost) -> tuple[Array, Forecast]:
        """The likeliest first."""
        groups = np.array([g for g in state.groups if g not in self.forced], np.intp)
        forecast = self.scorer.removals(state.fit, self.owners[state.fit.terms])
        costs = cost(forecast.likely[groups], forecast.n_terms[groups], len(state.groups) - 1)
        return groups[np.argsort(costs, kind="stable")], forecast

    def _best(
        self,
        state: State,
        action: str,
        groups: Array,
        forecast: Forecast,
        cost: Cost,
        limit: float,
        by_criterion: bool,
    ) -> State | None:
        """Refit the moves that could win. Of tied ones, the first group enters, the last leaves."""
        adds, slack, best, winner = action == "add", self._slack(state), None, -1
        n_groups, beaten, n_tested = len(state.groups) + (1 if adds else -1), (np.inf, -1), 0

        def can_win(group: int, deviance: float, n_terms: int) -> bool:
            handicap = 0.0 if best is None else -slack if (group < winner) == adds else slack
            return bool(cost(deviance + handicap, n_terms, n_groups) < limit)

        for group in groups.tolist():
            if self.screens and n_tested >= _MAX_TESTED and limit < 0:
                break
            least, n_terms = forecast.least[group], forecast.n_terms[group]
            if least >= beaten[0] and n_terms == beaten[1]:  # which spares working out the cost
                continue
            if not can_win(group, least - slack, n_terms):
                beaten = min(beaten, (least + 2 * slack, n_terms))
                continue
            others = (
                (*state.groups, group) if adds else tuple(g for g in state.groups if g != group)
            )
            hope = None if self.n_candidates is None else partial(can_win, group)
            fit = self.newton.fit(state.fit, self._terms(others), hope, forecast.is_masked[group])
            if fit is None or not can_win(group, fit.deviance, len(fit.terms)):
                continue
            value = float(cost(fit.deviance, len(fit.terms), n_groups))
            if by_criterion and adds and self.gains.are_tested:
                n_tested += 1
                if (lost := self._lost_in_test(state, fit, others)) and value + lost >= limit:
                    continue
                value += lost
            best, winner, limit = State(others, fit, state.trail), group, value
            if adds and fit.deviance <= slack and not self.newton.loss.is_quadratic:
                break  # of the models that fit every row, that with the best score is kept
        if best is None:
            return None
        self.advance(1)
        return self._arrive(best, action, winner, limit if by_criterion else None)

    def _lost_in_test(self, state: State, fit: Fit, groups: tuple[int, ...]) -> float:
        models = state.trail[-1].model, self.fitter.describe(fit)
        norms = np.array([model.residual_norm for model in models])
        bound, tested = self.gains.test(Predictors.of(models), norms)
        return float((bound - tested)[0, 0])

    def _arrive(self, state: State, action: str, group: int, rise: float | None) -> State:
        """Without the groups that add nothing to others, and with this model on its trail."""
        owners = self.owners[state.fit.terms]
        present = set(owners.tolist())
        groups = tuple(g for g in state.groups if g in present)
        ranks = np.zeros(len(self.scorer.sizes), np.intp)
        ranks[list(groups)] = np.arange(len(groups))
        model = self.fitter.describe(state.fit, np.argsort(ranks[owners], kind="stable"))
        if rise is None or self.gains.are_textbook:
            shape = len(model.support), len(groups)
            value = float(self.criterion.textbook(model.targets, model.residual_norm, *shape))
        else:
            value = state.trail[-1].criterion + rise
        visit = Visit(action, group, model, len(groups), value)
        return State(groups, state.fit, (*state.trail, visit))

    def _slack(self, state: State) -> float:
        """Deviances this close to its own are tied with it."""
        return 10 * self.newton.tolerance(state.fit.deviance)

    def _terms(self, groups: Collection[int]) -> Array:
        members, starts = self.scorer.members, self.scorer.starts
        if self.scorer.sizes.max() == 1:
            return members[starts[[g for g in groups if self.scorer.sizes[g]]]]
        return np.concatenate([members[:0], *(members[starts[g] : starts[g + 1]] for g in groups)])


def _deviance(deviance: Any, n_terms: Any, n_groups: int) -> Any:
    return deviance
