"""Forecasts of the deviance after each addition or removal, from the derivatives at one model.

An addition gains about Rao's score statistic, and a removal loses about Wald's. In least squares
both are exact. For several classes, those of each class against the rest are added.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime.config import block_length
from ..._runtime.validation import Array
from ..dependence import triangle_of
from .columns import EXTREME
from .hessian import Gram, Hessian
from .newton import Border, Fit, Newton
from .terms import TermMatrix

# What is left of a term's sum of squares, beside the model's terms, is known to this share of it.
_NOISE = 1e-13
# A direction of a group depends on the model if less than this share of it is left.
_MIN_SHARE = 1e-10
# A gain is taken to be at most this many times its score, which for rare or skewed terms it can be.
_MAX_MARGIN = 3.0
# The best few of those that take so long a step get a wider margin, if they have few coefficients.
_N_DOUBTED, _DOUBTED_MARGIN, _MAX_DOUBTED_COEFS = 8, 10.0, 16
# Extreme values mask a term if they hold all but one part in this many of its sum of squares.
_MASKED = 10.0
# Terms are scored so many at a time, and their products with the model take so many entries.
_CHUNK_TERMS, _CHUNK_ENTRIES = 4096, 2**21
# The products of the best so many are kept, since they give a refit its first Hessian.
_N_BORDERS = 16


class Forecast(NamedTuple):
    """For each group: the deviance that a refit would give, if it entered or left."""

    likely: Array
    least: Array  # the search does not expect less
    n_terms: Array  # the fewest that the model would have
    is_masked: Array


class _Beside(NamedTuple):
    """Some terms beside a model. The first axis of all but `scores` is that of the outputs."""

    scores: Array
    sums: Array  # of the score residuals times each term, made orthogonal to the model
    whitened: Array  # the terms' coordinates in the model
    squares: Array  # their sums of squares, with the penalty
    rest: Array  # what the model leaves of those


def products(
    matrix: TermMatrix, weights: Array, score: Array, terms: Array, clips: bool = False
) -> tuple[Array, Array, Array]:
    """For each of `terms` x: ``score @ x``, Zᵀ W x and xᵀ W x. If it `clips`, x has no extremes."""
    columns, count = matrix.columns, len(weights)
    sums, squares = np.empty((len(score), len(terms))), np.empty((count, len(terms)))
    cross, is_sparse = np.empty((count, matrix.width, len(terms))), columns.is_sparse(terms)
    levels: Any = None if matrix.levels is None else matrix.levels.tocsc()

    def add(places: Array, stored: Any) -> None:
        own, n_left = terms[places], len(score) + count * matrix.n_dense
        read, units = columns.reader(own) if stored is None else (None, np.ones(len(own)))
        limits = (EXTREME * columns.typical[own] * units)[:, None]

        def run(rows: slice) -> tuple[Array, ...]:
            block: Any = read(rows) if read else stored[:, rows]
            values, W = block if read else block.data, weights[:, rows]
            if clips:
                bounds = limits if read else limits[block.indices, 0]
                np.clip(values, -bounds, bounds, out=values)
            left = np.empty((n_left, W.shape[1]))
            left[: len(score)] = score[:, rows]
            np.multiply(
                W[:, None], matrix.slab(rows), left[len(score) :].reshape(count, -1, W.shape[1])
            )
            found = [np.dot(left, block.T) if read else (block @ left.T).T]
            for row in () if levels is None else W:
                wide = levels[:, rows] @ sparse.diags_array(row) @ block.T
                found.append(wide if read else wide.toarray())
            values *= values
            return np.vstack(found), np.dot(W, block.T) if read else (block @ W.T).T

        found, own_squares = columns.add_up(run, (n_left + (len(own) if read else 0)) // 2 + 1)
        sums[:, places], dense, wide = np.split(found / units, [len(score), n_left])
        cross[:, : matrix.n_dense, places] = dense.reshape(count, -1, len(own))[:, slots]
        cross[:, matrix.n_dense :, places] = wide.reshape(count, -1, len(own))
        squares[:, places] = own_squares / units / units

    slots = matrix.hold()
    if not is_sparse.all():
        add(np.flatnonzero(~is_sparse), None)
    if is_sparse.any():
        add(np.flatnonzero(is_sparse), columns.read_sparse(terms[is_sparse]).tocsc(copy=True))
    return sums, cross, squares


class Scorer:
    """Group g has the terms ``members[starts[g]:starts[g + 1]]``, all of them usable.

    If it `screens`, the least deviances are estimates, and otherwise zeros.
    """

    def __init__(self, newton: Newton, members: Array, starts: Array, screens: bool) -> None:
        self.newton, self.members, self.starts, self.screens = newton, members, starts, screens
        self.columns, self.loss, self.sizes = newton.columns, newton.loss, np.diff(starts)
        n_outputs = len(newton.empty.coef)
        self.share = 1 - 1 / n_outputs if self.loss.is_coupled else 1.0  # one class is implied
        self._borders: dict[int, Border] = {}

    def additions(self, fit: Fit, closed: Sequence[int]) -> Forecast:
        """Infinity for the `closed` groups, and those that add nothing."""
        is_open, self._borders = self.sizes > 0, {}
        is_open[list(closed)] = False
        scores, margins = np.zeros((2, len(is_open)))
        n_terms, is_masked = self.sizes.copy(), np.zeros(len(is_open), bool)
        for base, groups in self._chunks(fit, is_open):
            found = self._score(base, groups, base is fit)
            scores[groups], margins[groups], n_terms[groups], is_masked[groups] = found
        self.newton.borders = fit.point, self._borders
        likely = np.where(is_open & (scores > 0), fit.deviance - scores, np.inf)
        best = np.argsort(likely, kind="stable")[:_N_DOUBTED]
        is_small = self.sizes[best] * len(fit.coef) <= _MAX_DOUBTED_COEFS
        margins[best[is_small & (margins[best] == _MAX_MARGIN)]] = _DOUBTED_MARGIN
        least = fit.deviance - margins * scores if self.screens else np.zeros(len(scores))
        return Forecast(likely, least, len(fit.terms) + n_terms, is_masked)

    def removals(self, fit: Fit, owners: Array) -> Forecast:
        """`owners` has the group of each of its terms."""
        lead, count = self.newton.n_lead, len(self.sizes)
        root, coef = self.newton.study(fit).root[:, lead:], fit.coef[:, lead:]
        size, n_terms = root.shape[1], np.bincount(owners, minlength=count)
        singles = (np.square(coef[:, :size]) / np.square(root).sum(axis=2)).sum(axis=0)
        losses = np.bincount(owners[:size], singles, count).astype(float)
        losses[owners[size:]] = 0  # the absorbed category is simply refitted
        for group in np.setdiff1d(np.flatnonzero(n_terms > 1), owners[size:]):
            places = np.flatnonzero(owners == group)
            losses[group] = _wald(root[:, places], coef[:, places])
        # Wald's statistic can be far too small, but is seldom much too large.
        moves = np.bincount(owners, np.abs(coef[0]) * self.columns.reach[fit.terms], count)
        shares: Any = np.maximum(1 - moves / 3, 0.5)
        if self.loss.is_quadratic or self.loss.is_coupled:
            shares = 1 - 1e-6 if self.loss.is_quadratic else 0.25
        # Terms that were dependent may take the place of those that leave.
        is_sure = self.screens and not fit.is_separated and (n_terms == self.sizes)[owners].all()
        least = fit.deviance + self.share * losses * shares * is_sure
        likely = fit.deviance + self.share * losses
        return Forecast(likely, least, len(owners) - n_terms, np.zeros(count, bool))

    def _score(self, fit: Fit, groups: Array, is_whole: bool) -> tuple[Array, ...]:
        """For each group: its score, the margin of that, its terms, and whether it is masked."""
        newton, columns, sizes = self.newton, self.columns, self.sizes[groups]
        firsts = np.cumsum(sizes) - sizes
        terms = self.members[
            np.repeat(self.starts[groups] - firsts, sizes) + np.arange(sizes.sum())
        ]
        hessian = newton.study(fit) if is_whole else newton.hessian(fit.matrix, fit.point)
        gradient = hessian.whiten(newton.gradient(fit)[:, :, None]).swapaxes(1, 2)

        def beside(terms: Array, clips: bool) -> _Beside:
            sums, cross, own = products(
                fit.matrix, fit.point.curvature, fit.point.score, terms, clips
            )
            whitened, squares = hessian.whiten(cross), own + newton.penalties[terms]
            rest = np.maximum(squares - np.square(whitened).sum(axis=1), _NOISE * squares + 1e-300)
            sums, raw = sums - (gradient @ whitened)[:, 0], sums
            scores = self.share * (np.square(sums) / rest).sum(axis=0)
            if is_whole and not clips and fit.matrix.levels is None:
                for i in np.argsort(-scores)[:_N_BORDERS].tolist():
                    self._borders[int(terms[i])] = Border(
                        raw[:, i, None], cross[:, :, i].copy(), own[:, i]
                    )
            return _Beside(scores, sums, whitened, squares, rest)

        found = beside(terms, False)
        scores, n_terms, is_masked = found.scores[firsts], sizes.copy(), np.zeros(len(groups), bool)
        margins = np.full(len(groups), _MAX_MARGIN)
        if self.loss.is_quadratic and is_whole:
            errors = np.maximum.reduceat(10 * _NOISE * found.squares[0] / found.rest[0], firsts)
            margins = 1 + np.where(sizes > 1, 1e-4, 1e-7) + errors
        elif not self.loss.is_coupled:
            # A step that moves few predictors far gains little more than it forecasts.
            values = np.minimum(columns.reach[terms], 2 * columns.typical[terms])
            reach = (np.abs(found.sums[0]) / found.rest[0] * values)[firsts]
            margins = np.where(sizes > 1, margins, np.minimum(1 + reach, margins))
        for i in np.flatnonzero(sizes > 1):
            own = slice(firsts[i], firsts[i] + sizes[i])
            parts = found.sums[:, own], found.whitened[:, :, own], found.squares[:, own]
            scores[i], n_terms[i] = self._joint(fit, terms[own], *parts)
        is_heavy = columns.reach[terms] > 2 * EXTREME * columns.typical[terms]
        if self.screens and not self.loss.is_quadratic and is_heavy.any():
            # A few extreme values can hold nearly all of a term's curvature, which they lose
            # as soon as they are fitted. So the term is scored without them too.
            clipped = beside(terms[is_heavy], True)
            places = np.repeat(np.arange(len(groups)), sizes)[is_heavy]
            np.maximum.at(scores, places, clipped.scores)
            ratios = found.squares[:, is_heavy].sum(axis=0) / (clipped.squares.sum(axis=0) + 1e-300)
            margins[places], is_masked[places[ratios > _MASKED]] = _MAX_MARGIN, True
        return scores, margins, n_terms, is_masked

    def _chunks(self, fit: Fit, is_open: Array) -> Iterator[tuple[Fit, Array]]:
        """Some groups at a time, and the model beside which they are scored.

        That is the empty one for a wide category, if it would have too many products with another.
        """
        n_entries = max(block_length(_CHUNK_ENTRIES, 8), 2**16)
        is_apart = is_open & (self.sizes * (fit.matrix.width - fit.matrix.n_dense) > _CHUNK_ENTRIES)
        for group in np.flatnonzero(is_apart):
            empty = self.newton.empty
            yield (
                replace(empty, point=fit.point, sums=empty.matrix.correlate(fit.point.score)),
                np.array([group]),
            )
        groups = np.flatnonzero(is_open & ~is_apart)
        if self.sizes.max() == 1 and len(self.members) <= _CHUNK_TERMS and groups.size:
            groups = np.flatnonzero(self.sizes)  # a whole block of X is read faster than a part
        size = min(
            max(n_entries // (len(fit.point.curvature) * (fit.matrix.width + 1)), 16), _CHUNK_TERMS
        )
        cuts = np.flatnonzero(np.diff((np.cumsum(self.sizes[groups]) - 1) // size)) + 1
        yield from ((fit, part) for part in np.split(groups, cuts) if part.size)

    def _project(
        self, found: tuple[Array, Array, Array], hessian: Hessian, gradient: Array, terms: Array
    ) -> tuple[Array, Array, Array]:
        """The scores beside the model, the terms' coordinates in it, and their sums of squares."""
        sums, cross, squares = found
        whitened = hessian.whiten(cross)
        sums = sums - (gradient.swapaxes(1, 2) @ whitened)[:, 0]
        return sums, whitened, squares + self.newton.penalties[terms]

    def _joint(
        self, fit: Fit, terms: Array, sums: Array, whitened: Array, squares: Array
    ) -> tuple[float, int]:
        """A group's score, and the number of terms that it would add."""
        coded, count = self.columns.coded, len(squares)
        if coded is not None and coded.owners[terms[0]] == coded.owners[terms[-1]]:
            own = Hessian(Gram(np.empty((count, 0, 0)), np.empty((count, len(terms), 0)), squares))
            order = np.arange(len(terms))
        else:
            matrix, lead = TermMatrix(self.columns, terms), self.newton.n_lead
            gram = matrix.gram(fit.point.curvature).plus(self.newton.penalties_of(matrix))
            own = Hessian(Gram(gram.core[:, lead:, lead:], gram.cross[:, :, lead:], gram.diagonal))
            order = np.searchsorted(terms, matrix.terms)
        # In a basis of the group, its Gram matrix beside the model is I - C Cᵀ.
        scores = own.whiten(sums[:, order, None])
        directions, cosines, _ = np.linalg.svd(own.whiten(whitened.swapaxes(1, 2)[:, order]), False)
        left = 1 - np.square(cosines)
        factors = np.where(left > _MIN_SHARE, (1 - left) / np.maximum(left, _MIN_SHARE), -1)
        along = np.square(directions.swapaxes(1, 2) @ scores)[:, :, 0]
        n_terms = len(terms) - int((left <= _MIN_SHARE).sum(axis=1).max(initial=0))
        score = self.share * float(np.square(scores).sum() + (along * factors).sum())
        return max(score, 1e-300), 1 if own.is_singular else max(n_terms, 1)


def _wald(roots: Array, coef: Array) -> float:
    """Σ cᵀ V⁻¹ c over the outputs, where V is ``root @ root.T``."""
    lower = triangle_of(roots.swapaxes(1, 2)).swapaxes(1, 2)
    return float(np.square(np.linalg.solve(lower, coef[:, :, None])).sum())
