"""Runs the solver on a design, for the models of one size or of every size."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._core import BoundSolver, Request, Solution, Status, fit_columns
from ..._runtime.validation import Array
from ..._warnings import warn
from ..criterion import Criterion
from ..dependence import find_dependent, find_twins
from ..estimates import Estimates
from ..path import ListedPath, Model, NestedPath, Path, Team
from ..search import Choice, Search, Step
from .design import Design
from .problem import Problem

# A first path holds columns of about this many entries.
_PATH_ENTRIES = 2**20


class SolverSearch(Search):
    """On all rows of the `problem`, or with one thread on the `design` of a fold.

    If `counts`, repeated columns are left out of `usable` even where they do no harm.
    """

    def __init__(
        self, problem: Problem, design: Design | None = None, counts: bool = False
    ) -> None:
        self.n_jobs = problem.options.n_jobs if design is None else 1
        self.design = design = design or problem.design()
        self.data, self.rules, self.x_exponents = problem.data, problem.rules, problem.x_exponents
        self.empty_norm, self.floor = design.y_norm, design.residual_floor
        self.least_norm, self.noise = design.least_residual_norm, design.relative_noise()
        rules, request = self.rules, self.rules.request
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
        if rules.has_levels:
            request = request._replace(column_price=self.level_price / self.data.n_observations)
        self.bound, self.request = BoundSolver(rules.solver, dictionary, dictionary.dtype), request
        self.usable = np.flatnonzero(dictionary.norms)
        self.max_size = rules.count(self.usable)
        forced = np.array(request.include, np.intp)
        self.n_forced = rules.count(forced[dictionary.norms[forced] > 0])
        targets = list(range(design.Y.shape[1]))
        self.teams = [targets] if request.shared_support else [[target] for target in targets]
        self._steps: dict[int, list[Model]] = defaultdict(list)
        self._is_finished: dict[int, bool] = {}  # whether no larger model differs from the last

    def fit(self) -> list[Choice]:
        return [*map(Choice, self._solve(self.teams, self.request))]

    def choose(self) -> list[Choice]:
        return Criterion(self).choose()

    def fit_sizes(self, teams: Sequence[Team], sizes: Sequence[int]) -> list[Choice]:
        found = {}
        for size in set(sizes):
            alike = [team for team, own in zip(teams, sizes, strict=True) if own == size]
            for model in self._solve(alike, self.rules.at_size(self.request, size)):
                found[model.targets[0]] = Choice(model)
        return [found[team[0]] for team in teams]

    def paths(self, teams: Sequence[Team], max_size: int) -> Iterator[Path]:
        """If each size is a solve, a path also ends where no step could gain `min_gain`."""
        max_size = min(max_size, self.max_size, len(self.design.Y))
        if self.rules.nests:
            request = self.rules.at_size(self.request, max_size)._replace(keep_order=True)
            for model in self._solve(teams, request):
                triangle, z, norms = self.design.factor(model)
                last, lengths = model._replace(residual_norm=norms), self.design.dictionary.norms
                n_coefs = self.rules.steps(model.support)
                yield NestedPath(last, n_coefs, triangle, lengths[model.support], z)
            return
        for size in range(max_size + 1):
            growing = [team for team in teams if self._lacks(team, size)]
            for model, _, _ in self.fit_sizes(growing, [size] * len(growing)):
                self._steps[model.targets[0]].append(model)
        for team in teams:
            models = self._steps[team[0]][: max_size + 1]
            yield ListedPath(models, range(len(models)))

    def first_size(self, cheap_size: int) -> int:
        """A path is cheap if it nests and its columns take little memory."""
        size = min(cheap_size, _PATH_ENTRIES // len(self.design.Y)) if self.rules.nests else 0
        return max(size, 16) + self.n_forced

    def finish(self, models: list[Model]) -> list[Model]:
        if self.rules.has_stalled:
            message = (
                f"{self.rules.solver!r} stopped at its limit before it converged; raise the limit"
            )
            warn(message, ConvergenceWarning)
        for model in models:
            self.design.check_scale(model.support, model.targets, self.x_exponents[model.support])
        models = self.design.refine(models)
        if self.request.positive:
            models = [model._replace(coef=np.maximum(model.coef, 0)) for model in models]
        for i, model in enumerate(models if self.x_exponents.any() else ()):
            exponents = self.x_exponents[model.support]
            with np.errstate(over="ignore"):
                coef = np.ldexp(model.coef, -exponents[:, None])
            models[i] = model._replace(coef=coef, origin=np.ldexp(model.origin, exponents))
        return models

    def estimates(self, model: Model) -> Estimates | None:
        if self.rules.options.alpha or self.x_exponents[model.support].any():
            return None
        return self.design.estimates(self.data, self.rules.options, model)

    def steps(self, model: Model) -> list[Step]:
        """The groups of a model as if they had entered one by one, after the forced ones."""
        stacked, n_coefs = (
            self.design.triangle_for_summary(model.support),
            self.rules.steps(model.support),
        )
        norms = np.hypot.accumulate(np.abs(stacked[::-1, -1]))[::-1][n_coefs]
        values = Criterion(self).textbook([0], norms[:, None], n_coefs, np.arange(len(norms)))
        groups = self.rules.groups[model.support[n_coefs[:-1]]].tolist()
        with np.errstate(over="ignore", under="ignore"):
            deviances = np.square(norms) * self.data.weight_unit
        steps = [Step("add", g, deviances[i], values[i]) for i, g in enumerate(groups, 1)]
        return steps[self.n_forced :]

    def _lacks(self, team: Team, size: int) -> bool:
        if len(steps := self._steps[team[0]]) != size:
            return False
        if size <= self.n_forced:
            return True
        least_gain = self.rules.options.min_gain**0.5 * np.hypot.reduce(self.empty_norm[team])
        is_finished = self._is_finished[team[0]]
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
        self._is_finished[team[0]] = status in (Status.TOLERANCE, Status.EXHAUSTED)
        x_mean, y_mean, _ = self.design.centre
        return Model(team, support, coef, x_mean[support], y_mean[team], norms)
