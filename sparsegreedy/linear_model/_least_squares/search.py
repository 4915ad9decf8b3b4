"""Runs the solver on a design, for the models of one size or of every size."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..._core import BoundSolver, Request, Solution, Status, fit_columns
from ..._runtime.validation import Array
from .dependence import find_dependent, find_twins, relative_noise
from .design import Design, Model
from .path import NestedPath, Path, SeparatePath
from .rules import Rules

# Targets that share their features: all of them, or one on its own.
Team = list[int]


class Search:
    """If `counts`, repeated columns are left out of `usable` even where they do no harm."""

    def __init__(
        self, rules: Rules, design: Design, n_jobs: int | None, counts: bool = False
    ) -> None:
        self.rules, self.design, self.n_jobs = rules, design, n_jobs
        request, self.noise = rules.request, relative_noise(design)
        dictionary = design.dictionary._replace(norms=design.dictionary.norms * ~rules.barred)
        if not rules.has_groups:
            # Forward selection passes over exact twins. Other solvers may spend picks on them.
            if counts or self.noise is not None or not rules.nests:
                preferred = request.include
                if rules.ranks_by_length:
                    longest = np.argsort(-dictionary.norms, kind="stable").tolist()
                    preferred = tuple(dict.fromkeys([*preferred, *longest]))
                twins = find_twins(dictionary, self.noise, preferred, request.positive)
                dictionary.norms[twins] = 0
            include = [j for j in request.include if dictionary.norms[j]]
            if len(include) > 1:
                zeros = np.zeros_like(design.Y[:, 0])
                include = fit_columns(dictionary, zeros, include).support.tolist()
            request = request._replace(include=tuple(include))
        self.bound, self.request = BoundSolver(rules.solver, dictionary, dictionary.dtype), request
        self.usable = np.flatnonzero(dictionary.norms)
        self.max_size = rules.count(self.usable)
        forced = np.array(request.include, np.intp)
        self.n_forced = rules.count(forced[dictionary.norms[forced] > 0])
        targets = list(range(design.Y.shape[1]))
        self.teams = [targets] if request.shared_support else [[target] for target in targets]
        self._steps: dict[int, list[Model]] = defaultdict(list)

    def fit(self) -> list[Model]:
        """Each team's model within the bounds of the request."""
        return self._solve(self.teams, self.request)

    def fit_sizes(self, teams: Sequence[Team], sizes: Sequence[int]) -> list[Model]:
        found = {}
        for size in set(sizes):
            alike = [team for team, own in zip(teams, sizes, strict=True) if own == size]
            for model in self._solve(alike, self.rules.at_size(self.request, size)):
                found[model.targets[0]] = model
        return [found[team[0]] for team in teams]

    def paths(self, teams: Sequence[Team], max_size: int, min_gain: float = 0) -> Iterator[Path]:
        """A path ends early where no larger model differs.

        If each size is a solve, it also ends where no further step could explain `min_gain` of
        the empty model's sum of squares.
        """
        max_size = min(max_size, self.max_size, len(self.design.Y))
        if self.rules.nests:
            request = self.rules.at_size(self.request, max_size)._replace(keep_order=True)
            for model in self._solve(teams, request):
                yield NestedPath(self.design, model, self.rules.steps(model.support))
            return
        for size in range(max_size + 1):
            growing = [team for team in teams if self._lacks(team, size, min_gain)]
            for model in self.fit_sizes(growing, [size] * len(growing)):
                self._steps[model.targets[0]].append(model)
        yield from (SeparatePath(self._steps[team[0]][: max_size + 1]) for team in teams)

    def first_size(self, nested_size: int) -> int:
        """How far to try at first. A path is cheap if it nests and its columns fit in memory."""
        size = min(nested_size, 2**24 // len(self.design.Y)) if self.rules.nests else 0
        return max(size, 16) + self.n_forced

    def _lacks(self, team: Team, size: int, min_gain: float) -> bool:
        if len(steps := self._steps[team[0]]) != size:
            return False
        if size <= self.n_forced:
            return True
        least_gain = min_gain**0.5 * np.hypot.reduce(self.design.y_norm[team])
        is_finished = steps[-1].status in (Status.TOLERANCE, Status.EXHAUSTED)
        return not (is_finished or np.hypot.reduce(steps[-1].residual_norm) < least_gain)

    def _solve(self, teams: Sequence[Team], request: Request) -> list[Model]:
        if len(teams) == 1:
            return [self._solve_alone(teams[0], request)]
        Y, models = self.design.Y, []
        Y = Y if len(teams) == Y.shape[1] else Y[:, np.ravel(teams)]
        batch = self.bound.solve_many(Y, request, n_jobs=self.n_jobs)
        for team, solution in zip(teams, batch, strict=True):
            # The batch has one tolerance, so a fit that reaches its own noise is done again.
            is_overfitted = solution.residual_norm < self.design.y_noise[team[0]]
            if is_overfitted or self._find_dependent(solution.support).size:
                models.append(self._solve_alone(team, request))
            else:
                models.append(self._model(team, [solution]))
        return models

    def _solve_alone(self, team: Team, request: Request) -> Model:
        bound, Y = self.bound, self.design.Y
        request = request._replace(atol=max(request.atol, float(self.design.y_noise[team].min())))
        while True:
            if len(team) == 1:
                solutions = [bound.solve(Y[:, team[0]], request)]
            else:
                solutions = list(bound.solve_many(Y, request, n_jobs=self.n_jobs))
            dependent = self._find_dependent(solutions[0].support)
            if not dependent.size:
                return self._model(team, solutions)
            dictionary = bound.dictionary._replace(norms=bound.dictionary.norms.copy())
            dictionary.norms[dependent] = 0
            bound = BoundSolver(self.rules.solver, dictionary, dictionary.dtype)

    def _find_dependent(self, support: Array) -> Array:
        if self.noise is None or len(support) < 2:
            return support[:0]
        size = min(len(support), len(self.design.Y))
        support = support[:size]
        return support[find_dependent(self.design.triangle(support), self.noise[support])]

    def _model(self, team: Team, solutions: list[Solution]) -> Model:
        support, status = solutions[0].support, solutions[0].status
        if status is Status.MAX_ITER:
            self.rules.has_stalled = True
        coef = np.array([solution.coef[support] for solution in solutions], float).T
        norms = np.array([solution.residual_norm for solution in solutions])
        return Model(team, support, coef, norms, status)
