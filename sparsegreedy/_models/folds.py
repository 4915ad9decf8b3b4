"""Picks a model from a path by cross-validation."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._runtime.config import with_working_bytes, working_bytes
from .._runtime.parallel import count_workers
from .._runtime.threads import for_each
from .._runtime.validation import Array
from .coded import CodedMatrix
from .data import Data, Rows, as_index
from .path import Path, Predictors, Team
from .rules import Rules
from .search import Choice, Search


class Split(NamedTuple):
    train: Rows
    test: Rows


class Folds(ABC):
    """A subclass says how the training rows of a split are searched."""

    def __init__(self, data: Data, rules: Rules, splits: Sequence[Split]) -> None:
        self.data, self.rules, self.splits = data, rules, splits
        self.n_threads = min(count_workers(rules.options.n_jobs), len(splits))
        self.fold_bytes = working_bytes() // self.n_threads
        # Squared errors are found in a unit that keeps them in range.
        self.units = np.ones(1)
        if rules.options.loss.is_quadratic:
            sizes = np.maximum(data.Y.max(axis=0), -data.Y.min(axis=0)).astype(float)
            sizes[:] = sizes.max() if rules.request.shared_support else sizes
            self.units = np.ldexp(1.0, np.frexp(sizes)[1] - 1)

    @abstractmethod
    def paths(self, index: int, max_size: int) -> Iterator[Path]:
        """Each team's path on the training rows of ``splits[index]``."""

    def errors(self, max_size: int) -> list[list[Array]]:
        """For each split and target, the mean deviance at each size, up to where its path ends."""
        errors: list[list[Array]] = [[] for _ in self.splits]

        def run(index: int) -> None:
            with np.errstate(all="ignore"):  # what is out of range is refused later
                for path in self.paths(index, max_size):
                    models = path.predictors(np.arange(len(path.sizes)))
                    units = self.units[path.targets]
                    errors[index] += list(self.held_out(index, path.targets, models, units).T)

        with with_working_bytes(self.fold_bytes):
            for_each(run, range(len(self.splits)), self.n_threads)
        return errors

    def held_out(self, index: int, team: Team, models: Predictors, units: Array) -> Array:
        """The mean deviance on the test rows, of shape (n_models, len(team))."""
        (train, test), data, family = self.splits[index], self.data, self.rules.options.loss
        rows = data.take(test, copies=False).used()
        if isinstance(data.X, CodedMatrix):
            seen = data.take(train)
            rows = rows._replace(X=rows.X.as_seen_from(seen.X.level_weights(seen.weights)))
        loss = family(rows._replace(Y=rows.Y[:, team] / units) if family.is_quadratic else rows)
        return loss.deviances(models.in_units(units)) / rows.total

    def choose(self, whole: Search) -> tuple[list[Choice], list[Array]]:
        """The models of `whole`, the search on all rows, and each target's errors.

        Those have the shape (n_sizes, n_splits).
        """
        bound = self.rules.max_size
        size = whole.first_size(128) if bound is None else bound
        while True:
            by_target = zip(*self.errors(size), strict=True)
            tables = [_as_table(curves, whole.n_forced) for curves in by_target]
            sizes = [self._best_size(whole, team, tables) for team in whole.teams]
            # Double the largest size until the best ones are well inside it.
            if bound is not None or size >= whole.max_size or max(sizes) <= size // 2:
                break
            size *= 2
        with np.errstate(over="ignore", under="ignore"):
            tables = [table * unit * unit for table, unit in zip(tables, self.units, strict=True)]
        choices = whole.fit_sizes(whole.teams, sizes)
        means = (tables[0] / len(self.splits)).sum(axis=1)  # which cannot overflow
        return [choice._replace(values=means) for choice in choices], tables

    def _best_size(self, whole: Search, team: Team, tables: list[Array]) -> int:
        means = np.sum([tables[target].mean(axis=1) for target in team], axis=0)
        # Errors that differ by rounding alone are tied, and the smaller model wins.
        slack = float(np.finfo(self.data.X.dtype).eps) * means[0]
        slack += np.square(2 * whole.floor[team] / self.units[team]).sum() / self.data.total
        candidates = np.nan_to_num(means[whole.n_forced :], nan=np.inf)
        return whole.n_forced + int(np.argmax(candidates <= candidates.min() + slack))


def _as_table(curves: Sequence[Array], n_forced: int) -> Array:
    # A path that ends early has the same model at all larger sizes.
    length = max(n_forced + 1, *map(len, curves))
    return np.stack([np.pad(curve, (0, length - len(curve)), "edge") for curve in curves], axis=1)


def is_partition(parts: Sequence[Rows], n_rows: int) -> bool:
    if sum(map(len, parts)) != n_rows:
        return False
    is_covered = np.zeros(n_rows, bool)
    for rows in parts:
        is_covered[as_index(rows)] = True
    return bool(is_covered.all())
