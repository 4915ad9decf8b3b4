"""Forward, backward and two-way selection, for least squares and every family."""

import sys
from collections.abc import Callable, Collection, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._runtime.threads import check_cancelled
from ..._runtime.validation import Array
from .._least_squares.criterion import Penalty
from .._least_squares.rules import Rules
from .objective import WIDE_GROUP, Objective

DIRECTIONS = ("forward", "backward", "both")

# Two features may help only together, so forward selection looks this many steps past its best.
_LOOK_AHEAD = 5
# The most features that one exchange replaces.
_MAX_EXCHANGE = 4
# So many candidates at a time share the first part of their refits.
_BATCH = 8

# What a step minimises, from a model's deviance and its numbers of terms and of groups.
Cost: TypeAlias = Callable[[Any, Any, int], Any]


class Step(NamedTuple):
    action: str  # "add" or "remove"
    group: int
    deviance: float
    criterion: float


class Model(NamedTuple):
    groups: tuple[int, ...]
    fit: Any  # the objective's
    steps: tuple[Step, ...] = ()  # that led to it


class Move(NamedTuple):
    group: int  # which enters or leaves
    least: float  # the deviance that it is not expected to get under
    n_terms: int  # the fewest that it can leave the model with


class Stepwise:
    """`advance` is called for each step that is tried."""

    def __init__(
        self,
        objective: Objective[Any],
        rules: Rules,
        penalty: Penalty,
        min_gain: float,
        advance: Callable[[int], object] = lambda _: None,
    ) -> None:
        self.objective, self.penalty, self.advance = objective, penalty, advance
        self.min_gain = min_gain * objective.empty.deviance
        self.owners, usable = rules.groups, np.flatnonzero(objective.is_usable)
        self.sizes = np.bincount(self.owners[usable], minlength=self.owners.max() + 1)
        self.members = usable[np.argsort(self.owners[usable], kind="stable")]
        self.ends = np.cumsum(self.sizes)
        self.forced = tuple(dict.fromkeys(self.owners[list(rules.request.include)].tolist()))
        max_terms, max_groups = rules.request.n_nonzero_coefs, rules.request.n_nonzero_groups
        self.is_bounded = max_terms is not None or max_groups is not None
        if not self.is_bounded:
            max_terms = penalty.max_coefs(len(usable))
        self.max_terms = sys.maxsize // 2 if max_terms is None else min(max_terms, len(usable))
        self.max_groups = sys.maxsize if max_groups is None else max_groups

    def run(self, direction: str) -> Model:
        if direction == "backward":
            others = (g for g in np.flatnonzero(self.sizes).tolist() if g not in self.forced)
            full = self._start((*self.forced, *others))
            if self.is_bounded:
                return self._prune(full)
            is_as_in_r = self.penalty.name != "ebic"
            return self._descend(full, adds=False) if is_as_in_r else self._backward(full)
        first = self._start(self.forced)
        if not self.is_bounded:
            return self._forward(first) if direction == "forward" else self._descend(first)
        return self._fill(first) if direction == "forward" else self._exchange(self._fill(first))

    def criterion(self, deviance: Any, n_terms: Any, n_groups: int) -> Any:
        return self.objective.misfit(deviance) + self.penalty(n_terms, n_groups)

    # With a criterion.

    def _forward(self, model: Model) -> Model:
        """The best model on the way up."""
        best, limit = model, len(model.groups) + _LOOK_AHEAD
        while len(model.groups) < limit and (larger := self._add(model, self._entry_cost(model))):
            is_better = _cost(larger, self.criterion) < _cost(best, self.criterion)
            if is_better and _gain(model, larger) >= self.min_gain:
                best, limit = larger, len(larger.groups) + _LOOK_AHEAD
            model = larger
        return best

    def _backward(self, model: Model) -> Model:
        """The best model on the way down. With few rows, the first minimum may fit only noise."""
        best, least = model, np.inf
        while True:
            smaller = self._remove(model, self.criterion)
            is_eligible = smaller is None or _gain(smaller, model) >= self.min_gain
            if is_eligible and (value := _cost(model, self.criterion)) <= least:
                best, least = model, value
            if smaller is None:
                return best
            model = smaller

    def _entry_cost(self, model: Model) -> Cost:
        """The lowest deviance enters, of the groups that lower the criterion if there are any.

        A category of many levels has a low deviance by chance, and would keep others out.
        """
        misfit = self.objective.misfit
        own_misfit, own_value = misfit(model.fit.deviance), _cost(model, self.criterion)

        def cost(deviance: Any, n_terms: Any, n_groups: int) -> Any:
            rise = self.criterion(deviance, n_terms, n_groups) - own_value
            return np.where(rise < 0, np.minimum(misfit(deviance) - own_misfit, 0), rise)

        return cost

    def _descend(self, model: Model, adds: bool = True) -> Model:
        """Take the step that lowers the criterion most, until none does."""
        seen = {frozenset(model.groups)}
        while True:
            # A group that the others can stand in for leaves, though that changes nothing.
            tied = model.fit.deviance + self.objective.tolerance(model.fit.deviance)
            limit = self.criterion(tied, len(model.fit.terms), len(model.groups))
            best = self._remove(model, self.criterion, limit)
            if adds:
                limit = _cost(best or model, self.criterion)
                best = self._add(model, self.criterion, limit, self.min_gain) or best
            if best is None and self.min_gain:
                best = self._remove(model, _deviance, model.fit.deviance + self.min_gain)
            if best is None or frozenset(best.groups) in seen:
                return model
            model = best
            seen.add(frozenset(model.groups))

    # With a bound.

    def _fill(self, model: Model, barred: Collection[int] = ()) -> Model:
        while larger := self._add(model, _deviance, barred=barred):
            model = larger
        return model

    def _prune(self, model: Model) -> Model:
        while len(model.groups) > self.max_groups or len(model.fit.terms) > self.max_terms:
            smaller = self._remove(model, _deviance)
            assert smaller is not None  # the forced groups are within the bounds
            model = smaller
        return model

    def _exchange(self, model: Model) -> Model:
        """Go on from each exchange that lowers the deviance, until none does."""
        while True:
            limit = model.fit.deviance - self.objective.tolerance(model.fit.deviance)
            others = self._exchanges(model) if limit > 0 else ()
            better = next((other for other in others if other.fit.deviance < limit), None)
            if better is None:
                return model
            model = better

    def _exchanges(self, model: Model) -> Iterator[Model]:
        """Models within the bounds that differ from `model` in a few groups."""
        yield from self._overshoots(model, _MAX_EXCHANGE)
        swaps = []
        for move in self._removals(model, _deviance):
            smaller = self._best(model, "remove", [move], _deviance, np.inf)
            assert smaller is not None
            swaps.append((self._fill(smaller, {move.group}), move.group))
            yield swaps[-1][0]
        # A swap that loses a little may open the way for another.
        for swap, group in sorted(swaps, key=lambda pair: pair[0].fit.deviance)[:_MAX_EXCHANGE]:
            yield from self._overshoots(swap, 2, {group})
        smaller = self._remove(model, _deviance)
        for _ in range(1, _MAX_EXCHANGE):
            if smaller := smaller and self._remove(smaller, _deviance):
                yield self._fill(smaller, model.groups)

    def _overshoots(
        self, model: Model, count: int, barred: Collection[int] = ()
    ) -> Iterator[Model]:
        """Add 1, 2, ... `count` groups past the bounds, and each time prune back to them."""
        for _ in range(count):
            if not (larger := self._add(model, _deviance, barred=barred, is_free=True)):
                return
            model = larger
            yield self._fill(self._prune(model), barred)

    # One step.

    def _add(
        self,
        model: Model,
        cost: Cost,
        limit: float = np.inf,
        min_gain: float = 0.0,
        barred: Collection[int] = (),
        is_free: bool = False,
    ) -> Model | None:
        """The best addition with a cost under `limit`. If `is_free`, it may break the bounds."""
        fit, objective, n_groups = model.fit, self.objective, len(model.groups) + 1
        room = self.max_terms - (0 if is_free else len(fit.terms))
        ceiling = fit.deviance - max(objective.tolerance(fit.deviance), min_gain)
        if room <= 0 or ceiling <= 0 or (n_groups > self.max_groups and not is_free):
            return None
        likely, least = objective.forecast_additions(fit, model.groups, room)
        likely[list(barred)] = np.inf
        groups = np.flatnonzero(likely < np.inf)
        costs = cost(likely[groups], len(fit.terms) + self.sizes[groups], n_groups)
        groups = groups[np.argsort(costs, kind="stable")[: objective.n_candidates]]
        # The terms of a wide group are taken to be independent of one another, but for one.
        fewest = np.maximum(len(fit.terms) + 1, (self.sizes - 1) * (self.sizes > WIDE_GROUP))
        moves = [Move(g, least[g], min(fewest[g], len(fit.terms) + room)) for g in groups.tolist()]

        def checked(deviance: float, n_terms: int, n_groups: int) -> Any:
            is_allowed = deviance < ceiling and 0 < n_terms - len(fit.terms) <= room
            return cost(deviance, n_terms, n_groups) if is_allowed else np.inf

        return self._best(model, "add", moves, checked, limit)

    def _remove(self, model: Model, cost: Cost, limit: float = np.inf) -> Model | None:
        return self._best(model, "remove", self._removals(model, cost), cost, limit)

    def _removals(self, model: Model, cost: Cost) -> list[Move]:
        """The likeliest first."""
        groups, owners = [g for g in model.groups if g not in self.forced], self.owners
        if not groups:
            return []
        places = [np.flatnonzero(owners[model.fit.terms] == g) for g in groups]
        likely, least = self.objective.forecast_removals(model.fit, places)
        if len(model.fit.terms) < self.sizes[list(model.groups)].sum():
            least[:] = 0  # terms that were dependent may take the place of those that leave
        n_terms = len(model.fit.terms) - np.array([len(at) for at in places])
        order = np.argsort(cost(likely, n_terms, len(model.groups) - 1), kind="stable")
        return [Move(groups[i], least[i], n_terms[i]) for i in order]

    def _best(
        self, model: Model, action: str, moves: list[Move], cost: Cost, limit: float
    ) -> Model | None:
        """Refit the moves that could win. Of tied ones, the first group enters, the last leaves."""
        objective, adds = self.objective, action == "add"
        n_groups = len(model.groups) + (1 if adds else -1)
        slack, best, winner = objective.tolerance(model.fit.deviance), None, -1

        def can_win(group: int, deviance: float, n_terms: int) -> bool:
            handicap = 0.0 if best is None else -slack if (group < winner) == adds else slack
            return bool(cost(deviance + handicap, n_terms, n_groups) < limit)

        hopeful = (move for move in moves if can_win(*move))
        while batch := list(islice(hopeful, _BATCH)):
            start = objective.prepare(model.fit, self._terms([move.group for move in batch] * adds))
            for group, _, _ in (move for move in batch if can_win(*move)):
                check_cancelled()
                groups = (*model.groups, group) if adds else [g for g in model.groups if g != group]
                fit = objective.refit(start, self._terms(groups), partial(can_win, group))
                if fit is not None and can_win(group, fit.deviance, len(fit.terms)):
                    best, winner = self._model(fit), group
                    limit = _cost(best, cost)
        if best is None:
            return None
        self.advance(1)
        deviance = objective.in_user_units(best.fit.deviance)
        step = Step(action, winner, deviance, _cost(best, self.criterion))
        return best._replace(steps=(*model.steps, step))

    def _start(self, groups: tuple[int, ...]) -> Model:
        return self._model(self.objective.refit(self.objective.empty, self._terms(groups)))

    def _model(self, fit: Any) -> Model:
        """Without the groups that add nothing to those before them."""
        return Model(tuple(dict.fromkeys(self.owners[fit.terms].tolist())), fit)

    def _terms(self, groups: Collection[int]) -> Array:
        parts = (self.members[self.ends[g] - self.sizes[g] : self.ends[g]] for g in groups)
        return np.concatenate([self.members[:0], *parts])


def _deviance(deviance: Any, n_terms: Any, n_groups: int) -> Any:
    return deviance


def _cost(model: Model, cost: Cost) -> float:
    return float(cost(model.fit.deviance, len(model.fit.terms), len(model.groups)))


def _gain(model: Model, larger: Model) -> float:
    return float(model.fit.deviance - larger.fit.deviance)
