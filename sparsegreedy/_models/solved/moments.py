"""Sums of products over the rows of a dense X, which is read in blocks and never copied."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._engine.routes.regression import LEAST_BLOCK_ROWS, MAX_PARTS
from ..._kernels import engine_for
from ..._runtime.config import block_length
from ..._runtime.threads import check_cancelled, for_each
from ..._runtime.validation import Array
from ..data import Data, Rows, as_index
from .design import Centre

# A block stays in cache from one product to the next, and a task has several blocks.
_BLOCK_BYTES, _MIN_TASK_BYTES = 2**20, 2**22
_N_SHIFT_ROWS = 256
# With more features the multiplications outweigh the copy, and BLAS is as fast as the kernel.
_MAX_KERNEL_FEATURES, _KERNEL_ENTRIES = 256, 2**18
_KERNELS = engine_for(np.dtype(float))


class Moments(NamedTuple):
    """Weighted sums of the rows x and y, each less a shift, and of their products."""

    total: Any  # Σ 1
    x: Array  # Σ x
    y: Array  # Σ y
    xx: Array  # Σ x xᵀ
    xy: Array  # Σ x yᵀ
    yy: Array  # Σ y², for each target on its own

    @classmethod
    def sum(cls, parts: Sequence["Moments"]) -> "Moments":
        with np.errstate(all="ignore"):
            return cls(*map(_add_up, zip(*parts, strict=True)))

    def less(self, part: "Moments") -> "Moments":
        return Moments(*map(np.subtract, self, part))

    def diagonal(self) -> "Moments":
        """With only the diagonal of Σ x xᵀ, as a vector."""
        return self._replace(xx=self.xx.diagonal())

    def centred(self) -> "Moments":
        """The products about the means. The sums stay as they are."""
        x_mean, y_mean = self.x / self.total, self.y / self.total
        xx = np.outer(-x_mean, self.x) if self.xx.ndim == 2 else -x_mean * self.x
        xx += self.xx  # in place, since new memory costs more than the arithmetic
        return self._replace(
            xx=xx, xy=self.xy - np.outer(x_mean, self.y), yy=self.yy - y_mean * self.y
        )


class Residuals(NamedTuple):
    """The columns ``Y[:, targets] - X @ coef``, about `centre`. Target -1 stands for zero."""

    targets: Array
    coef: Array
    centre: Centre


class Reader:
    """Takes moments about a shift close to the mean, so that centring cancels few digits.

    NaN, infinity and overflow pass silently into the sums, where the caller finds them.
    """

    def __init__(self, data: Data, fit_intercept: bool) -> None:
        self.data, self.fit_intercept = data, fit_intercept
        X, Y, weights = data[:3]
        self.x_shift, self.y_shift = np.zeros(X.shape[1]), np.zeros(Y.shape[1])
        if fit_intercept:
            rows = np.linspace(0, len(Y) - 1, _N_SHIFT_ROWS).astype(np.intp)
            if weights is not None:
                rows = _spread_by_weight(weights)
            with np.errstate(all="ignore"):
                mean, self.y_shift = _mean(X[rows]), _mean(Y[rows])
                # Columns that lie around zero are read where they are.
                if not (np.abs(mean) <= 2 * X[rows].std(axis=0, dtype=float)).all():
                    self.x_shift = mean

    def centre(self, moments: Moments) -> Centre:
        share = self.fit_intercept / moments.total
        x_mean, y_mean = self.x_shift + share * moments.x, self.y_shift + share * moments.y
        return Centre(x_mean, y_mean, float(moments.total))

    def moments(self, parts: Sequence[Rows], n_threads: int) -> list[Moments]:
        """The moments of each part. They do not depend on the number of threads."""
        return self._read(parts, None, n_threads)

    def correlate(self, rows: Rows, residuals: Residuals, n_threads: int) -> tuple[Array, Array]:
        """Xᵀ r and ‖r‖² for each of the residuals r."""
        moments = self._read([rows], residuals, n_threads)[0]
        moments = moments.centred() if self.fit_intercept else moments
        return moments.xy, moments.yy

    def _read(
        self, parts: Sequence[Rows], residuals: Residuals | None, n_threads: int
    ) -> list[Moments]:
        tasks = [(i, piece) for i, rows in enumerate(parts) for piece in self._cut(rows)]
        sums: list[Any] = [None] * len(tasks)

        def run(position: int) -> None:
            with np.errstate(all="ignore"):
                sums[position] = self._sum(tasks[position][1], residuals)

        for_each(run, range(len(tasks)), min(n_threads, len(tasks)))
        pieces: list[list[Moments]] = [[] for _ in parts]
        for (i, _), piece in zip(tasks, sums, strict=True):
            pieces[i].append(piece)
        return [Moments.sum(part) for part in pieces]

    def _cut(self, rows: Rows) -> list[Rows]:
        n_rows, n_features = self.data.X.shape
        # A task's sums take at most half the memory of its rows.
        size = max(n_rows // MAX_PARTS, _MIN_TASK_BYTES // (8 * n_features), 2 * n_features)
        edges = np.linspace(0, len(rows), max(1, round(len(rows) / size)) + 1).astype(int)
        return [rows[edges[i] : edges[i + 1]] for i in range(len(edges) - 1)]

    def _sum(self, rows: Rows, residuals: Residuals | None) -> Moments:
        """With `residuals`, they take the place of the targets, and Σ x xᵀ is a zero vector."""
        n_features = len(self.x_shift)
        if residuals is None and self._uses_kernel:
            return self._sum_in_kernel(rows)
        n_targets = len(self.y_shift if residuals is None else residuals.targets)
        total, x, y, yy = 0.0, np.zeros(n_features), np.zeros(n_targets), np.zeros(n_targets)
        xx, xy = np.zeros(n_features), np.zeros((n_features, n_targets))
        if residuals is not None:
            targets, coef, (x_mean, y_mean, _) = residuals
            has_target = targets >= 0
            offsets = has_target * (y_mean - self.y_shift)[targets] - (x_mean - self.x_shift) @ coef
        for roots, X, Y in self._blocks(rows):
            # np.dot lets other threads run even for a small result, but copies a strided block.
            dot: Any = np.dot if X.flags.forc else np.matmul
            if residuals is None:
                xx = np.add(xx, dot(X.T, X), out=xx) if xx.ndim == 2 else dot(X.T, X)
            else:
                Y = has_target * Y[:, targets] - X @ coef - roots[:, None] * offsets
            total += roots @ roots
            x += dot(roots, X)
            y += roots @ Y
            xy += dot(X.T, Y)
            yy += np.einsum("ij,ij->j", Y, Y)
        return Moments(total, x, y, xx, xy, yy)

    def _sum_in_kernel(self, rows: Rows) -> Moments:
        """For one target. It spares the copy of each block."""
        X, Y, weights = self.data[:3]
        n_features = X.shape[1]
        gram = np.zeros((n_features + 2,) * 2)
        size = max(block_length(_KERNEL_ENTRIES, 8) // (len(gram) + 2), LEAST_BLOCK_ROWS)
        for start in range(0, len(rows), size):
            check_cancelled()
            block = X[index := as_index(rows[start : start + size])]
            roots = np.ones(len(block)) if weights is None else np.sqrt(weights[index])
            others = np.array([roots, roots * (Y[index, 0] - self.y_shift)]).T
            gram += _KERNELS.weighted_gram(block, self.x_shift, roots, others)
        xx, ones, y = gram[:n_features, :n_features], gram[-2], gram[-1]
        return Moments(ones[-2], ones[:n_features], ones[-1:], xx, y[:n_features, None], y[-1:])

    @property
    def _uses_kernel(self) -> bool:
        X = self.data.X
        is_narrow = X.shape[1] <= _MAX_KERNEL_FEATURES and len(self.y_shift) == 1
        return self._copies and is_narrow and X.flags.aligned and _KERNELS.has_fast_gram()

    @property
    def _copies(self) -> bool:
        """Whether BLAS cannot take the rows as they are."""
        X, _, weights = self.data[:3]
        is_ready = X.dtype == float and X.flags.forc and X.flags.aligned
        return weights is not None or bool(self.x_shift.any()) or not is_ready

    def _blocks(self, rows: Rows) -> Iterator[tuple[Array, Array, Array]]:
        """The roots of the weights, and the shifted rows times them, in float64."""
        X, Y, weights = self.data[:3]
        size = min(max(_BLOCK_BYTES // (8 * X.shape[1]), LEAST_BLOCK_ROWS), len(rows))
        copies = self._copies
        buffer = np.empty((size * copies, X.shape[1]), order="F" if X.flags.fortran else "C")
        ones = np.ones(size)
        for start in range(0, len(rows), size):
            check_cancelled()
            index = as_index(rows[start : start + size])
            block, targets = X[index], Y[index] - self.y_shift
            roots = ones[: len(block)] if weights is None else np.sqrt(weights[index])
            if copies:
                block = np.subtract(block, self.x_shift, out=buffer[: len(block)])
            if weights is not None:
                block *= roots[:, None]
                targets *= roots[:, None]
            yield roots, block, targets


def _add_up(terms: Sequence[Any]) -> Any:
    total = terms[0] + terms[1] if len(terms) > 1 else terms[0]
    for term in terms[2:]:
        total += term
    return total


def _spread_by_weight(weights: Array) -> Array:
    """Rows at even steps of the running total of the weights, or the heaviest of some nearby."""
    size = max(len(weights) // _N_SHIFT_ROWS**2 * 16, 1)
    passed = np.cumsum(np.add.reduceat(weights, np.arange(0, len(weights), size)))
    firsts = size * np.searchsorted(passed, np.linspace(0, passed[-1], _N_SHIFT_ROWS + 1)[1:])
    nearby = np.minimum(firsts[:, None] + np.arange(size), len(weights) - 1)
    return firsts + weights[nearby].argmax(axis=1)


def _mean(rows: Array) -> Array:
    """The column means; exact for a constant column."""
    return rows[0] + (rows - rows[0].astype(float)).mean(axis=0)
