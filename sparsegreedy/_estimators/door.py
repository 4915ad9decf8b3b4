"""The one way in for an estimator's data: it is converted, then checked."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._runtime.validation import Array, as_finite, as_numbers
from .columns import check_times, find_bad_column, has_nat


def validate(estimator: BaseEstimator, X: Any, *, reset: bool = True, **options: Any) -> Any:
    """scikit-learn's checks, for dense or sparse samples in either precision.

    With the option `y`, it returns X and y, the latter dense, finite and of floats.
    """
    if np.ma.isMaskedArray(X):
        as_numbers(X, "X")
    if options.get("y") is not None:
        options["y"] = _as_target(options["y"])
    check_times(estimator, X, reset)
    try:
        checked = validate_data(
            estimator,
            X,
            reset=reset,
            accept_sparse=("csr", "csc"),
            dtype=(np.float64, np.float32),
            **options,
        )
    except (TypeError, ValueError):
        if error := find_bad_column(X):
            raise error from None
        raise
    if "y" in options:
        return _as_sparse_array(checked[0]), checked[1]
    return _as_sparse_array(checked)


def _as_target(y: Any) -> Array:
    if not np.ma.isMaskedArray(y) and not sparse.issparse(y):
        with suppress(TypeError, ValueError):  # `as_numbers` names the cause
            y = np.asarray(y)
            if y.dtype == object:
                y = np.full(y.shape, np.nan) if has_nat(y.ravel()) else y.astype(float)
    array = as_numbers(y, "y")
    if array.dtype.kind == "c":
        raise ValueError("Complex data not supported: y must be real")
    return as_finite(array, "y", np.dtype(np.float32 if array.dtype == np.float32 else float))


def _as_sparse_array(X: Any) -> Any:
    """The legacy sparse matrices give ``*`` and ``sum`` other meanings."""
    if not isinstance(X, sparse.spmatrix):
        return X
    return sparse.csr_array(X) if X.format == "csr" else sparse.csc_array(X)
