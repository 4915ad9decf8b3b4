"""The coefficients of chosen terms, with their standard errors."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._runtime.threads import single_threaded_blas, thread_pool
from .._runtime.validation import Array
from ._least_squares.design import Design, Model, column_norms
from ._least_squares.problem import Problem
from ._response import Response
from ._stepwise import FAMILIES, MAX_ITER, SEPARATED_SHARE, Fit, Gaussian, Newton

# At a maximum of the likelihood, Newton's next step moves no linear predictor. If there is none,
# it moves those of the separated samples by 1 or more, however little that gains.
_SEPARATING_STEP = 0.5
# Up to this multiple of the model's variance, or four standard errors over 1, draws no remark.
_MAX_DISPERSION = 1.5


class Estimates(NamedTuple):
    """All that a summary needs. An estimator keeps it as a dict, and keeps no samples."""

    family: str
    terms: Array
    coef: Array  # a row for each linear predictor; the intercept, if any, and then the terms
    std_err: Array
    df: float | None  # of Student's t, or None for the normal distribution
    n_rows: int
    deviance: float
    empty_deviance: float
    weight_kind: str | None
    separating: tuple[int, ...] = ()  # the terms whose coefficients would grow without end
    is_converged: bool = True
    n_iter: int = 1
    overdispersion: float = 1.0  # y's variance over the model's, if that is clearly above 1


def least_squares_estimates(
    problem: Problem, design: Design, model: Model, stacked: Array, weight_kind: str
) -> Estimates:
    """For one target. `stacked` is the design's `stacked_triangle`, which spares a pass over X."""
    (X, Y, weights, unit), lead = problem.samples, int(problem.fit_intercept)
    weights = None if weights is None else weights * unit
    response = Response.weighted(Gaussian(), Y.T, weights, weight_kind)
    with np.errstate(all="ignore"):
        if response.weight_kind == "survey":  # robust errors need each row's residual
            found = refit_terms(X, response, model.support, bool(lead), problem.n_threads, MAX_ITER)
        else:
            found = _from_triangle(design, model, stacked, response, lead)
        exponents = np.concatenate([np.zeros(lead, np.intc), -problem.x_exponents[found.terms]])
        coef, std_err = np.ldexp([found.coef, found.std_err], exponents)
    return found._replace(coef=coef, std_err=std_err)


def _from_triangle(
    design: Design, model: Model, stacked: Array, response: Response, lead: int
) -> Estimates:
    support, centre, size = model.support, design.centre, len(model.support)
    norms, means = design.dictionary.norms[support], centre.x_mean[support]
    df = response.n_free(size + lead)
    inverse = lapack.dtrtri(stacked[:size, :size])[0] if size else np.empty((0, 0))
    sigma = abs(stacked[size, size]) / np.sqrt(df) if df > 0 else np.nan
    table = np.empty((2, 1, 1 + size))
    coef, std_err = table[:, 0]
    coef[0], coef[1:] = centre.y_mean[0] - means @ model.coef[:, 0], model.coef[:, 0]
    std_err[0] = sigma * np.hypot.reduce(means / norms @ inverse, initial=centre.total**-0.5)
    std_err[1:] = sigma / norms * column_norms(inverse.T)
    deviances = np.square([stacked[size, size], design.y_norm[0]]) * response.weight_unit
    return Estimates(
        Gaussian.name,
        support,
        table[0, :, 1 - lead :],
        table[1, :, 1 - lead :],
        df,
        response.n_used,
        float(deviances[0]),
        float(deviances[1]),
        response.weight_kind,
    )


def estimates_of(newton: Newton, response: Response, fit: Fit) -> Estimates:
    """Take a fit to its last digits, with its standard errors."""
    family, lead = response.family, newton.n_lead
    # Classes that are barely separated take very many steps to get from here to zero.
    is_converged = fit.is_converged or fit.deviance < SEPARATED_SHARE * newton.empty.deviance
    step, separating = fit.solve(fit.gradient)[0], fit.terms[:0]
    if is_converged and not family.has_dispersion and _separates(newton, fit, step):
        is_growing = np.abs(step[:, lead:]).max(axis=0) > _SEPARATING_STEP / 5 / step.shape[1]
        separating = fit.terms[is_growing]
    coef = fit.coef + step if fit.is_converged and not separating.size else fit.coef
    last = newton.evaluate(fit.terms, coef, fit.basis, expected=True)
    df, to_user = response.n_free(coef.size), newton.columns.to_user_units(fit.terms)
    with np.errstate(all="ignore"):
        overdispersion = _overdispersion(newton, response, last, df)
        root = _covariance_root(newton, response, last, df).reshape(*coef.shape, coef.size)
        coef, root = coef @ to_user.T, (to_user @ root).reshape(coef.size, coef.size)
    return Estimates(
        family.name,
        fit.terms,
        coef,
        column_norms(root.T).reshape(coef.shape),
        df if family.uses_t else None,
        newton.n_rows,
        last.deviance * response.weight_unit,
        newton.empty.deviance * response.weight_unit,
        response.weight_kind,
        tuple(separating.tolist()),
        fit.is_converged or bool(separating.size) or family.uses_t,
        max(fit.n_iter, 1),
        overdispersion,
    )


def refit_terms(
    X: Any, response: Response, terms: Array, fit_intercept: bool, n_threads: int, max_iter: int
) -> Estimates:
    response, data = response.on_used_rows(X)
    # Least squares is done in a unit of y that keeps its squares in range.
    unit = float(np.abs(data.y).max() or 1) if response.family.uses_t else 1.0
    unit = 2.0 ** (int(np.frexp(unit)[1]) - 1)
    data = data._replace(y=np.divide(data.y, unit, dtype=float))
    with single_threaded_blas(), thread_pool(n_threads) as pool:
        newton = Newton(data, response.family, fit_intercept, max_iter, pool)
        found = estimates_of(newton, response, newton.fit_afresh(terms))
    return found._replace(
        coef=found.coef * unit,
        std_err=found.std_err * unit,
        deviance=found.deviance * unit * unit,
        empty_deviance=found.empty_deviance * unit * unit,
    )


def _separates(newton: Newton, fit: Fit, step: Array) -> bool:
    if np.abs(step).sum() <= _SEPARATING_STEP:  # since no term exceeds 1
        return False
    reach = newton.reduce(lambda block, _: float(np.abs(step @ block).max()), max, fit.terms)
    return reach > _SEPARATING_STEP


def _overdispersion(newton: Newton, response: Response, fit: Fit, df: float) -> float:
    """From Pearson's statistic. For the gamma family the criterion takes the deviance for that."""
    family, y, weights = response.family, newton.data.y, newton.data.weights
    if family.name not in FAMILIES or df < 1 or fit.deviance <= newton.rounding:
        return 1.0
    mean = newton.mean(fit)
    pearson = np.average(
        np.square(family.score(y, mean)) / family.curvature(mean, mean), 1, weights
    )
    total = float(pearson[0]) * newton.total
    n_free = df * response.n_observations / (df + fit.coef.size)
    ratio = (
        total / fit.deviance if family.has_dispersion else total * response.deviance_unit / n_free
    )
    return ratio if ratio > max(_MAX_DISPERSION, 1 + 4 * (2 / n_free) ** 0.5) else 1.0


def _covariance_root(newton: Newton, response: Response, fit: Fit, df: float) -> Array:
    family, y, weights = response.family, newton.data.y, newton.data.weights
    root, is_robust = fit.covariance_root(), response.weight_kind == "survey"
    if not (is_robust or family.has_dispersion):
        return root / response.weight_unit**0.5
    weights = np.ones(newton.n_rows) if weights is None else weights
    scores = family.score(y, newton.mean(fit))
    if not is_robust:  # each of these families has an information of 1, so this is Pearson's
        return root * np.sqrt(np.square(scores[0]) @ weights / df if df > 0 else np.nan)
    scores *= weights / np.sqrt(response.counts)

    def spread(block: Array, rows: slice) -> tuple[Array]:
        whitened = root.T @ (scores[:, None, rows] * block).reshape(len(root), -1)
        return (whitened @ whitened.T,)

    if not root.size:
        return root
    values, vectors = np.linalg.eigh(newton.add_up(spread, fit.terms)[0])
    return root @ vectors * np.sqrt(np.maximum(values, 0))
