"""What a summary shows, and whether its standard errors are the family's own or robust ones."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from .._runtime.validation import Array
from .coded import CodedMatrix
from .data import Data
from .path import Model, Predictors
from .rules import Options

# A variance is clearly wrong if it is off by this factor, and by this many standard errors.
_CLEAR_FACTOR, _CLEAR_ERRORS = 1.5, 4.0
# That is judged on between so many rows, or every so many, and for so many terms.
_MIN_ROWS, _MAX_ROWS, _ROW_STEP, _MAX_TERMS = 1000, 2**13, 8, 64


class Estimates(NamedTuple):
    """An estimator keeps it as a dict, and keeps no samples."""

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
    overdispersion: float = 1.0  # the true variance over the family's, if that is clearly above 1
    is_robust: bool = False
    alpha: float = 0.0


class Variance(NamedTuple):
    df: float  # the degrees of freedom that the fit leaves
    weight_kind: str | None  # that which the standard errors assume
    is_robust: bool = False
    overdispersion: float = 1.0

    @classmethod
    def judge(
        cls, data: Data, options: Options, model: Model, n_coefs: int, is_exact: bool
    ) -> Self:
        """The AIC and the BIC keep the textbook's errors, as they keep its choice."""
        loss, kind = options.loss, data.weight_kind
        if kind == "survey" or (kind == "unknown" and not loss.is_quadratic):
            return cls(data.n_used - n_coefs, kind if kind == "survey" else None, True)
        df, own_kind = data.n_observations - n_coefs, "precision" if kind == "unknown" else kind
        ratio = 1.0 if loss.has_classes or is_exact or df < 1 else _ratio(data, options, model)
        if ratio != 1 and (kind == "unknown" or options.criterion not in ("aic", "bic")):
            return cls(df, None if kind == "unknown" else kind, True, max(ratio, 1.0))
        return cls(df, own_kind, False, max(ratio, 1.0))


def _ratio(data: Data, options: Options, model: Model) -> float:
    """A coefficient's robust variance over the family's, if any is clearly off, or else 1."""
    data, lead, terms = data.used(), int(options.fit_intercept), np.arange(len(model.support))
    step = max(min(len(data.Y) // _MIN_ROWS, _ROW_STEP), len(data.Y) // _MAX_ROWS, 1)
    data = data.take(slice(None, None, step))
    if isinstance(data.X, CodedMatrix):
        terms = terms[data.X.n_levels[data.X.owners[model.support]] <= _MAX_TERMS // 2]
    terms = terms[:_MAX_TERMS]
    unit = float(model.residual_norm[0]) if options.loss.is_quadratic else 1.0
    coef, others = model.coef[:, 0] / unit, np.delete(np.arange(len(model.support)), terms)
    Z = np.ones((lead + len(terms), len(data.Y)))
    np.subtract(data.read(model.support[terms]), model.origin[terms, None], out=Z[lead:])
    Z[lead:] *= coef[terms, None]  # which gives every term a safe scale
    eta = Z[lead:].sum(axis=0, keepdims=True) + model.level / unit
    if others.size:
        rest = Predictors(
            model.support[others], model.origin[others], coef[None, None, others], np.zeros((1, 1))
        )
        eta += np.concatenate([block[0] for _, block in rest.in_blocks(data)], axis=1)
    counts = np.ones(len(data.Y)) if data.counts is None else data.counts
    score, information = options.loss(data._replace(Y=data.Y / unit)).residuals(eta)
    roots = np.sqrt(np.maximum(information, 1e-300)).ravel()
    squares = np.square(score[0] / roots) / counts  # Pearson's, for one observation
    Z *= roots
    gram = Z @ Z.T
    gram += np.diag(1e-12 * gram.diagonal() + 1e-200)  # a rare term may be absent from these rows
    # Each row's share in each coefficient's variance, if the family is right.
    shares = np.square(lapack.dposv(gram, np.eye(len(Z)))[1] @ Z) if len(Z) else Z
    totals, mean = shares.sum(axis=1), squares @ counts / counts.sum()
    ratios = shares @ squares / totals / (mean if options.loss.has_dispersion else 1 / data.scale)
    kurtosis = max(np.square(squares / mean) @ counts / counts.sum(), 3)
    errors = np.sqrt((kurtosis - 1) * (np.square(shares, out=shares) @ (1 / counts))) / totals
    is_high = ratios > np.maximum(_CLEAR_FACTOR, 1 + _CLEAR_ERRORS * errors)
    is_low = ratios < np.minimum(1 / _CLEAR_FACTOR, 1 - _CLEAR_ERRORS * errors)
    wrong = ratios[is_high if is_high.any() else is_low]
    return float(np.median(wrong)) if wrong.size else 1.0
