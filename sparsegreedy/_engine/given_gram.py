"""OMP by the caller's lengths, from AᵀA and AᵀY alone."""

import sys
from typing import Any

import numpy as np

from .._dictionary import inverse_norms
from .._kernels import Plan, Sources, engine_for
from .._problem import Outcomes
from .._runtime.config import block_length
from .._runtime.parallel import Job, run_tasks
from .._runtime.threads import cancellation
from .._runtime.validation import Array, check_finite
from .batch import Collector
from .plan import USUAL_SIZE

_FLOAT64 = np.dtype(float)
_ENGINE = engine_for(_FLOAT64)
# The relative error that is allowed for in the caller's products: the kernels' own SLACK.
_ROUNDING32, _ROUNDING64 = 4 * 2.0**-23, 32 * 2.0**-52
_TASK_SIZE, _BLOCK_SIZE = 256, 16
# Some columns of AᵀY, and the norms of those targets if they are known.
_Task = tuple[Array, Array | None]


def solve_from_gram(
    gram: Array, Xy: Array, bound: int, y_norms: Array | None, atol: float, n_jobs: int | None
) -> Outcomes:
    """`gram` is square and in C order. It and `Xy`, a target a column, are float32 or float64.

    With `y_norms`, a solve also stops at the first step that meets `atol`. Without them the
    residual norms are given as zero.
    """
    (n_columns, n_targets), is_single = Xy.shape, np.float32 in (gram.dtype, Xy.dtype)
    job = _GramJob(gram, bound, atol, _ROUNDING32 if is_single else _ROUNDING64)
    size = block_length(_TASK_SIZE, 8 * n_columns + 32 * bound)
    parts = (slice(first, first + size) for first in range(0, n_targets, size))
    tasks = [(Xy[:, part], None if y_norms is None else y_norms[part]) for part in parts]
    collector = Collector(n_targets, _FLOAT64)
    run_tasks(job, tasks, collector.add, n_jobs)
    return collector.whole


class _GramJob(Job[_Task, Outcomes]):
    uses_blas = False

    def __init__(self, gram: Array, bound: int, atol: float, rounding: float) -> None:
        self.gram, self.rounding = gram, rounding
        self.norms, self.faint = _check_gram(gram, rounding)
        self.plan = Plan(
            ols_rule=False,
            by_length=True,
            n_select=1,
            max_rounds=sys.maxsize,
            max_size=bound,
            bound=bound,
            by_magnitude=False,
            rtol=0.0,
            atol=atol,
            max_drop_rtol=0.0,
            forced=(),
            n_protected=0,
            capacity=min(bound, USUAL_SIZE),
        )

    def run(self, task: _Task) -> Outcomes:
        Xy, y_norms = task
        n_columns, n_targets = Xy.shape
        self._check_zero_columns(Xy)
        targets = np.empty((n_columns + 1, n_targets))
        with np.errstate(all="ignore"):
            np.multiply(Xy, inverse_norms(self.norms, _FLOAT64)[:, None], targets[:-1])
        targets[-1] = -1 if y_norms is None else y_norms
        sources = Sources(_ENGINE.Dictionary(len(targets), self.norms, ()), cancellation())
        coder = _ENGINE.GivenGramCoder(self.plan, sources, self.gram, self.rounding, self.faint)
        batch = _ENGINE.Batch(coder, min(n_targets, _BLOCK_SIZE))
        arrays = batch.solve(targets, np.full(n_targets, -1, np.intp))
        if arrays is None:
            check_finite(Xy, "Xy")
            raise ValueError("Xy is too large for the Gram matrix; rescale y")
        return Outcomes(*arrays)

    def _check_zero_columns(self, Xy: Array) -> None:
        if self.norms.all():
            return
        zeros, sizes = np.flatnonzero(self.norms == 0), np.abs(Xy)
        is_wrong = (sizes[zeros] > _ENGINE.GRAM_MISMATCH * sizes.max(axis=0)).any(axis=1)
        if is_wrong.any():
            raise ValueError(
                f"Xy does not match the Gram matrix: column {zeros[is_wrong][0]} is zero there, "
                "but its product with y is not"
            )


def _check_gram(gram: Array, rounding: float) -> tuple[Array, float]:
    """The norms of the columns, and the norm below which one may be all rounding.

    That is so of a constant column, if the means were taken off after the products.
    """
    squares = gram.diagonal().astype(float)
    check_finite(squares, "the Gram matrix")
    noise = rounding * max(squares.max(), 0.0)
    if squares.min() < -noise:
        j = int(squares.argmin())
        raise _not_semidefinite(f"entry {j} of its diagonal is {squares[j]:g}")
    norms, faint = np.sqrt(np.maximum(squares, 0)), noise**0.5
    limits = np.maximum(norms, faint)
    if (i := _ENGINE.find_flawed_row(gram, limits)) >= 0:
        raise _describe_flaw(gram, i, limits[i] * limits)
    return norms, faint


def _describe_flaw(gram: Array, i: int, limits: Array) -> ValueError:
    row, column = gram[i].astype(float), gram[:, i].astype(float)
    check_finite(np.array([row, column]), "the Gram matrix")
    excess: Any = np.abs(row - column) - _ENGINE.GRAM_MISMATCH * limits
    if excess.max() > 0:
        j = int(excess.argmax())
        return ValueError(
            f"the Gram matrix is not symmetric: it has {row[j]:g} and {column[j]:g} for columns "
            f"{j} and {i}; it must be X.T @ X, and not X"
        )
    j = int(np.argmax(np.abs(row) - limits))
    return _not_semidefinite(f"columns {j} and {i} have a product above that of their lengths")


def _not_semidefinite(sign: str) -> ValueError:
    return ValueError(f"the Gram matrix is not positive semidefinite: {sign}")
