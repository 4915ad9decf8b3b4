"""OMP by the caller's lengths, from AᵀA and AᵀY alone."""

import sys
from typing import Any

import numpy as np

from .._dictionary import inverse_norms
from .._kernels import GramMatrix, Plan, Sources, engine_for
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
_ROUNDING32, ROUNDING64 = 4 * 2.0**-23, 32 * 2.0**-52
_TASK_SIZE, _BLOCK_SIZE = 512, 16
# Some columns of AᵀY, and the norms of those targets if they are known.
_Task = tuple[Array, Array | None]


def solve_from_gram(
    gram: GramMatrix, Xy: Array, bound: int, y_norms: Array | None, atol: float, n_jobs: int | None
) -> Outcomes:
    """`Xy` has a target a column.

    With `y_norms`, a solve also stops at the first step that meets `atol`. Without them the
    residual norms are given as zero.
    """
    (n_columns, n_targets), job = Xy.shape, _GramJob(gram, bound, atol)
    size = block_length(_TASK_SIZE, 8 * n_columns + 32 * bound)
    parts = (slice(first, first + size) for first in range(0, n_targets, size))
    tasks = [(Xy[:, part], None if y_norms is None else y_norms[part]) for part in parts]
    collector = Collector(n_targets, _FLOAT64)
    run_tasks(job, tasks, collector.add, n_jobs)
    return collector.whole


class _GramJob(Job[_Task, Outcomes]):
    uses_blas = False

    def __init__(self, gram: GramMatrix, bound: int, atol: float) -> None:
        self.gram, self.scales = gram, inverse_norms(gram.norms, _FLOAT64)[:, None]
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
        targets = np.empty((n_columns + 1, n_targets))
        with np.errstate(all="ignore"):
            np.multiply(Xy, self.scales, targets[:-1])
        targets[-1] = -1 if y_norms is None else y_norms
        sources = Sources(_ENGINE.Dictionary(len(targets), self.gram.norms, ()), cancellation())
        coder = _ENGINE.GivenGramCoder(self.plan, sources, self.gram)
        batch = _ENGINE.Batch(coder, min(n_targets, _BLOCK_SIZE))
        arrays = batch.solve(targets, np.full(n_targets, -1, np.intp))
        if arrays is None:
            check_finite(Xy, "Xy")
            raise ValueError("Xy is too large for the Gram matrix; rescale y")
        return Outcomes(*arrays)


def check_products(gram: Array, Xy: Array) -> GramMatrix:
    """A caller's, in float32 or float64. `gram` is square and in C order.

    The solve finds further flaws, among the columns that it takes.
    """
    rounding = _ROUNDING32 if np.float32 in (gram.dtype, Xy.dtype) else ROUNDING64
    squares = gram.diagonal().astype(float)
    check_finite(squares, "the Gram matrix")
    # A constant column is left with this much, if the means were taken off after the products.
    # That may have been in float32, whatever the dtype is now.
    noise = _ROUNDING32 * max(squares.max(), 0.0)
    if squares.min() < -noise:
        j = int(squares.argmin())
        raise _not_semidefinite(f"entry {j} of its diagonal is {squares[j]:g}")
    norms, faint = np.sqrt(np.maximum(squares, 0)), noise**0.5
    limits = np.maximum(norms, faint)
    if (i := _ENGINE.find_flawed_row(gram, limits)) >= 0:
        raise _describe_flaw(gram, i, limits[i] * limits)
    if not norms.all():
        _check_zero_columns(np.flatnonzero(norms == 0), Xy)
    return GramMatrix(gram, norms, rounding, faint)


def _check_zero_columns(zeros: Array, Xy: Array) -> None:
    largest = np.maximum(Xy.max(axis=0), -Xy.min(axis=0))
    for j in zeros:
        if (np.abs(Xy[j]) > _ENGINE.GRAM_MISMATCH * largest).any():
            raise ValueError(
                f"Xy does not match the Gram matrix: column {j} is zero there, but its product "
                "with y is not"
            )


def _describe_flaw(gram: Array, i: int, limits: Array) -> ValueError:
    row, column = gram[i].astype(float), gram[:, i].astype(float)
    check_finite(np.array([row, column]), "the Gram matrix")
    excess: Any = np.abs(row - column) - _ENGINE.GRAM_MISMATCH * np.maximum(limits, np.abs(row))
    if excess.max() > 0:
        j = int(excess.argmax())
        return ValueError(
            f"the Gram matrix is not symmetric: it has {row[j]:g} and {column[j]:g} for columns "
            f"{j} and {i}; it must be X.T @ X, and not X"
        )
    j = int(np.argmax(np.abs(row) - limits))
    return _not_semidefinite(f"columns {j} and {i} have a product above that of their lengths")


def _not_semidefinite(sign: str) -> ValueError:
    return ValueError(
        f"the Gram matrix is not positive semidefinite: {sign}. It must be X.T @ X; if its entries "
        "were rounded or estimated, add a small multiple of the identity"
    )
