"""Tall regression as a problem with one row more than it has features.

If XᵀX = RᵀR and Xᵀy = Rᵀz, and the model of all features leaves a residual of norm ρ, then

    [R z]
    [0 ρ]

has the inner products of [X y], and so the same best columns, coefficients and residuals.
Forming XᵀX squares the condition number. So what needs more digits is corrected in another
pass over X, and an X that is ill-conditioned is not reduced at all.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..._dictionary import Dictionary
from ..._runtime.validation import Array, rounding_level
from ..data import Rows, as_index
from ..path import Model
from .design import Centre, Design
from .moments import Moments, Reader, Residuals

# Limits on ‖(XᵀX)⁻¹‖ for unit columns, by which rounding grows. Under the first, scores keep
# 8 digits, as on the engine's own Gram route. Under the second, coefficients keep 14.
_MAX_GROWTH, _MAX_UNREFINED_GROWTH = 1e8, 100.0
# A sum of squares that is found by subtraction keeps 10 digits, if it is this share of its terms.
MIN_SHARE = 1e-6
# Centring, or taking a fold out, may cancel little more than one digit.
_MIN_CENTRED_SHARE = 0.05

_solve = partial(linalg.solve_triangular, check_finite=False)


class Source(NamedTuple):
    """The rows behind some moments."""

    reader: Reader
    rows: Rows
    n_threads: int

    def correlate(self, residuals: Residuals) -> tuple[Array, Array]:
        return self.reader.correlate(self.rows, residuals, self.n_threads)


class ReducedDesign(Design):
    def __init__(
        self,
        dictionary: Dictionary,
        Y: Array,
        centre: Centre,
        source: Source,
        gram: Array | None,
        growth: float,
    ) -> None:
        """`gram` is that of the unit columns, if they are independent."""
        super().__init__(dictionary, Y, centre, source.reader.data.Y.dtype)
        self.source, self.gram, self.growth = source, gram, growth
        self.least_residual_norm = self.Y[-1].astype(float)

    def triangle(self, support: Array) -> Array:
        if self.gram is None:
            return super().triangle(support)
        return lapack.dpotrf(
            self.gram.take(support[:, None] * len(self.gram) + support).T, overwrite_a=True
        )[0]

    def factor(self, model: Model) -> tuple[Array, Array, Array]:
        if self.gram is None or self.Y.dtype != float:
            return super().factor(model)
        triangle, norms = self.triangle(model.support), self.dictionary.norms[model.support]
        return triangle, triangle @ (model.coef * norms[:, None]), model.residual_norm

    def refine(self, models: list[Model]) -> list[Model]:
        """One step of the seminormal equations, for those models whose columns need it."""
        if self.Y.dtype != float or (
            self.gram is not None and self.growth <= _MAX_UNREFINED_GROWTH
        ):
            return models
        rough = [
            position
            for position, model in enumerate(models)
            if len(model.support) and _growth(self.triangle(model.support)) > _MAX_UNREFINED_GROWTH
        ]
        if not rough:
            return models
        targets = np.concatenate([models[position].targets for position in rough])
        places = np.arange(len(targets)).reshape(len(rough), -1)
        coef = np.zeros((self.dictionary.shape[1], len(targets)))
        for position, place in zip(rough, places, strict=True):
            coef[np.ix_(models[position].support, place)] = models[position].coef
        products, refined = (
            self.source.correlate(Residuals(targets, coef, self.centre))[0],
            [*models],
        )
        for position, place in zip(rough, places, strict=True):
            model = models[position]
            norms = self.dictionary.norms[model.support, None]
            triangle, gradient = (
                self.triangle(model.support),
                products[np.ix_(model.support, place)],
            )
            step = linalg.cho_solve((triangle, False), gradient / norms) / norms
            refined[position] = model._replace(coef=model.coef + step)
        return refined


class Spread(NamedTuple):
    """Sums of squares about the centre. They are 0 for a constant column, as are its `norms`."""

    centre: Centre
    x_squares: Array
    y_squares: Array
    norms: Array


def find_spread(source: Source, moments: Moments, terms: Moments, barred: Array) -> Spread | None:
    """From `Moments.diagonal`. None if they have too few digits or are not finite.

    The rounding of `moments` is relative to `terms`, from which they were subtracted.
    """
    reader, (X, Y) = source.reader, source.reader.data[:2]
    if not (terms.xx.max() < 1e200 and terms.yy.max() < 1e200 and moments.total > 0):
        return None
    centre = reader.centre(moments)
    moments = moments.centred() if reader.fit_intercept else moments
    x_squares = _trusted(moments.xx, terms.xx, X, source, barred)
    y_squares = _trusted(moments.yy, terms.yy, Y, source, np.zeros(Y.shape[1], bool))
    if x_squares is None or y_squares is None:
        return None
    norms = np.sqrt(x_squares)
    norms[centre.is_constant(norms, X.dtype)] = 0
    return Spread(centre, x_squares, y_squares, norms) if norms.any() else None


def is_well_conditioned(triangle: Array) -> bool:
    """Whether inner products have enough digits for unit columns with this Cholesky factor."""
    return _growth(triangle) <= _MAX_GROWTH


def reduced_design(
    source: Source, moments: Moments, terms: Moments, barred: Array, n_rows: int
) -> ReducedDesign | None:
    """The reduced problem, or None if its moments will not do. Zeros pad it to `n_rows`."""
    if (spread := find_spread(source, moments.diagonal(), terms.diagonal(), barred)) is None:
        return None
    (centre, x_squares, y_squares, norms), X = spread, source.reader.data.X
    moments = moments.centred() if source.reader.fit_intercept else moments
    inverse = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    gram = moments.xx * inverse * inverse[:, None]
    triangle, basis = _factor(gram, np.flatnonzero(norms))
    if (growth := _growth(triangle)) > _MAX_GROWTH:
        return None

    # Columns outside the basis are fitted on it just as the targets are.
    others = np.setdiff1d(np.flatnonzero(norms), basis)
    products = np.c_[moments.xy[basis] * (y_squares > 0), moments.xx[np.ix_(basis, others)]]
    z = _solve(triangle, products * inverse[basis, None], trans="T")
    squares, coef = np.r_[y_squares, x_squares[others]], _solve(triangle, z)
    rest, n_targets = squares - np.square(z).sum(axis=0), len(y_squares)
    close = np.flatnonzero(rest < MIN_SHARE * (squares + np.square(coef).sum(axis=0)))
    if close.size:
        # Little is left of these, so find it from the rows, and what of it is still in the span.
        weights = np.zeros((len(norms), len(squares)))
        weights[basis], weights[others, n_targets:] = (
            coef * inverse[basis, None],
            -np.eye(len(others)),
        )
        residuals = Residuals(np.where(close < n_targets, close, -1), weights[:, close], centre)
        products, rest[close] = source.correlate(residuals)
        step = _solve(triangle, products[basis] * inverse[basis, None], trans="T")
        z[:, close] = triangle @ coef[:, close] + step
        rest[close] -= np.square(step).sum(axis=0)
    rest = np.sqrt(np.maximum(rest, 0))
    if (rest[n_targets:] > rounding_level(X.dtype) / 16 * norms[others]).any():
        return None  # they are close to the span, but not in it

    shape, rank = (max(n_rows, len(norms) + 1),), len(basis)
    A, targets = np.zeros((*shape, len(norms)), X.dtype, "F"), np.zeros((*shape, n_targets))
    A[:rank, basis], A[:rank, others] = triangle, z[:, n_targets:] * inverse[others]
    targets[:rank], targets[-1] = z[:, :n_targets], rest[:n_targets]
    dictionary = Dictionary(A, norms, unit=True)
    return ReducedDesign(dictionary, targets, centre, source, None if others.size else gram, growth)


def _trusted(
    squares: Array, terms: Array, data: Any, source: Source, unused: Array
) -> Array | None:
    """The columns' sums of squares, or None if one has lost its digits and is not simply zero."""
    is_doubtful = ~unused & (squares < np.maximum(_MIN_CENTRED_SHARE * terms, 1e-200))
    for j in np.flatnonzero(is_doubtful):
        column = data[as_index(source.rows), j]
        if (column != (column[0] if source.reader.fit_intercept else 0)).any():
            return None
    return np.where(unused | is_doubtful, 0, squares)


def _factor(gram: Array, columns: Array) -> tuple[Array, Array]:
    """The Cholesky factor for as many of `columns` as are independent, and those columns."""
    block = gram if len(columns) == len(gram) else gram[np.ix_(columns, columns)]
    triangle, has_failed = lapack.dpotrf(block.T)
    if not has_failed and np.diag(triangle).min() ** 2 > 1 / _MAX_GROWTH:
        return triangle, columns
    triangle, order, rank, _ = lapack.dpstrf(block.T, tol=1 / _MAX_GROWTH)
    return np.triu(triangle[:rank, :rank]), columns[order[:rank] - 1]


def _growth(triangle: Array) -> float:
    """An estimate of ‖(RᵀR)⁻¹‖₁."""
    return 1 / max(lapack.dpocon(triangle, 1.0)[0], 1e-300)
