"""Fits a generalised linear model on given terms, by Newton's method."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.linalg import lapack

from ..._runtime.config import block_length
from ..._runtime.threads import Map
from ..._runtime.validation import Array
from .._least_squares.dependence import find_independent, triangle_of
from .columns import Columns, ReadBlock
from .families import Family
from .objective import CanWin

T = TypeVar("T")

MAX_ITER = 100
# Classes are separated if less than this share of the empty model's deviance is left.
SEPARATED_SHARE = 1e-6
# Each try shortens a step more than the last. From a model whose classes are separated, Newton's
# method can crawl. So a start that needs more than a few tries gives way to the empty model.
_MAX_TRIES, _MAX_WARM_TRIES = 15, 3
# A fit has converged when a step would lower the deviance by less than this share of it.
_TOLERANCE = 1e-11
# A candidate's last step is taken on trust if its forecast errs by less than this share.
_FORECAST_TOLERANCE = 1e-8
# The rounding of a deviance, as a share of the sum of the samples' information.
_ROUNDING, _EPS = 1e-13, float(np.finfo(float).eps)
# With a Hessian worse conditioned than this, the terms are made orthonormal first.
_MIN_RCOND = 1e-9
# Newton's step forecasts a fall in the deviance. If it moves no linear predictor by more than 1,
# the whole fall is at most twice that, by duality. A few outlying rows can hold a forecast further
# down. After a first step it was within the second margin in 99% of trials on real data.
_SURE_MARGIN, _LIKELY_MARGIN = 2.0, 8.0
# That does not hold near a model with less than this share of the empty one's deviance.
_NEARLY_SEPARATED = 0.1
# Separation takes a linear predictor past 20 or so, and with it some coefficient past this.
_MODEST_COEF = 10.0
# A step is broad if no row can have more than about one part in this many of its forecast. No
# outlier holds that down, so it needs a smaller margin.
_BROAD_STEP, _BROAD_MARGIN = 256, 3.0
# A block stays in cache. Threads share out parts, each of which is some of the blocks.
_BLOCK_ENTRIES, _MIN_BLOCK_ROWS, _MAX_PARTS = 2**18, 256, 32


class Data(NamedTuple):
    """`y` has a column for each sample, as in `families`. No weight is zero.

    The samples are the `rows` of X, or all of them.
    """

    X: Any
    y: Array
    weights: Array | None
    offset: Array | None
    rows: Array | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    """The deviance at some coefficients, and its derivatives there, halved.

    Coefficients have a row for each row of y, and a column for the intercept and each term, as
    `Columns` reads them. The derivatives are for the terms times `basis`, if there is one.
    """

    terms: Array
    coef: Array
    deviance: float
    gradient: Array  # downhill
    hessian: Array
    basis: Array | None = None
    is_converged: bool = False
    n_iter: int = 0

    @cached_property
    def cholesky(self) -> tuple[Array, Array]:
        """R for the Hessian with a unit diagonal, and the scales that give it that.

        A singular one is damped, by as little as will do.
        """
        scales = np.maximum(self.hessian.diagonal(), 1e-300) ** -0.5
        unit, damping = self.hessian * scales * scales[:, None], 0.0
        triangle, has_failed = lapack.dpotrf(unit) if unit.size else (unit, False)
        while has_failed:
            damping = max(100 * damping, 1e-15 * len(unit))
            triangle, has_failed = lapack.dpotrf(unit + damping * np.eye(len(unit)))
        return triangle, scales

    @property
    def is_well_conditioned(self) -> bool:
        return not self.coef.size or lapack.dpocon(self.cholesky[0], 1.0)[0] > _MIN_RCOND

    def padded(self, terms: Array) -> tuple[Array, Array]:
        """Its terms and further ones, and its coefficients with zeros for those."""
        zeros = np.zeros((len(self.coef), len(terms)))
        return np.concatenate([self.terms, terms]), np.hstack([self.coef, zeros])

    def solve(self, gradient: Array) -> tuple[Array, float]:
        """Newton's step for the coefficients, and the fall in the deviance that it forecasts."""
        if not gradient.size:
            return gradient, 0.0
        triangle, scales = self.cholesky
        step = scales * lapack.dpotrs(triangle, scales * gradient.ravel())[0]
        fall, step = float(step @ gradient.ravel()), step.reshape(gradient.shape)
        return step if self.basis is None else step @ self.basis.T, fall

    def covariance_root(self) -> Array:
        """A matrix whose product with its transpose is the covariance of the flat `coef`."""
        triangle, scales = self.cholesky
        root = scales[:, None] * lapack.dtrtri(triangle)[0] if triangle.size else triangle
        return root if self.basis is None else np.kron(np.eye(len(self.coef)), self.basis) @ root


class Newton:
    """`map_parts` is that of a `thread_pool`."""

    def __init__(
        self, data: Data, family: Family, fit_intercept: bool, max_iter: int, map_parts: Map
    ) -> None:
        self.data, self.family, self.max_iter, self.map_parts = data, family, max_iter, map_parts
        self.columns = Columns(data.X, data.rows, fit_intercept)
        self.n_outputs, self.n_rows = data.y.shape
        self.n_lead = self.columns.n_lead
        self.total = float(self.n_rows if data.weights is None else data.weights.sum())
        mean = np.average(data.y, 1, data.weights, keepdims=True)
        self.row_information = float(family.curvature(mean, mean).max())  # at a weight of 1
        self.rounding = _ROUNDING * self.total * self.row_information
        coef = family.link(mean)[:, : self.n_lead]
        if data.offset is not None:  # the link is the logarithm
            top = data.offset.max()
            coef -= top + np.log(np.average(np.exp(data.offset - top), weights=data.weights))
        start = self.evaluate(np.empty(0, np.intp), coef)
        if start.deviance == np.inf:
            raise ValueError("y or offset is too large for the deviance to be finite; rescale it")
        self.empty = self._descend(start, _MAX_TRIES, None, np.inf) or start

    def tolerance(self, deviance: float) -> float:
        return _TOLERANCE * deviance + self.rounding

    def fit(self, start: Fit, terms: Array, can_win: CanWin | None = None) -> Fit | None:
        """From `start`, which may have other terms. None once the fit cannot win."""
        empty, is_warm = self.empty, start is not self.empty
        ceiling = empty.deviance + self.tolerance(empty.deviance) if is_warm else np.inf
        is_clear = is_warm and start.deviance > _NEARLY_SEPARATED * empty.deviance
        first = self._restrict(start, terms)
        if first.deviance <= ceiling and not first.is_well_conditioned:
            first = self._orthonormalise(first)
        if first.deviance <= ceiling:
            n_tries = _MAX_WARM_TRIES if is_warm else _MAX_TRIES
            fit = self._descend(first, n_tries, can_win, _LIKELY_MARGIN if is_clear else np.inf)
            if fit is None or fit.is_converged or not is_warm:
                return fit
        return self.fit(empty, terms, can_win)

    def finish(self, fit: Fit) -> Fit:
        """The model that a search has found, with exact derivatives.

        Where classes are separated the coefficients depend on the way to them, and are large.
        Such a model is fitted afresh.
        """
        if np.abs(fit.coef).max(initial=0) > _MODEST_COEF:
            return self.fit_afresh(fit.terms)
        return self.fit(self.evaluate(fit.terms, fit.coef), fit.terms) or fit

    def fit_afresh(self, terms: Array) -> Fit:
        fit = self.fit(self.empty, terms)
        assert fit is not None
        return fit

    def evaluate(
        self, terms: Array, coef: Array, basis: Array | None = None, expected: bool = False
    ) -> Fit:
        """With `expected`, the Hessian is Fisher's information."""
        family, y, weights = self.family, self.data.y, self.data.weights

        def sums(block: Array, rows: slice) -> tuple[Any, ...]:
            own_y, own_weights = y[:, rows], 1.0 if weights is None else weights[rows]
            eta = self.predictor(coef, block, rows)
            mean, block = family.mean(eta), block if basis is None else basis.T @ block
            deviances, scores = family.deviance(own_y, eta, mean), family.score(own_y, mean)
            if weights is not None:
                deviances, scores = deviances * own_weights, scores * own_weights
            gradient = np.dot(scores, block.T)
            hessian = family.hessian(block, mean if expected else own_y, mean, own_weights)
            return deviances.sum(), gradient, hessian

        deviance, gradient, hessian = self.add_up(sums, terms)
        is_finite = np.isfinite(deviance + hessian.trace())
        deviance = max(float(deviance), 0.0) if is_finite else np.inf
        return Fit(terms, coef, deviance, gradient, hessian, basis)

    def predictor(self, coef: Array, block: Array, rows: slice) -> Array:
        return coef @ block if self.data.offset is None else coef @ block + self.data.offset[rows]

    def deviance(self, eta: Array, rows: slice = slice(None)) -> float:
        family, y, weights = self.family, self.data.y, self.data.weights
        deviances = family.deviance(y[:, rows], eta, family.mean(eta))
        return float((deviances if weights is None else deviances * weights[rows]).sum())

    def mean(self, fit: Fit) -> Array:
        mean = np.empty(self.data.y.shape)

        def fill(block: Array, rows: slice) -> tuple[()]:
            mean[:, rows] = self.family.mean(self.predictor(fit.coef, block, rows))
            return ()

        self.add_up(fill, fit.terms)
        return mean

    def extend(self, fit: Fit, terms: Array) -> Fit:
        """At the same coefficients, with zeros for further terms."""
        return self.evaluate(*fit.padded(terms))

    def add_up(self, function: Callable[[Array, slice], tuple[Any, ...]], terms: Array) -> Any:
        return self.reduce(function, lambda a, b: tuple(map(np.add, a, b)), terms)

    def reduce(
        self, function: Callable[[Array, slice], T], combine: Callable[[T, T], T], terms: Array
    ) -> T:
        """Combine `function` of every block, in an order that the threads do not change."""
        read: ReadBlock = self.columns.reader(terms)
        width = (self.n_lead + len(terms) + 4) * self.n_outputs
        size = max(block_length(_BLOCK_ENTRIES, 32) // width, _MIN_BLOCK_ROWS, width)
        starts = range(0, self.n_rows, size)
        n_parts = min(len(starts), _MAX_PARTS, max(self.n_rows // (4 * width), 1))

        def run(part: int) -> T:
            blocks = (slice(start, start + size) for start in starts[part::n_parts])
            with np.errstate(all="ignore"):  # a step that overflows is taken back
                return reduce(combine, (function(read(rows), rows) for rows in blocks))

        if n_parts == 1:
            return run(0)
        with np.errstate(all="ignore"):
            return reduce(combine, self.map_parts(run, range(n_parts)))

    def _descend(self, fit: Fit, n_tries: int, can_win: CanWin | None, margin: float) -> Fit | None:
        for n_iter in range(self.max_iter + 1):
            step, fall = fit.solve(fit.gradient)
            tolerance = self.tolerance(fit.deviance)
            if fall <= tolerance or n_iter == self.max_iter:
                break
            reach = np.abs(step).sum()  # no term exceeds 1, so no predictor moves by more
            if can_win is not None and self._is_hopeless(
                fit, step, fall, can_win, margin if n_iter else np.inf
            ):
                return None
            if can_win is not None and fall * reach <= _FORECAST_TOLERANCE * fit.deviance:
                coef, deviance = fit.coef + step, fit.deviance - fall
                return replace(
                    fit, coef=coef, deviance=deviance, gradient=0 * step, is_converged=True
                )
            # A fall that is close to the tolerance may be lost in rounding, and gets one try.
            # Large coefficients that cancel add the rounding of the linear predictor.
            is_close = fall <= 100 * tolerance + _EPS * np.abs(fit.coef).sum() * fit.deviance
            if (better := self._go_along(fit, step, 1 if is_close else n_tries)) is None:
                return replace(fit, is_converged=is_close, n_iter=n_iter)
            fit = better
        return replace(fit, is_converged=fall <= tolerance, n_iter=n_iter)

    def _is_hopeless(
        self, fit: Fit, step: Array, fall: float, can_win: CanWin, margin: float
    ) -> bool:
        """Whether the fit can be given up, with a `step` that forecasts this `fall`."""
        size, reach = len(fit.terms), np.abs(step).sum()
        if can_win(fit.deviance - fall, size):
            return False
        margin = _SURE_MARGIN if reach < 1 else margin
        if margin < np.inf and not can_win(fit.deviance - margin * fall, size):
            return True
        if fall < _BROAD_STEP * reach**2 * self.row_information:
            return False
        if not can_win(fit.deviance - _BROAD_MARGIN * fall, size):
            return True

        # The deviance alone costs a third of a full step, and tells how good the forecast is.
        # Single precision is enough for that, and its exp and log are several times as fast.
        def deviance(block: Array, rows: slice) -> float:
            return self.deviance(self.predictor(fit.coef + step, block, rows).astype("f4"), rows)

        found = self.reduce(deviance, operator.add, fit.terms)
        error = abs(fit.deviance - fall - found)
        return error < fall / 8 and not can_win(fit.deviance - 1.05 * fall - 4 * error, size)

    def _go_along(self, fit: Fit, step: Array, n_tries: int) -> Fit | None:
        """Take the step, or ever less of it, until the deviance falls."""
        for n_failures in range(n_tries):
            step = step / 2**n_failures
            trial = self.evaluate(fit.terms, fit.coef + step, fit.basis)
            if trial.deviance < fit.deviance:
                return trial
        return None

    def _restrict(self, start: Fit, terms: Array) -> Fit:
        """A first point on `terms`. Where terms leave, the others make up for them."""
        known = {j: place for place, j in enumerate(start.terms.tolist(), self.n_lead)}
        new = [j for j in terms.tolist() if j not in known]
        if new or start.basis is not None:
            return self._restrict(self.extend(start, np.array(new, np.intp)), terms)
        kept = np.array([*range(self.n_lead), *(known[j] for j in terms.tolist())], np.intp)
        flat = (kept + start.coef.shape[1] * np.arange(self.n_outputs)[:, None]).ravel()
        rows = start.hessian[flat]
        fit = Fit(
            terms, start.coef[:, kept], start.deviance, start.gradient[:, kept], rows[:, flat]
        )
        lost = start.coef.copy()
        lost[:, kept] = 0
        if not lost.any():
            return fit
        step = fit.solve(fit.gradient + (rows @ lost.ravel()).reshape(fit.coef.shape))[0]
        return self.evaluate(terms, fit.coef + step)

    def _orthonormalise(self, fit: Fit) -> Fit:
        """Leave out the dependent terms, and go on in an orthonormal basis of the others.

        That takes a QR factorisation, but keeps the Hessian from squaring their condition number.
        """
        weights, lead = self.data.weights, self.n_lead

        def factor(block: Array, rows: slice) -> Array:
            return triangle_of((block if weights is None else block * weights[rows] ** 0.5).T)

        size = lead + len(fit.terms)
        triangle = self.reduce(factor, lambda a, b: triangle_of(np.vstack([a, b])), fit.terms)
        triangle = np.vstack([triangle, np.zeros((size - len(triangle), size))])
        norms = np.maximum(np.linalg.norm(triangle, axis=0), 1e-150)
        kept = find_independent(triangle / norms, self.columns.noise(fit.terms, norms, self.total))
        orthogonal, smaller = np.linalg.qr(triangle[:, kept])
        basis = lapack.dtrtri(smaller)[0] if len(kept) else smaller
        # Terms that are left out hand their share of the linear predictor to the others.
        coef = fit.coef @ (basis @ orthogonal.T @ triangle).T if len(kept) < size else fit.coef
        return self.evaluate(fit.terms[kept[lead:] - lead], coef, basis)
