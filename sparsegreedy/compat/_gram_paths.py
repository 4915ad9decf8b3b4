"""The folds of OMP straight from Gram matrices, where those have enough digits.

`SolverFolds` serves any solver, and so factorises the whole Gram matrix of each fold. OMP reads
only the rows of the features that it takes, which is about three times as fast on 2,000 x 500.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import lapack

from .._engine import ROUNDING64, GramMatrix, solve_from_gram
from .._engine.routes.regression import MAX_PARTS
from .._models.data import Rows
from .._models.folds import Split, is_partition
from .._models.path import Model, NestedPath, Path
from .._models.solved import Problem, SolverFolds
from .._models.solved.moments import Moments, Reader
from .._models.solved.reduced import Source, find_spread, is_well_conditioned
from .._runtime.config import working_bytes
from .._runtime.parallel import count_workers
from .._runtime.validation import Array

# A Gram matrix pays if X has no more features than rows, or than this.
_FEW_FEATURES = 256
# A thread pays if it has this many products to sum.
_THREAD_PRODUCTS = 2**25
# The rounding of a long column's product must stay far below the product of a short one.
_MAX_LENGTH_RATIO = 1e5


class GramFolds(SolverFolds):
    """For one target."""

    def __init__(self, problem: Problem, splits: Sequence[Split]) -> None:
        n_rows, n_features = problem.data.X.shape
        n_parts = len(splits) + 2 + min(MAX_PARTS, n_rows // (2 * n_features))
        self.suits = (
            n_features <= max(n_rows, _FEW_FEATURES)
            and 8 * n_features**2 * n_parts <= working_bytes()
            and all(is_partition(split, n_rows) for split in splits)
        )
        if self.suits:
            n_useful = 1 + n_rows * n_features**2 // _THREAD_PRODUCTS
            problem.n_threads = min(count_workers(problem.options.n_jobs), n_useful)
            problem.reader = problem.reader or Reader(problem.data, problem.options.fit_intercept)
        super().__init__(problem, splits, keeps=self.suits)
        if problem.reader and problem.moments is None:
            problem.read([range(n_rows)])
        self.n_threads = 1 if self.suits else self.n_threads  # the rest mostly holds the GIL

    def paths(self, index: int, max_size: int) -> Iterator[Path]:
        path = self._path(self.splits[index].train, self.test_moments(index), max_size)
        return super().paths(index, max_size) if path is None else iter([path])

    def first_features(self, size: int) -> Array | None:
        """Those of OMP on all rows, if the Gram matrix can tell."""
        path = self._path(range(len(self.data.Y)), None, size)
        return None if path is None else path.order

    def _path(self, rows: Rows, left_out: Moments | None, size: int) -> Path | None:
        reader, total = self.problem.reader, self.problem.moments
        if not self.suits or reader is None or total is None:
            return None
        return _find_path(reader, rows, total, left_out, size)


def _find_path(
    reader: Reader, rows: Rows, total: Moments, left_out: Moments | None, size: int
) -> Path | None:
    """On the `rows` that remain of the `total`. None if it has too few digits, or ends early."""
    terms = total.diagonal()
    with np.errstate(all="ignore"):
        own = terms if left_out is None else terms.less(left_out.diagonal())
    spread = find_spread(Source(reader, rows, 1), own, terms, np.zeros(len(own.x), bool))
    if spread is None or not spread.y_squares.all():
        return None
    norms, Xy = spread.norms, (own.centred() if reader.fit_intercept else own).xy
    if norms.max() > _MAX_LENGTH_RATIO * norms[norms > 0].min():
        return None
    shift = own.x * (reader.fit_intercept / own.total**0.5)
    removed = None if left_out is None else np.ascontiguousarray(left_out.xx)
    gram = GramMatrix(np.ascontiguousarray(total.xx), norms, ROUNDING64, math.inf, removed, shift)
    order = solve_from_gram(gram, Xy, size, np.sqrt(spread.y_squares), 0.0, 1).supports
    if len(order) < size:
        return None
    places, lengths = (order[:, None], order), norms[order, None]
    block = total.xx[places] - (0 if removed is None else removed[places])
    block -= np.outer(shift[order], shift[order])
    triangle, has_failed = lapack.dpotrf(block / lengths / lengths.T)
    if has_failed or not is_well_conditioned(triangle):
        return None
    inverse, (x_mean, y_mean, _) = lapack.dtrtri(triangle)[0] / lengths, spread.centre
    z = inverse.T @ Xy[order]
    rest = np.sqrt(np.maximum(spread.y_squares - np.square(z).sum(axis=0), 0))
    last = Model([0], order, inverse @ z, x_mean[order], y_mean, rest)
    return NestedPath(last, np.arange(size + 1), triangle, norms[order], z)
