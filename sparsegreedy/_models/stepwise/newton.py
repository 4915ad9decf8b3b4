"""Fits a loss on given terms, by Newton's method."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._runtime.threads import check_cancelled
from ..._runtime.validation import Array
from ..losses import Loss, Point
from .columns import Columns
from .hessian import Gram, Hessian
from .terms import TermMatrix

# Whether a model with this deviance and this many terms would be of any use to the search.
CanWin: TypeAlias = Callable[[float, int], bool]

# A fit has converged when a step would lower the deviance by less than this share of it.
_TOLERANCE, _EPS = 1e-11, float(np.finfo(float).eps)
# The rounding of a deviance, as a share of the sum of the samples' information.
_ROUNDING = 1e-13
# Each try shortens a step more than the last. From a model whose classes are separated, Newton's
# method can crawl. So a start that needs more than a few tries gives way to the empty model.
_MAX_TRIES, _MAX_WARM_TRIES = 15, 3
# The last Hessian serves as long as each step forecasts at most this share of the last one's fall.
_FAST = 0.02
# A step is short if it moves no linear predictor by more than this. The whole fall is then at most
# twice its forecast. After a first step it was within the second margin in 99% of trials on real
# data, unless less than the last share of the empty model's deviance was left.
_SHORT, _SURE_MARGIN, _LIKELY_MARGIN, _NEARLY_SEPARATED = 0.5, 2.0, 8.0, 0.1
# A forecast from an earlier Hessian needs this much more.
_STALE = 3.0
# Conjugate gradients stop once a step adds less than this share to the forecast.
_CG_TOLERANCE, _MAX_CG_STEPS = 1e-3, 100


@dataclass(frozen=True, eq=False)
class Fit:
    """Coefficients have a row for each output, and a column for each of the `matrix`."""

    matrix: TermMatrix
    coef: Array
    deviance: float  # with the penalty
    point: Point
    sums: Array  # of the scores times each column of the matrix
    is_converged: bool = True
    is_separated: bool = False  # the deviance falls without end, as some coefficients grow
    n_iter: int = 0

    @property
    def terms(self) -> Array:
        return self.matrix.terms


class Border(NamedTuple):
    """What a further term adds to a fit's derivatives."""

    sums: Array  # of the scores times it, as a column
    cross: Array  # its weighted products with the fit's matrix
    squares: Array  # and with itself


class Newton:
    """`penalties` has the factor of each term's squared coefficient, as `columns` reads it.

    `rounding` is that of the deviance, if the loss has no natural unit.
    """

    def __init__(
        self, columns: Columns, loss: Loss, penalties: Array, max_iter: int, rounding: float = 0.0
    ) -> None:
        self.columns, self.loss, self.penalties, self.max_iter = columns, loss, penalties, max_iter
        self.n_lead, self.is_penalised = columns.n_lead, bool(penalties.any())
        self._known: tuple[Point, TermMatrix, Gram, Hessian] | None = None
        self._penalised: tuple[TermMatrix | None, Array] = None, penalties
        #: At one point, for some terms that are not in its model.
        self.borders: tuple[Point | None, dict[int, Border]] = None, {}
        with np.errstate(all="ignore"):
            coef = loss.intercepts()[:, None][:, : self.n_lead]
        self.empty = start = self.evaluate(TermMatrix(columns, np.empty(0, np.intp)), coef)
        if start.deviance == np.inf:
            raise ValueError("y or offset is too large for the deviance to be finite; rescale it")
        self.rounding = rounding or _ROUNDING * float(loss.information(start.point).sum())
        self.empty = self.fit(start, start.terms) or start

    def tolerance(self, deviance: float) -> float:
        return _TOLERANCE * deviance + self.rounding

    def penalties_of(self, matrix: TermMatrix) -> Array:
        if self._penalised[0] is not matrix:
            self._penalised = (
                matrix,
                np.concatenate([np.zeros(self.n_lead), self.penalties[matrix.terms]]),
            )
        return self._penalised[1]

    def fit(
        self, start: Fit, terms: Array, can_win: CanWin | None = None, is_masked: bool = False
    ) -> Fit | None:
        """From `start`, which may have other terms. None once the fit cannot win.

        Terms that depend on others are left out. If `is_masked`, the forecasts of long steps are
        not trusted.
        """
        matrix, empty = TermMatrix(self.columns, terms), self.empty
        places = _places(start.terms, matrix.terms, self.n_lead)
        hessian, basis = self._first_hessian(start, matrix, places), None
        if hessian.is_singular:
            terms, basis = matrix.independent(self.loss.weights)
            matrix = TermMatrix(self.columns, terms)
            places = _places(start.terms, matrix.terms, self.n_lead)
            hessian = self.hessian(matrix, start.point, basis)
        first, is_warm = self._carry_over(start, matrix, places, hessian), start is not empty
        if first.deviance <= empty.deviance + self.tolerance(empty.deviance) or not is_warm:
            is_clear = start.deviance > _NEARLY_SEPARATED * empty.deviance and not is_masked
            margin = _LIKELY_MARGIN if is_clear else np.inf
            n_tries = _MAX_WARM_TRIES if is_warm else _MAX_TRIES
            is_fresh = first.point is start.point
            fit = self._descend(first, hessian, is_fresh, basis, n_tries, can_win, margin)
            if fit is None or fit.is_converged or not is_warm:
                return fit
        return self.fit(empty, terms, can_win, is_masked=True)

    def polish(self, fit: Fit) -> Fit:
        """One more step, which gains too little to show in the deviance, and doubles the digits."""
        for _ in range((1 + self.loss.is_coupled) * (fit.is_converged and not fit.is_separated)):
            step = self.direction(fit, self.hessian(fit.matrix, fit.point), self.gradient(fit))
            trial = self.evaluate(fit.matrix, fit.coef + step)
            if trial.deviance <= fit.deviance + 100 * self.tolerance(fit.deviance):
                fit = replace(trial, n_iter=fit.n_iter)
        return fit

    def evaluate(self, matrix: TermMatrix, coef: Array) -> Fit:
        check_cancelled()
        score, deviances = np.empty(self.loss.y.shape), {}
        curvature = np.empty_like(score[:1] if self.loss.is_quadratic else score)

        def at(eta: Array, rows: slice) -> Array:
            deviances[rows.start], score[:, rows], curvature[:, rows] = self.loss.at(eta, rows)
            return score[:, rows]

        if self.loss.is_separable:
            sums = matrix.scan(coef, at)
        else:
            sums = matrix.correlate(at(matrix.multiply(coef), slice(0, None)))
        point = Point(reduce(np.add, map(deviances.pop, sorted(deviances))), score, curvature)
        deviance = sum(point.deviance.tolist())
        if self.is_penalised:
            deviance += float(np.vdot(coef, coef * self.penalties_of(matrix)))
        return Fit(matrix, coef, max(deviance, 0.0) if deviance < np.inf else np.inf, point, sums)

    def gradient(self, fit: Fit) -> Array:
        """Downhill, and halved."""
        if not self.is_penalised:
            return fit.sums
        return fit.sums - fit.coef * self.penalties_of(fit.matrix)

    def hessian(self, matrix: TermMatrix, point: Point, basis: Array | None = None) -> Hessian:
        """Terms that are close to dependent are taken in an orthonormal `basis`."""
        if (known := self._known) and known[0] is point and known[1] is matrix:
            return known[3]
        penalties, gram = self.penalties_of(matrix), matrix.gram(point.curvature)
        hessian = self._factor(gram, matrix)
        if hessian.is_singular and matrix.levels is None:
            basis = matrix.independent(self.loss.weights)[1] if basis is None else basis
            if basis is not None and basis.shape[1] == matrix.width:
                other = matrix.gram(point.curvature, basis)
                core = other.core + basis.T * penalties @ basis
                hessian = Hessian(Gram.dense(core), basis)
        return hessian

    def study(self, fit: Fit) -> Hessian:
        """The Hessian of a model whose neighbours are about to be fitted, and which they share."""
        matrix, point = fit.matrix, fit.point
        if not (self._known and self._known[0] is point and self._known[1] is matrix):
            gram = matrix.gram(point.curvature)
            hessian = self._factor(gram, matrix)
            hessian = self.hessian(matrix, point) if hessian.is_singular else hessian
            self._known = point, matrix, gram, hessian
        return self._known[3]

    def direction(self, fit: Fit, hessian: Hessian, gradient: Array) -> Array:
        """Newton's step. For coupled outputs, `hessian` preconditions conjugate gradients."""
        if not self.loss.is_coupled:
            return hessian.solve(gradient)
        matrix, penalties = fit.matrix, self.penalties_of(fit.matrix)
        step, way, last, fall = np.zeros_like(gradient), np.zeros_like(gradient), 1.0, 0.0
        for _ in range(_MAX_CG_STEPS):
            solved = hessian.solve(gradient)
            solved -= solved.mean(axis=0)  # only the differences between outputs count
            size = float(np.vdot(solved, gradient))
            if size <= _CG_TOLERANCE**2 * fall or size <= self.rounding * _CG_TOLERANCE:
                return step if fall else solved
            way = solved + size / last * way
            curved = matrix.scan(way, partial(self.loss.curve, fit.point))
            curved += way * penalties
            if not (curvature := float(np.vdot(way, curved))) > 0:
                break
            step, gradient = step + size / curvature * way, gradient - size / curvature * curved
            last, fall = size, fall + size * size / curvature
            if size * size / curvature < _CG_TOLERANCE * fall:
                break
        return step

    def _first_hessian(self, start: Fit, matrix: TermMatrix, places: Array) -> Hessian:
        """At the point of `start`. It comes from what is known there, if it can."""
        known, border, gram = self._known, self._border(start, matrix, places), None
        if known and known[0] is start.point and matrix.levels is None is known[1].levels:
            core = known[2].core
            if border is not None:
                core, old = np.empty((len(core), core.shape[1] + 1, core.shape[1] + 1)), core
                core[:, :-1, :-1], core[:, -1, -1] = old, border.squares
                core[:, -1, :-1], core[:, :-1, -1] = border.cross, border.cross
            if border is not None or places.min(initial=0) >= 0:
                gram = Gram.dense(core.take(places, 1).take(places, 2))
        return self._factor(gram or matrix.gram(start.point.curvature), matrix)

    def _factor(self, gram: Gram, matrix: TermMatrix) -> Hessian:
        return Hessian(gram.plus(self.penalties_of(matrix)) if self.is_penalised else gram)

    def _border(self, start: Fit, matrix: TermMatrix, places: Array) -> Border | None:
        """That of the `matrix`'s only new term, if it is known."""
        new = matrix.terms[places[self.n_lead :] < 0]
        is_known = len(new) == 1 and self.borders[0] is start.point
        return self.borders[1].get(int(new[0])) if is_known else None

    def _carry_over(self, start: Fit, matrix: TermMatrix, places: Array, hessian: Hessian) -> Fit:
        """A first point on the `matrix`. Where terms leave, the others make up for them."""
        zeros, border = np.zeros((len(start.coef), 1)), self._border(start, matrix, places)
        coef, lost = np.concatenate([start.coef, zeros], 1)[:, places], start.coef.copy()
        lost[:, places[places >= 0]] = 0
        if border is not None or places.min(initial=0) >= 0:
            sums = np.concatenate([start.sums, zeros if border is None else border.sums], 1)[
                :, places
            ]
        else:
            sums = matrix.correlate(start.point.score)
        fit = Fit(matrix, coef, start.deviance, start.point, sums)
        if not lost.any():
            return fit
        known = self._known
        is_known = known and known[0] is start.point and start.matrix.levels is None
        if known and is_known and places.min(initial=0) >= 0 and not self.loss.is_coupled:
            pull = (known[2].core @ lost[:, :, None])[:, places, 0]
        else:
            pull = matrix.correlate(self.loss.curve(start.point, start.matrix.multiply(lost)))
        return self.evaluate(matrix, coef + self.direction(fit, hessian, self.gradient(fit) + pull))

    def _descend(
        self,
        fit: Fit,
        hessian: Hessian,
        is_fresh: bool,
        basis: Array | None,
        n_tries: int,
        can_win: CanWin | None,
        margin: float,
    ) -> Fit | None:
        last, n_iter, is_quadratic = np.inf, 0, self.loss.is_quadratic
        while True:
            gradient, tolerance = self.gradient(fit), self.tolerance(fit.deviance)
            step = self.direction(fit, hessian, gradient)
            fall = float(np.vdot(step, gradient))
            reach = _reach(step)
            if self._is_hopeless(fit, reach, fall, can_win, _STALE * margin if n_iter else np.inf):
                return None
            if not (is_quadratic or is_fresh or (fall <= _FAST * last and reach < 1)):
                hessian, is_fresh = self.hessian(fit.matrix, fit.point, basis), True
                step = self.direction(fit, hessian, gradient)
                fall = float(np.vdot(step, gradient))
                if self._is_hopeless(
                    fit, _reach(step), fall, can_win, margin if n_iter else np.inf
                ):
                    return None
            if n_iter == self.max_iter:
                return replace(fit, is_converged=fall <= tolerance, n_iter=n_iter)
            # A fall that is close to the tolerance may be lost in rounding, and gets one try.
            # Large coefficients that cancel add the rounding of the linear predictor.
            is_close = fall < 1e-3 * fit.deviance + 100 * tolerance and (
                fall <= 100 * tolerance + _EPS * _reach(fit.coef) * fit.deviance
            )
            better = None
            if fall > tolerance:
                better = self._go_along(fit, step, 1 if is_close else n_tries)
            if better is None and is_close and (rest := self._without_moved(fit, step)):
                gradient = self.gradient(rest)
                step = self.direction(rest, self.hessian(fit.matrix, rest.point, basis), gradient)
                if np.vdot(step, gradient) > 1000 * tolerance:
                    better = self._go_along(fit, step, n_tries)
                if better is None:
                    return replace(fit, is_separated=not self.is_penalised, n_iter=n_iter)
            if better is None:
                return replace(fit, is_converged=is_close, n_iter=n_iter)
            fit, last, n_iter, is_fresh = better, fall, n_iter + 1, False

    def _is_hopeless(
        self, fit: Fit, reach: float, fall: float, can_win: CanWin | None, margin: float
    ) -> bool:
        """Whether the fit can be given up, if a step of this `reach` forecasts this `fall`."""
        if can_win is None:
            return False
        margin = _SURE_MARGIN if reach < _SHORT else margin
        return margin < np.inf and not can_win(fit.deviance - margin * fall, len(fit.terms))

    def _without_moved(self, fit: Fit, step: Array) -> Fit | None:
        """At a minimum, Newton's step moves no linear predictor. If it gains nothing and still
        moves some, those rows are fitted all but perfectly. This leaves them out.

        Either they are separated from the others. Or they have extreme values, whose curvature
        still hides that of all other rows, and without them there is more to gain.
        """
        if self.loss.has_dispersion or _reach(step) < _SHORT:
            return None
        change, (deviance, score, curvature) = fit.matrix.multiply(step), fit.point
        moves = np.ptp(change, axis=0) if self.loss.is_coupled else np.abs(change[0])
        stays = (moves < _SHORT) | (curvature.max(axis=0) < 1e-100 * self.rounding)
        if stays.all():
            return None
        stays = moves < _SHORT / 10
        point = Point(deviance, score * stays, curvature * stays)
        return replace(fit, point=point, sums=fit.matrix.correlate(point.score))

    def _go_along(self, fit: Fit, step: Array, n_tries: int) -> Fit | None:
        """Take the step, or ever less of it, until the deviance falls."""
        for n_failures in range(n_tries):
            step = step / 2**n_failures
            if (trial := self.evaluate(fit.matrix, fit.coef + step)).deviance < fit.deviance:
                return trial
        return None


def _reach(step: Array) -> float:
    """No term exceeds 1, so the step moves no linear predictor by more than this."""
    return float(np.abs(step).sum() if len(step) == 1 else np.abs(step).sum(axis=1).max())


def _places(known: Array, terms: Array, n_lead: int) -> Array:
    """The columns of a matrix of `known` terms that hold the ones and `terms`, or else -1."""
    places = {term: place for place, term in enumerate(known.tolist(), n_lead)}
    return np.array([*range(n_lead), *(places.get(term, -1) for term in terms.tolist())], np.intp)
