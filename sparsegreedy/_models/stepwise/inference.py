"""The standard errors of a fit by Newton's method."""

import numpy as np

from ..._runtime.threads import Map
from ..._runtime.validation import Array
from ..data import Data
from ..estimates import Estimates, Variance
from ..losses import Multinomial
from ..rules import Options
from .columns import Columns
from .fitter import Fitter
from .hessian import Gram, Hessian
from .newton import Fit
from .ridge import Ridge
from .terms import TermMatrix

# A term with fewer rows than this fits them so closely that they say little of their variance.
_FEW_ROWS = 30

# The Gram matrix of all outputs together: that of the terms that are not absorbed, their products
# with the absorbed ones, of shape (n_levels, n_outputs, n_others), and a block for each level.
Joint = tuple[Array, Array, Array]


def refit_terms(data: Data, options: Options, terms: Array, pool: Map) -> tuple[Estimates, Array]:
    """For one target. Terms that are constant are left out, and so are those of the second
    result, which depend on others."""
    data, ridge = data.used(), Ridge.first(options.alpha, options.loss)
    columns = Columns(data, options.fit_intercept, pool)
    while True:
        fitter = Fitter(columns, data, [0], options, ridge.penalties(columns, data))
        fit = fitter.refit(terms[columns.is_usable[terms]])
        if not (ridge.is_on_trial and fitter.needs_penalty(fit)):
            dependent = np.setdiff1d(terms[columns.varies[terms]], fit.terms)
            return estimate(fitter, fit, options, ridge), dependent
        ridge = Ridge.weak(data, options.loss)


def estimate(fitter: Fitter, fit: Fit, options: Options, ridge: Ridge) -> Estimates:
    """With several classes, the coefficients are those against the first."""
    newton, loss, matrix = fitter.newton, fitter.newton.loss, fit.matrix
    data, lead, first = loss.data, newton.n_lead, int(loss.is_coupled)
    information, score = loss.information(fit.point), fit.point.score[first:]
    model, penalties = fitter.describe(fit), newton.penalties_of(matrix)
    deviances = fit.point.deviance.sum(), newton.empty.deviance
    is_exact = fit.deviance <= 20 * newton.rounding
    with np.errstate(all="ignore"):
        variance = Variance.judge(fitter.data, options, model, len(score) * matrix.width, is_exact)
    basis = newton.hessian(matrix, fit.point).basis
    own = matrix.gram(information[first:], basis)
    if isinstance(loss, Multinomial):
        core, cross, blocks = _outer(matrix, loss.coupling(fit.point)[1:], basis)
        joint = -core, -cross, -blocks
        penalty = np.eye(len(score)) - 1 / (len(score) + 1)
    else:
        joint, penalty = _outer(matrix, np.zeros((1, 0)), basis), np.ones((1, 1))
    covariance = _Covariance(matrix, _with_diagonal(joint, own), penalty, penalties, basis)
    with np.errstate(all="ignore"):
        dispersion = 1 / data.scale
        if loss.has_dispersion:  # these have an information of 1 a row, so this is Pearson's
            squares = float(np.square(score[0]) @ (1 / loss.weights))
            dispersion = squares / variance.df if variance.df > 0 else np.nan
        variances = covariance.variances() * dispersion
        if variance.is_robust:
            score = score if data.counts is None else score / np.sqrt(data.counts)
            least = variances / dispersion * np.vdot(score, score) / information[first:].sum()
            variances = covariance.variances(_outer(matrix, score, basis))
            slots = matrix.hold()
            n_rows = matrix.add_up(lambda rows: (np.count_nonzero(matrix.slab(rows), 1),))[0][slots]
            if matrix.levels is not None:
                n_rows = np.r_[n_rows, matrix.levels.sum(axis=1)]
            is_rare = (n_rows < _FEW_ROWS) & (2 * n_rows < len(data.Y))
            variances = np.where(is_rare, np.maximum(variances, least), variances)
        scales = np.r_[np.ones(lead), fitter.columns.scale[fit.terms]]
        coef = np.c_[model.intercept[:, None][:, :lead], model.coef.T]
        deviance, empty = (d * fitter.unit * fitter.unit * data.weight_unit for d in deviances)
        return Estimates(
            loss.name,
            fit.terms,
            coef[1:] - coef[0] if first else coef,
            np.sqrt(variances) * fitter.unit / scales,
            variance.df if loss.is_quadratic else None,
            len(data.Y),
            float(deviance),
            float(empty),
            variance.weight_kind,
            _separating(fitter, fit) if fit.is_separated else (),
            fit.is_converged or loss.is_quadratic,
            max(fit.n_iter, 1),
            variance.overdispersion,
            variance.is_robust,
            ridge.alpha,
        )


class _Covariance:
    """The inverse of a `Joint` Gram matrix, with `penalty` between the outputs of each term."""

    def __init__(
        self,
        matrix: TermMatrix,
        joint: Joint,
        penalty: Array,
        penalties: Array,
        basis: Array | None,
    ) -> None:
        (core, cross, blocks), columns = joint, matrix.columns
        size, self.count = matrix.width - matrix.n_absorbed, len(penalty)
        change = np.eye(size) if basis is None else basis
        core = core + np.kron(penalty, change.T * penalties[:size] @ change)
        blocks = blocks + penalties[size:, None, None] * penalty
        self.inverses = np.linalg.inv(
            blocks + 1e-14 * blocks * np.eye(self.count) + 1e-280 * np.eye(self.count)
        )
        self.means = self.inverses @ cross
        within = core - _flat(cross).T @ _flat(self.means)
        self.root = Hessian(Gram.dense(within[None])).root[0]
        # The caller's intercept is the predictor where the terms, as they are read, are not zero.
        terms, lead, to_user = matrix.terms[: size - columns.n_lead], columns.n_lead, np.eye(size)
        to_user[:lead, lead:] = -columns.shift[terms] / columns.scale[terms]
        roots = self.root.reshape(self.count, size, len(core))
        self.loadings = to_user @ change @ roots, self.means @ self.root

    def variances(self, meat: Joint | None = None) -> Array:
        """Of shape (n_outputs, n_coefs). With the scores' Gram matrix, they are the sandwich's."""
        (others, levels), inverses, means = self.loadings, self.inverses, self.means
        if meat is None:
            own = np.square(levels).sum(axis=2) + inverses.diagonal(axis1=1, axis2=2)
            return np.c_[np.square(others).sum(axis=2), own.T]
        core, cross, blocks = meat
        rest = cross - blocks @ means
        inner = core - _flat(means).T @ _flat(rest) - _flat(cross).T @ _flat(means)
        inner = self.root.T @ inner @ self.root
        own = ((levels @ inner - 2 * inverses @ rest @ self.root) * levels).sum(axis=2)
        own += (inverses @ blocks @ inverses).diagonal(axis1=1, axis2=2)
        return np.maximum(np.c_[(others @ inner * others).sum(axis=2), own.T], 0)


def _outer(matrix: TermMatrix, values: Array, basis: Array | None) -> Joint:
    """Σ (v ⊗ z)(v ⊗ z)ᵀ over the rows, for their `values` v. Without values it is zero."""
    count, n_levels = len(values), matrix.n_absorbed
    size = count * (matrix.width - n_levels)
    cross, blocks = np.zeros((n_levels, count, size)), np.zeros((n_levels, count, count))
    if not values.size or not size:
        return np.zeros((size, size)), cross, blocks
    if matrix.levels is None:
        slots = matrix.hold()

        def sums(rows: slice) -> tuple[Array]:
            block = matrix.slab(rows)[slots]
            block = block if basis is None else basis.T @ block
            block = (values[:, None, rows] * block).reshape(size, -1)
            return (np.dot(block, block.T),)

        return matrix.add_up(sums, size)[0], cross, blocks
    grams = [matrix.gram(row * values) for row in values]
    for i, gram in enumerate(grams):
        cross[:, i], blocks[:, i] = np.hstack(list(gram.cross)), gram.diagonal.T
    return np.block([list(gram.core) for gram in grams]), cross, blocks


def _with_diagonal(joint: Joint, own: Gram) -> Joint:
    """With each output's `own` Gram matrix in place of what `joint` has for it."""
    (core, cross, blocks), size = joint, own.core.shape[1]
    for i in range(len(own.core)):
        place = slice(i * size, (i + 1) * size)
        core[place, place], cross[:, i, place] = own.core[i], own.cross[i]
        blocks[:, i, i] = own.diagonal[i]
    return joint


def _separating(fitter: Fitter, fit: Fit) -> tuple[int, ...]:
    """The terms whose coefficients Newton's method would go on changing."""
    newton = fitter.newton
    step = newton.direction(fit, newton.hessian(fit.matrix, fit.point), newton.gradient(fit))
    moves = np.abs(step[:, newton.n_lead :]).max(axis=0)
    return tuple(fit.terms[moves > moves.max(initial=0) / 100].tolist())


def _flat(array: Array) -> Array:
    return array.reshape(array.shape[0] * array.shape[1], array.shape[2])
