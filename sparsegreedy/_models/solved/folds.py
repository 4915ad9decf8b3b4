"""The folds of a solver's cross-validation. For tall data, one pass over X serves them all."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._runtime.validation import Array
from ..folds import Folds, Split, is_partition
from ..path import Path, Predictors, Team
from .moments import Moments
from .problem import Problem
from .reduced import MIN_SHARE
from .search import SolverSearch


class SolverFolds(Folds):
    """The search on all rows is made after this, and before any fold is searched."""

    def __init__(self, problem: Problem, splits: Sequence[Split], keeps: bool = False) -> None:
        """If it `keeps`, the moments of all folds are held, whatever their size."""
        super().__init__(problem.data, problem.rules, splits)
        self.problem, self.fold_bytes = problem, problem.fold_bytes
        self.n_threads = min(problem.n_threads, len(splits))
        (n_rows, n_features), tests = problem.data.X.shape, [split.test for split in splits]
        self.moments: dict[int, Moments] = {}  # of the test rows
        self.are_kept = keeps or len(splits) * n_features <= 2 * n_rows
        if problem.reader and self.are_kept and is_partition(tests, n_rows):
            self.moments = dict(enumerate(problem.read(tests)))

    def paths(self, index: int, max_size: int) -> Iterator[Path]:
        problem, split, left_out = self.problem, self.splits[index], self.test_moments(index)
        is_rest = left_out is not None and is_partition(split, len(self.data.Y))
        search = SolverSearch(
            problem, problem.fold_design(split.train, left_out if is_rest else None)
        )
        for path in search.paths(search.teams, max_size):
            search.design.check_scale(path.order, path.targets)
            yield path
        if not self.are_kept:
            self.moments.pop(index, None)

    def test_moments(self, index: int) -> Moments | None:
        if (reader := self.problem.reader) is None:
            return None
        if index not in self.moments:
            self.moments[index] = reader.moments([self.splits[index].test], 1)[0]
        return self.moments[index]

    def held_out(self, index: int, team: Team, models: Predictors, units: Array) -> Array:
        """From the moments, unless they would leave too few digits."""
        if (reader := self.problem.reader) is None or (moments := self.moments.get(index)) is None:
            return super().held_out(index, team, models, units)
        (total, x, y, xx, xy, yy), (terms, origin, coef, level) = moments, models
        x, xx, xy = x[terms], xx[np.ix_(terms, terms)], xy[terms][:, team].T
        # The moments are those of the rows less a shift, where the predictor has this value.
        level = level - reader.y_shift[team] + coef @ (reader.x_shift[terms] - origin)
        quadratic = (coef.reshape(level.size, len(terms)) @ xx).reshape(coef.shape)
        squares = yy[team] + ((quadratic - 2 * xy) * coef).sum(axis=2)
        squares += level * (total * level + 2 * (coef @ x - y[team]))
        if (squares > MIN_SHARE * (yy[team] + np.square(coef) @ xx.diagonal())).all():
            return squares / total / np.square(units)
        return super().held_out(index, team, models, units)
