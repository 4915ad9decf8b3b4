"""Cross-validation of OMP straight from Gram matrices, where those have enough digits.

`Folds` serves any solver, and so factorises the whole Gram matrix of each fold. OMP reads only
the rows of the features that it takes, which is about three times as fast on 2,000 x 500.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._engine import ROUNDING64, GramMatrix, solve_from_gram
from .._engine.routes.regression import MAX_PARTS
from .._runtime.config import working_bytes
from .._runtime.parallel import count_workers
from .._runtime.threads import single_threaded_blas
from .._runtime.validation import Array
from ..linear_model._least_squares.design import Centre
from ..linear_model._least_squares.folds import Split, is_partition
from ..linear_model._least_squares.moments import Moments, Reader
from ..linear_model._least_squares.reduced import Source, find_spread, is_well_conditioned
from ..linear_model._least_squares.samples import Rows, Samples, as_index

# A Gram matrix pays if X has no more features than rows, or than this.
_FEW_FEATURES = 256
# A thread pays if it has this many products to sum.
_THREAD_PRODUCTS = 2**25
# The rounding of a long column's product must stay far below the product of a short one.
_MAX_LENGTH_RATIO = 1e5
# A path may end early if it leaves no more than this share of the held-out sum of squares.
_EXACT_SHARE = 1e-20


class Found(NamedTuple):
    errors: list[Array]  # for each split, the held-out mean squares with 1, 2, ... features
    order: Array  # of the features, on all rows


class _Path(NamedTuple):
    order: Array
    coef: Array  # of those features; column i is the fit of the first i + 1
    centre: Centre


def search_by_gram(
    samples: Samples, fit_intercept: bool, splits: list[Split], size: int, n_jobs: int | None
) -> Found | None:
    """For one target, up to `size` features. None if this way does not suit the data."""
    (n_rows, n_features), n_splits = samples.X.shape, len(splits)
    n_threads = min(count_workers(n_jobs), 1 + n_rows * n_features**2 // _THREAD_PRODUCTS)
    n_bytes = 8 * n_features**2 * (n_splits + 2 + min(MAX_PARTS, n_rows // (2 * n_features)))
    is_wide = n_features > max(n_rows, _FEW_FEATURES)
    if is_wide or n_bytes > working_bytes() or not all(is_partition(s, n_rows) for s in splits):
        return None
    reader, tests = Reader(samples, fit_intercept), [split.test for split in splits]
    held_out = reader.moments(tests, n_threads)
    parts = held_out if is_partition(tests, n_rows) else reader.moments([range(n_rows)], n_threads)
    total, curves = Moments.sum(parts), []
    with single_threaded_blas():  # the rest is short, and mostly holds the GIL
        for (train, test), left_out in zip(splits, held_out, strict=True):
            path = _find_path(reader, train, total, left_out, size)
            if path is None or (errors := _held_out_errors(samples, test, path, size)) is None:
                return None
            curves.append(errors)
        size = min(map(len, curves))
        whole = _find_path(reader, samples.all_rows, total, None, size)
    return Found(curves, whole.order) if whole and len(whole.order) == size else None


def _find_path(
    reader: Reader, rows: Rows, total: Moments, left_out: Moments | None, size: int
) -> _Path | None:
    """On the `rows` that remain of the `total`."""
    terms = total.diagonal()
    with np.errstate(all="ignore"):
        own = terms if left_out is None else terms.less(left_out.diagonal())
    spread = find_spread(Source(reader, rows, 1), own, terms, np.zeros(len(own.x), bool))
    if spread is None or not spread.y_squares.all():
        return None
    norms, Xy = spread.norms, (own.centred() if reader.fit_intercept else own).xy
    if norms.max() > _MAX_LENGTH_RATIO * norms[norms > 0].min():
        return None
    shift = own.x * (reader.fit_intercept / own.total**0.5)
    removed = None if left_out is None else np.ascontiguousarray(left_out.xx)
    gram = GramMatrix(np.ascontiguousarray(total.xx), norms, ROUNDING64, math.inf, removed, shift)
    order = solve_from_gram(gram, Xy, size, np.sqrt(spread.y_squares), 0.0, 1).supports
    if not order.size:
        return None
    places, lengths = (order[:, None], order), norms[order, None]
    block = total.xx[places] - (0 if removed is None else removed[places])
    block -= np.outer(shift[order], shift[order])
    triangle, has_failed = lapack.dpotrf(block / lengths / lengths.T)
    if has_failed or not is_well_conditioned(triangle):
        return None
    # With z = R⁻ᵀ Xᵀy, column i of R⁻¹ diag(z) is what step i adds to the coefficients.
    inverse = lapack.dtrtri(triangle)[0] / lengths
    return _Path(order, np.cumsum(inverse * (Xy[order, 0] @ inverse), axis=1), spread.centre)


def _held_out_errors(samples: Samples, test: Rows, path: _Path, size: int) -> Array | None:
    """None if the path has ended early for lack of digits, and not on an exact fit."""
    rows = as_index(test) if isinstance(test, range) else test[:, None]
    y = samples.Y[as_index(test)] - path.centre.y_mean
    fits = (samples.X[rows, path.order] - path.centre.x_mean[path.order]) @ path.coef
    errors = np.square(fits - y).mean(axis=0)
    is_exact = errors[-1] <= _EXACT_SHARE * np.square(y).mean()
    return errors if len(errors) == size or is_exact else None
