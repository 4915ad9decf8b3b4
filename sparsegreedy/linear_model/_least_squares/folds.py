"""Chooses the size of a model by cross-validation."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime.config import block_length, with_working_bytes
from ..._runtime.threads import for_each
from ..._runtime.validation import Array
from ..._tables import from_tensor
from .moments import Moments
from .path import Path
from .problem import Problem
from .reduced import MIN_SHARE
from .samples import Rows, Samples, as_index
from .search import Search


class Split(NamedTuple):
    train: Rows
    test: Rows


def check_splits(splits: Iterable[tuple[Any, Any]], samples: Samples) -> list[Split]:
    """Those splits that have weight on both sides."""
    n_rows, weights = len(samples.Y), samples.weights
    checked = [Split(_as_rows(train, n_rows), _as_rows(test, n_rows)) for train, test in splits]
    checked = [
        split
        for split in checked
        if all(len(rows) and (weights is None or weights[as_index(rows)].any()) for rows in split)
    ]
    if not checked:
        raise ValueError("cv gives no split with samples on both sides; is a generator spent?")
    return checked


class Folds:
    """The search on all rows, which is `whole`, and the held-out errors of the folds."""

    def __init__(self, problem: Problem, splits: list[Split]) -> None:
        self.problem, self.splits, self.held_out = problem, splits, None
        (n_rows, n_features), tests = problem.samples.X.shape, [split.test for split in splits]
        # If each row is held out once, one pass serves all folds, where their moments fit.
        fits = len(splits) * n_features <= 2 * n_rows
        if problem.reader and fits and is_partition(tests, n_rows):
            self.held_out = problem.read(tests)
        self.whole = Search(problem.rules, problem.design(), problem.n_jobs)
        design = self.whole.design
        # Errors are in units of about the targets' spread, so that their squares stay in range.
        spread = np.where(design.y_norm > 0, design.y_norm, design.y_noise)
        spread /= design.centre.total**0.5
        for team in self.whole.teams:
            spread[team] = spread[team].max()
        self.units = np.ldexp(1.0, np.frexp(spread)[1] - 1)

    def errors(self, max_size: int) -> list[list[Array]]:
        """For each split and target, the error at each size from 0 to where its path ends."""
        problem, splits, held_out = self.problem, self.splits, self.held_out
        errors: list[list[Array]] = [[] for _ in splits]

        def run(index: int) -> None:
            fold = _Fold(problem, splits[index], held_out[index] if held_out else None, self.units)
            for path in fold.search.paths(fold.search.teams, max_size):
                errors[index] += [fold.errors(path, member) for member in range(len(path.targets))]

        with with_working_bytes(problem.fold_bytes):
            for_each(run, range(len(splits)), min(problem.n_threads, len(splits)))
        return errors


def cross_validate(problem: Problem, splits: list[Split]) -> tuple[Search, list[int], list[Array]]:
    """The search on all rows, each team's best size, and each target's held-out errors.

    The errors have the shape (n_sizes, n_splits).
    """
    folds, rules = Folds(problem, splits), problem.rules
    whole, units = folds.whole, folds.units
    size = whole.first_size(128) if rules.max_size is None else rules.max_size
    while True:
        by_target = zip(*folds.errors(size), strict=True)
        tables = [_as_table(curves, whole.n_forced) for curves in by_target]
        sizes = [_best_size(whole, team, tables, units) for team in whole.teams]
        # Double the largest size until the best ones are well inside it.
        if rules.max_size is not None or size >= whole.max_size or max(sizes) <= size // 2:
            break
        size *= 2
    with np.errstate(over="ignore", under="ignore"):
        return (
            whole,
            sizes,
            [table * unit * unit for table, unit in zip(tables, units, strict=True)],
        )


def _as_table(curves: Sequence[Array], n_forced: int) -> Array:
    # A path that ends early has the same model at all larger sizes.
    length = max(n_forced + 1, *map(len, curves))
    return np.stack([np.pad(curve, (0, length - len(curve)), "edge") for curve in curves], axis=1)


def _best_size(whole: Search, team: list[int], tables: list[Array], units: Array) -> int:
    design, means = whole.design, np.sum([tables[t].mean(axis=1) for t in team], axis=0)
    # Errors that differ by rounding alone are tied, and the smaller model wins.
    slack = float(np.finfo(design.Y.dtype).eps) * means[0]
    slack += np.square(2 * design.y_noise[team] / units[team]).sum() / design.centre.total
    candidates = means[whole.n_forced :]
    return whole.n_forced + int(np.argmax(candidates <= candidates.min() + slack))


class _Fold:
    """`moments` are those of the held-out rows, if they are known."""

    def __init__(
        self, problem: Problem, split: Split, moments: Moments | None, units: Array
    ) -> None:
        self.problem, self.split, self.units = problem, split, units
        is_rest = False
        if problem.reader is not None:
            moments = moments or problem.reader.moments([split.test], 1)[0]
            is_rest = is_partition(split, len(problem.samples.Y))
        self.moments = moments if problem.reader is not None else None
        self.design = problem.fold_design(split.train, moments if is_rest else None)
        self.search = Search(problem.rules, self.design, 1)

    def errors(self, path: Path, member: int) -> Array:
        """The mean squared error of each step, for ``path.targets[member]``."""
        target = path.targets[member]
        self.design.check_scale(path.order, [target])
        coef = path.coef(member)
        errors = self._from_moments(path.order, coef, target)
        return self._from_rows(path.order, coef, target) if errors is None else errors

    def _from_moments(self, order: Array, coef: Array, target: int) -> Array | None:
        """None if they would leave too few digits."""
        if self.moments is None or self.problem.reader is None:
            return None
        (total, x, y, xx, xy, yy), centre = self._centred, self.design.centre
        x_gap = x / total - (centre.x_mean - self.problem.reader.x_shift)
        y_gap = y / total - (centre.y_mean - self.problem.reader.y_shift)
        squares = yy[target] + total * (y_gap[target] - x_gap[order] @ coef) ** 2
        squares += ((xx[np.ix_(order, order)] @ coef - 2 * xy[order, target, None]) * coef).sum(0)
        terms = self.moments.yy[target] + np.diag(self.moments.xx)[order] @ coef**2
        return (
            squares / total / self.units[target] ** 2
            if (squares > MIN_SHARE * terms).all()
            else None
        )

    def _from_rows(self, order: Array, coef: Array, target: int) -> Array:
        (X, Y, weights, _), centre = self._test, self.design.centre
        weights = np.ones(len(Y)) if weights is None else weights
        squares, size = np.zeros(coef.shape[1]), max(1, block_length(2**18, 16) // (len(order) + 1))
        for start in range(0, len(Y), size):
            rows = slice(start, start + size)
            block = X[rows][:, order]
            block = (block.toarray() if sparse.issparse(block) else block) - centre.x_mean[order]
            errors = block @ coef - (Y[rows, target, None].astype(float) - centre.y_mean[target])
            squares += weights[rows] @ np.square(errors / self.units[target])
        return squares / weights.sum()

    @cached_property
    def _centred(self) -> Moments:
        assert self.moments is not None
        return self.moments.centred()

    @cached_property
    def _test(self) -> Samples:
        return self.problem.samples.take(self.split.test)


def _as_rows(index: Any, n_rows: int) -> Rows:
    index = from_tensor(index, "cv")
    is_plain = isinstance(index, np.ndarray) and index.dtype == np.intp and index.size > 0
    rows = (
        index if is_plain and 0 <= index.min() <= index.max() < n_rows else np.arange(n_rows)[index]
    )
    if len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all():
        return range(rows[0], rows[-1] + 1)
    return rows


def is_partition(parts: Sequence[Rows], n_rows: int) -> bool:
    if sum(map(len, parts)) != n_rows:
        return False
    is_covered = np.zeros(n_rows, bool)
    for rows in parts:
        is_covered[as_index(rows)] = True
    return bool(is_covered.all())
