"""The matrix of one model's terms, and its products."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.config import working_bytes
from ..._runtime.validation import Array, rounding_level
from ..coded import LARGE_BYTES, TooManyLevels
from ..dependence import find_independent, offset_noise, triangle_of
from .columns import EXTREME, Columns
from .hessian import Gram, Hessian

# What is left of a dependent term, as a share of its length, if that is found from a Gram matrix.
_GRAM_NOISE = 3e-7
# A loss holds about this many arrays of the size of the linear predictor.
_SCAN_WIDTH = 4
# Wide categories beside the widest need about so many arrays of their products with all levels.
_N_SQUARE_ARRAYS = 6


class TermMatrix:
    """Z, whose columns are the ones, the `dense` terms, and then the levels of wide categories.

    The last of those categories has the most levels, which are `n_absorbed`.
    """

    def __init__(self, columns: Columns, terms: Array) -> None:
        is_wide, self.columns = columns.is_wide[terms], columns
        self.dense, wide, self.n_absorbed = terms[~is_wide], terms[is_wide], 0
        self.levels: Any = None  # their indicators, with a row for each
        if wide.size and columns.coded is not None:
            owners = columns.coded.owners[wide]
            is_widest = owners == np.bincount(owners).argmax()
            wide, self.n_absorbed = np.r_[wide[~is_widest], wide[is_widest]], int(is_widest.sum())
            self.levels = columns.read_sparse(wide)
            n_bytes = _N_SQUARE_ARRAYS * 8 * len(wide) * (len(wide) - self.n_absorbed)
            if n_bytes > max(working_bytes(), LARGE_BYTES):
                raise TooManyLevels(int(np.bincount(owners[~is_widest]).argmax()), n_bytes)
        self.terms, self.n_dense = (
            np.concatenate([self.dense, wide]),
            columns.n_lead + len(self.dense),
        )
        self.width = columns.n_lead + len(terms)

    def hold(self) -> Array:
        """Make ready for `slab`. Returns the row that it gives the ones and each dense term."""
        kept = self.columns.kept(self.dense)
        return np.arange(self.n_dense) if kept is None else kept[1]

    def slab(self, rows: slice) -> Array:
        """Of the ones and the dense terms, in the order that `hold` gave. It is not a copy."""
        if (kept := self.columns.kept(self.dense)) is not None:
            return kept[0][:, rows]
        block = self.columns.read(self.dense, rows)
        return np.vstack([np.ones((self.columns.n_lead, block.shape[1])), block])

    def add_up(self, function: Any, width: int = 0, combine: Any = None) -> Any:
        """As `Columns.add_up`, for a `function` that calls `slab`."""
        return self.columns.add_up(function, width + self.n_dense + 1, combine)

    def scan(self, coef: Array, function: Callable[[Array, slice], Array]) -> Array:
        """``function(coef @ Z.T) @ Z``, for a `function` that takes some rows at a time."""
        slots, levels = self.hold(), self.levels
        dense = coef.take(slots.argsort(), 1)
        wide: Any = None if levels is None else coef[:, self.n_dense :] @ levels

        def run(rows: slice) -> tuple[Array]:
            slab = self.slab(rows)
            if levels is None:
                return (function(dense @ slab, rows) @ slab.T,)
            wide[:, rows] = function(dense @ slab + wide[:, rows], rows)
            return (wide[:, rows] @ slab.T,)

        # Each entry is used twice and never written, so blocks may be longer.
        sums = self.columns.add_up(run, _SCAN_WIDTH * len(coef) + self.n_dense // 4)[0].take(
            slots, 1
        )
        return sums if levels is None else np.hstack([sums, (levels @ wide.T).T])

    def multiply(self, coef: Array) -> Array:
        """``coef @ Z.T``"""
        product = np.empty((len(coef), self.columns.n_rows))

        def keep(values: Array, rows: slice) -> Array:
            product[:, rows] = values
            return values

        self.scan(coef, keep)
        return product

    def correlate(self, values: Array) -> Array:
        """``values @ Z``"""
        slots = self.hold()
        product = self.add_up(lambda rows: (values[:, rows] @ self.slab(rows).T,))[0][:, slots]
        return product if self.levels is None else np.hstack([product, (self.levels @ values.T).T])

    def gram(self, weights: Array, basis: Array | None = None) -> Gram:
        """Zᵀ W Z for each row of `weights`, or that of ``Z @ basis``."""
        n_dense, n_wide, count = self.n_dense, self.width - self.n_dense, len(weights)
        slots = self.hold()

        def sums(rows: slice) -> tuple[Array]:
            block = self.slab(rows) if basis is None else basis.T @ self.slab(rows)[slots]
            if count == 1:
                block = block * np.sqrt(weights[0, rows])
                return (np.dot(block, block.T)[None],)  # which, unlike @, lets other threads run
            left = (weights[:, None, rows] * block).reshape(-1, block.shape[1])
            return ((left @ block.T).reshape(count, n_dense, n_dense),)

        (dense,) = self.add_up(sums, (count - 1) * n_dense)
        dense = dense.take(slots, 1).take(slots, 2) if basis is None else dense
        if self.levels is None:
            return Gram.dense(dense)
        n_other = n_wide - self.n_absorbed
        lower, by_rows = np.empty((count, n_wide, n_dense + n_other)), self.levels.tocsc()
        for own, part in zip(weights, lower, strict=True):
            weighted = by_rows @ sparse.diags_array(own)
            part[:, :n_dense] = self.cross(weighted)
            part[:, n_dense:] = (weighted @ self.levels[:n_other].T).toarray()
        upper = np.concatenate([dense, lower[:, :n_other, :n_dense].swapaxes(1, 2)], axis=2)
        core = np.concatenate([upper, lower[:, :n_other]], axis=1)
        return Gram(core, lower[:, n_other:], (self.levels @ weights.T).T[:, n_other:])

    def cross(self, left: Any) -> Array:
        """A sparse matrix of CSC format, times the ones and the dense terms."""
        slots = self.hold()
        return self.add_up(lambda rows: (left[:, rows] @ self.slab(rows).T,))[0][:, slots]

    def independent(self, weights: Array) -> tuple[Array, Array | None]:
        """The terms that do not depend on those before them, or on the absorbed ones.

        Also returns a basis in which those are orthonormal, unless there are wide categories.
        """
        columns, lead = self.columns, self.columns.n_lead
        size = self.width - self.n_absorbed
        if self.levels is None:
            slots, limits = self.hold(), EXTREME * np.r_[np.ones(lead), columns.typical[self.dense]]

            def factor(rows: slice) -> Array:
                # Terms that have a huge code in the same row would otherwise look parallel.
                block = self.slab(rows)[slots]
                sizes = (np.abs(block) / limits[:, None]).max(axis=0, initial=1)
                return triangle_of((block * (np.sqrt(weights[rows]) / sizes)).T)

            triangle = self.add_up(factor, 0, lambda a, b: triangle_of(np.vstack([a, b])))
            triangle = np.vstack([triangle, np.zeros((size - len(triangle), size))])
            norms = np.maximum(np.linalg.norm(triangle, axis=0), 1e-150)
            unit = triangle / norms
        else:
            gram = self.gram(weights[None])
            norms = np.sqrt(np.maximum(gram.core[0].diagonal(), 1e-300))
            values, vectors = np.linalg.eigh(Hessian.reduce(gram)[1][0] / norms / norms[:, None])
            unit = triangle_of(np.sqrt(np.maximum(values, 0))[:, None] * vectors.T)
        terms = self.terms[: size - lead]
        offsets = np.r_[np.zeros(lead), columns.shift[terms] / columns.scale[terms]]
        noise = offset_noise(offsets, weights.sum(), columns.dtype) / norms
        noise += max(rounding_level(columns.dtype) / 4, _GRAM_NOISE * (self.levels is not None))
        kept = find_independent(unit, noise)
        terms = np.r_[terms[kept[lead:] - lead], self.terms[size - lead :]]
        if self.levels is not None:
            return terms, None
        return terms, np.linalg.inv(triangle_of(triangle[:, kept]))
