"""The local search of `Swap`: exchanges and restarts on a pool of promising columns.

The kernel works on the pool's Gram matrix and only proposes. A QR factorisation decides, and
a pass over all the columns renews the pool, so the end is a local optimum among them all.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..._runtime.threads import (
    cancellation,
    check_cancelled,
    count_threads,
    for_each,
    interruptibly,
)
from ..._runtime.validation import Array, rounding_level
from .exchanges import Exchanges

# A start costs about k² operations for each column of the pool. A restart makes as many
# starts as this pays for, from one to _MAX_STARTS.
_RESTART_WORK = 2**25
_MAX_STARTS = 10
# Up to this many columns are all in the pool, since renewing it would cost more than it saves.
_WHOLE_POOL = 1024
# Threads share a pass over A in blocks of columns, if each gets this much of it.
_BLOCK_WIDTH, _THREAD_BYTES = 640, 2**22


class Fit(NamedTuple):
    """Least squares on a support, in float64: ``A[:, support] = basis @ inv(inverse)``."""

    support: Array
    basis: Array
    inverse: Array
    coef: Array
    residual: Array
    norm: float


class Pool(NamedTuple):
    columns: Array  # sorted indices into the whole of A
    A: Array
    gram: Array


class ExchangeSearch:
    """`A` has unit columns and `y` unit length. A residual norm of `tol` ends the search.

    The pool is chosen on `rounded`, which is `A` or a copy of it in single precision.
    """

    def __init__(self, A: Array, rounded: Array, y: Array, tol: float) -> None:
        self.A, self.rounded, self.y, self.tol = A, rounded, y.astype(float), tol
        self.noise, self.n_improvements = rounding_level(A.dtype) / 4, 0
        self.n_threads = count_threads(rounded.nbytes // _THREAD_BYTES)
        self.latest: tuple[Pool, Fit, Exchanges] | None = None

    def run(self, starts: Sequence[Array], n_restarts: int, seed: int | None) -> Array:
        """The best support found. The `starts` are of one size, below the number of columns."""
        fits = [fit for fit in map(self._fit, starts) if fit is not None]
        if not fits or min(fit.norm for fit in fits) <= self.tol:
            return min(fits, key=lambda fit: fit.norm).support if fits else starts[0]
        pool, size = self._pool(fits), len(starts[0])
        best = self._descend(pool, fits[0])
        for fit in fits[1:]:
            best = self._better(best, self._descend(pool, fit))
        per_restart = _RESTART_WORK // (size**2 * len(pool.columns))
        n_starts = n_restarts * min(max(per_restart, 1), _MAX_STARTS)
        # The search gives up when this many starts in a row have failed: sooner in a pool,
        # which has fewer local optima to find.
        is_whole = len(pool.columns) == self.A.shape[1]
        patience = n_left = min(n_starts, (5 if is_whole else 2) * n_restarts)
        rng = np.random.default_rng(seed)
        while best.norm > self.tol:
            count, before = min(n_starts, n_left, 1000), best
            best = self._restart(pool, best, rng.random((count, size + 2)))
            is_stale = not is_whole and all(best is not fit for fit in fits)
            if is_stale and best.norm > self.tol:
                fits = [best]
                pool = self._pool(fits)
                best = self._descend(pool, best)
            if best is before and not count:
                break
            n_starts, n_left = n_starts - count, n_left - count if best is before else patience
        return best.support

    def _descend(self, pool: Pool, fit: Fit) -> Fit:
        """Make the best exchange within the pool, until none helps."""
        while fit.norm > self.tol:
            exchanges = self._exchanges(pool, fit)
            # Where rounding has led a long descent astray, its first step may still be good.
            for once in (False, True):
                if (places := exchanges.descend(once)) is None:
                    return fit
                if (found := self._better(fit, self._fit(pool.columns[places]))) is not fit:
                    break
            else:
                return fit
            fit = found
            self.n_improvements += 1
        return fit

    def _restart(self, pool: Pool, best: Fit, draws: Array) -> Fit:
        """Descend from a random start near the best fit so far, for each row of `draws`."""
        while len(draws) and best.norm > self.tol:
            places, n_used = self._exchanges(pool, best).restart(draws)
            draws = draws[n_used:]
            found = None if places is None else self._fit(pool.columns[places])
            if self._better(best, found) is not best:
                assert found is not None
                best = self._descend(pool, found)
                self.n_improvements += 1
        return best

    def _better(self, fit: Fit, other: Fit | None) -> Fit:
        return other if other is not None and other.norm < fit.norm - self.noise else fit

    def _fit(self, support: Array) -> Fit | None:
        """None if the columns are dependent."""
        check_cancelled()
        columns = self.A[:, support].astype(float, copy=False)
        packed, reflectors = lapack.dgeqrf(columns, lwork=64 * len(support))[:2]
        inverse, is_singular = lapack.dtrtri(np.triu(packed[: len(support)]))
        if is_singular or not np.abs(inverse).max() * self.noise < 1:
            return None
        basis = lapack.dorgqr(packed, reflectors, lwork=64 * len(support))[0]
        z = self.y @ basis
        residual = self.y - basis @ z
        return Fit(support, basis, inverse, inverse @ z, residual, float(linalg.norm(residual)))

    def _exchanges(self, pool: Pool, fit: Fit) -> Exchanges:
        if self.latest is None or self.latest[0] is not pool or self.latest[1] is not fit:
            self.latest = pool, fit, self._tabulate(pool, fit)
        return self.latest[2]

    def _tabulate(self, pool: Pool, fit: Fit) -> Exchanges:
        (size, width), overlaps = (len(fit.support), len(pool.columns)), fit.basis.T @ pool.A
        table = np.zeros((size + 2, width + 1 + size))
        table[:size, :width], table[:size, width] = fit.inverse @ overlaps, fit.coef
        table[:size, width + 1 :] = fit.inverse @ fit.inverse.T
        table[size, :width], table[size, width] = fit.residual @ pool.A, fit.norm**2
        table[size + 1, :width] = _distances(overlaps, pool.gram.diagonal())
        places, min_gain = np.searchsorted(pool.columns, fit.support), 2 * self.noise * fit.norm
        min_d = max(self.noise**2, rounding_level(table.dtype) / 2)
        return Exchanges(pool.gram, table, places, min_d, min_gain, cancellation())

    def _pool(self, fits: Sequence[Fit]) -> Pool:
        size, n_columns = len(fits[0].support), self.A.shape[1]
        count = max(192, min(8 * size, 2048))
        if n_columns <= max(2 * count, _WHOLE_POOL):
            columns, A = np.arange(n_columns), self.A
        else:
            vectors = np.hstack([np.c_[fit.basis, fit.residual / fit.norm] for fit in fits])
            products = np.split(self._correlate(vectors), len(fits))
            parts = [_promising(*pair, count) for pair in zip(fits, products, strict=True)]
            columns = np.unique(np.concatenate(parts))
            A = self.A[:, columns]
        A = A.astype(float, copy=False)
        multiply = partial(np.matmul, A.T, A, order="C")
        is_long = A.size * len(columns) > 2**32
        return Pool(columns, A, interruptibly(multiply) if is_long else multiply())

    def _correlate(self, vectors: Array) -> Array:
        """vectorsᵀ A, in blocks that do not depend on the number of threads."""
        rounded, rows = self.rounded, vectors.T.astype(self.rounded.dtype)
        products = np.empty((len(rows), rounded.shape[1]), rounded.dtype)

        def fill(first: int) -> None:
            block = slice(first, first + _BLOCK_WIDTH)
            np.matmul(rows, rounded[:, block], out=products[:, block])

        for_each(fill, range(0, rounded.shape[1], _BLOCK_WIDTH), self.n_threads)
        return products


def _distances(overlaps: Array, squares: Array | float) -> Array:
    """d_j = ‖P⊥ a_j‖², no less than its own rounding error."""
    d = squares - np.einsum("ij,ij->j", overlaps, overlaps)
    return np.maximum(d, 0) + rounding_level(overlaps.dtype) / 4


def _gains(fit: Fit, products: Array) -> Array:
    """The fall in ‖r‖², relative to it, if column j is added after member i has left.

    `products` is ``[basis, r / ‖r‖]ᵀ A``.
    """
    # Without member i the span loses one unit direction u_i. That adds zeta_i u_i to r,
    # so c_j gains zeta_i V_ij and d_j gains V_ij², with V_ij = u_i·a_j.
    overlaps, c = products[:-1], products[-1]
    duals = fit.inverse / np.linalg.norm(fit.inverse, axis=1, keepdims=True)
    V = duals.astype(c.dtype) @ overlaps
    gains = _zeta(fit).astype(c.dtype) * V
    gains += c
    gains *= gains
    V *= V
    V += _distances(overlaps, 1.0)
    gains /= V
    return gains


def _zeta(fit: Fit) -> Array:
    return (fit.coef / np.linalg.norm(fit.inverse, axis=1) / fit.norm)[:, None]


def _promising(fit: Fit, products: Array, count: int) -> Array:
    """The members, the best stand-ins for each, and the columns with the best exchanges."""
    gains = _gains(fit, products)
    gains[:, fit.support] = -np.inf
    n_each = max(1, count // (2 * len(gains)))
    stand_ins = np.argpartition(gains, -n_each)[:, -n_each:]
    gains -= _zeta(fit).astype(gains.dtype) ** 2
    scores = gains.max(axis=0)
    scores[stand_ins] = np.inf
    return np.r_[fit.support, np.argpartition(scores, -count)[-count:]]
