"""A regression problem as the solvers see it: weighted, and with the intercept removed."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from ..._core import Status
from ..._dictionary import (
    CentredArray,
    CentredMatrix,
    Dictionary,
    SparseMatrix,
    as_dictionary,
    centre_without_copy,
    is_safe,
)
from ..._runtime.threads import single_threaded_blas
from ..._runtime.validation import Array, check_finite, rounding_level
from .samples import Samples

_SMALL_COPY_BYTES, _SMALL_QR_ENTRIES = 2**22, 2**12


class Model(NamedTuple):
    """The fit of one target, or of several that share their features."""

    targets: list[int]
    support: Array
    coef: Array  # (len(support), len(targets))
    residual_norm: Array  # (len(targets),)
    status: Status | None = None  # of the solve, unless it is a step of a longer one


def offset_noise(offsets: Array, total: float, dtype: np.dtype[Any]) -> Array:
    """The norm of the rounding in columns of about these values, for weights with this total."""
    return 2 * float(np.finfo(dtype).eps) * total**0.5 * np.abs(offsets)


class Centre(NamedTuple):
    """The weighted means that were taken off; zeros if there is no intercept."""

    x_mean: Array
    y_mean: Array
    total: float  # of the weights

    def x_noise(self, dtype: np.dtype[Any]) -> Array:
        """The norm of the rounding that each column had before centring, and so still has."""
        return offset_noise(self.x_mean, self.total, dtype)

    def y_noise(self, dtype: np.dtype[Any]) -> Array:
        """The same for the targets, with the margin of a tolerance."""
        return 2 * offset_noise(self.y_mean, self.total, dtype)

    def is_constant(self, norms: Array, dtype: np.dtype[Any]) -> Array:
        """Whether all that centring leaves of each column is rounding."""
        return norms <= 2 * self.x_noise(dtype)


class Design:
    """Columns and targets with the inner products of the weighted, centred samples.

    A column whose norm is given as zero is never chosen.
    """

    #: For each target, a residual norm that no model gets below, if one is known.
    least_residual_norm: Array | None = None

    def __init__(
        self, dictionary: Dictionary, Y: Array, centre: Centre, y_dtype: np.dtype[Any]
    ) -> None:
        self.centre, dtype = centre, dictionary.dtype
        is_constant = centre.is_constant(dictionary.norms, dtype)
        self.dictionary = dictionary._replace(norms=np.where(is_constant, 0, dictionary.norms))
        self.y_noise = centre.y_noise(np.result_type(dtype, y_dtype))
        self.y_norm = column_norms(Y)
        self.y_norm[self.y_norm <= self.y_noise] = 0
        _check_range(self.y_norm, dtype, y_dtype)
        self.Y = Y.astype(dtype) if self.y_norm.all() else (Y * (self.y_norm > 0)).astype(dtype)

    @cached_property
    def residual_floor(self) -> Array:
        """For each target, the residual norm under which all is rounding."""
        floor = np.maximum(rounding_level(self.Y.dtype) * self.y_norm, self.y_noise)
        return np.where(floor > 0, floor, 1e-300)

    def triangle(self, support: Array) -> Array:
        """R in the QR factorisation of these columns, scaled to unit length."""
        return self.stacked_triangle(support, [])

    def factor(self, model: Model) -> tuple[Array, Array, Array]:
        """For a least-squares model: its `triangle`, Qᵀ Y, and the residual norms."""
        size = len(model.support)
        stacked = self.stacked_triangle(model.support, model.targets)
        return stacked[:size, :size], stacked[:size, size:], column_norms(stacked[size:, size:])

    def refine(self, models: list[Model]) -> list[Model]:
        """The models, as accurate as a QR solve on the samples would make them."""
        return models

    def check_scale(self, support: Array, targets: list[int], x_exponents: Any = 0) -> None:
        """Refuse features whose coefficients for these targets would overflow or underflow."""
        limits, y_norm = np.finfo(self.Y.dtype), self.y_norm[targets]
        x_exponents = x_exponents + np.frexp(self.dictionary.norms[support])[1]
        exponents = np.frexp(y_norm[y_norm > 0])[1] - x_exponents[:, None]
        if ((exponents < limits.minexp) | (exponents >= limits.maxexp)).any():
            raise out_of_range(self.Y.dtype)

    def triangle_for_summary(self, support: Array) -> Array:
        """`stacked_triangle` for the first target, in a small part of the solve's time.

        It comes from inner products, unless they would lose over two fifths of the digits.
        """
        size, matrix, y_norm = len(support), self.dictionary.matrix, self.y_norm[0]
        if len(self.Y) * size < _SMALL_QR_ENTRIES or not y_norm:
            return self.stacked_triangle(support, [0])
        gram, y = np.ones((size + 1, size + 1)), self.Y[:, :1] / y_norm
        with single_threaded_blas(), np.errstate(all="ignore"):
            if isinstance(matrix, np.ndarray):
                columns = self.dictionary.columns(support).astype(float, copy=False)
                gram[:size, :size], gram[:size, size:] = columns.T @ columns, columns.T @ y
            else:
                norms = (
                    np.ones((size, 1))
                    if self.dictionary.unit
                    else self.dictionary.norms[support, None]
                )
                gram[:size, :size] = matrix.gram(support) / norms / norms.T
                gram[:size, size:] = matrix.correlate(y)[support] / norms
            triangle, has_failed = lapack.dpotrf(gram)
            rcond = 0.0 if has_failed else lapack.dpocon(triangle, 1.0)[0]
            if not rcond > np.finfo(self.Y.dtype).eps ** 0.4:
                return self.stacked_triangle(support, [0])
        triangle[:, size] *= y_norm
        return triangle

    def stacked_triangle(self, support: Array, targets: list[int]) -> Array:
        """R for the unit columns with the targets beside them."""
        n_rows, size = len(self.Y), len(support)
        stacked = np.zeros((max(n_rows, size + 1), size + len(targets)), order="F")
        stacked[:n_rows, :size] = self.dictionary.columns(support)
        stacked[:n_rows, size:] = self.Y[:, targets]
        return linalg.qr(stacked, mode="raw", overwrite_a=True, check_finite=False)[1]


def plain_design(samples: Samples, fit_intercept: bool) -> Design:
    """The design that has a row for each sample."""
    X, Y, weights, _ = samples
    dictionary = None
    if fit_intercept and weights is None and not sparse.issparse(X):
        dictionary = centre_without_copy(X)
    if dictionary is not None:
        x_mean = np.asarray(dictionary.offsets)
    else:
        check_finite(X.data if sparse.issparse(X) else X, "X")
        if weights is not None and not weights.all():
            X, Y, weights, _ = samples.take(np.flatnonzero(weights))
        if sparse.issparse(X):
            matrix, x_mean = _centre_sparse(X, weights, fit_intercept)
        else:
            own = None if X is samples.X else X  # a copy of the rows in use
            matrix, x_mean = _centre(X, "X", weights, fit_intercept, out=own)
        dictionary = as_dictionary(matrix, X.dtype)
    centred, y_mean = _centre(Y.astype(float, copy=False), "y", weights, fit_intercept)
    total = float(len(Y) if weights is None else weights.sum())
    return Design(dictionary, centred, Centre(x_mean, y_mean, total), Y.dtype)


def uncopied_design(samples: Samples, fit_intercept: bool, n_threads: int) -> Design:
    """As `plain_design`, for weighted samples, but a large dense X is copied only if it must be."""
    X, Y, weights, _ = samples
    if weights is None or sparse.issparse(X) or X.nbytes <= _SMALL_COPY_BYTES:
        return plain_design(samples, fit_intercept)
    matrix = CentredArray(X, weights, fit_intercept, n_threads)
    is_unsafe = ~is_safe(matrix.norms, X.dtype)  # which is harmless if the column is constant
    if is_unsafe.any() and (X.min(axis=0) != X.max(axis=0))[is_unsafe].any():
        return plain_design(samples, fit_intercept)
    check_finite(matrix.norms, "X")
    centred, y_mean = _centre(Y, "y", weights, fit_intercept)
    centre = Centre(matrix.mean, y_mean, float(weights.sum()))
    return Design(Dictionary(matrix, matrix.norms), centred, centre, Y.dtype)


def column_norms(Y: Array) -> Array:
    """``np.linalg.norm(Y, axis=0)`` in float64, at any scale."""
    with np.errstate(over="ignore", under="ignore"):
        norms = np.sqrt(np.einsum("ij,ij->j", Y, Y, dtype=float))
        for j in np.flatnonzero(~((norms > 1e-100) & (norms < 1e100))):
            norms[j] = np.hypot.reduce(Y[:, j], dtype=float, initial=0)
    return norms


def out_of_range(dtype: np.dtype[Any]) -> ValueError:
    return ValueError(
        f"the scales of X and y differ too much for coefficients in {dtype}; rescale one of them"
    )


def _check_range(y_norm: Array, dtype: np.dtype[Any], y_dtype: np.dtype[Any]) -> None:
    limits = np.finfo(dtype)
    is_large = not (y_norm <= float(limits.max)).all()
    if is_large or (y_dtype != dtype and (y_norm[y_norm > 0] < float(limits.tiny)).any()):
        remedy = ", or give X as float64" if dtype == np.float32 else ""
        raise ValueError(
            f"y is too {'large' if is_large else 'small'} for {dtype}; rescale it{remedy}"
        )


def _centre(
    X: Array, name: str, weights: Array | None, fit_intercept: bool, out: Array | None = None
) -> tuple[Array, Array]:
    """The rows less their mean and times the roots of their weights, and that mean."""
    mean = np.zeros(X.shape[1])
    if fit_intercept:
        shares = np.full(len(X), 1 / len(X)) if weights is None else weights / weights.sum()
        try:
            with np.errstate(over="raise"):
                # Taking the heaviest row off first makes a constant column exactly zero.
                first = X[0 if weights is None else np.argmax(weights)].copy()
                X = out = np.subtract(X, first, out)
                rest = np.einsum("i,ij->j", shares, X)
                X -= rest.astype(X.dtype)
        except FloatingPointError:
            raise ValueError(f"{name} is too large to centre in {X.dtype}; rescale it") from None
        mean = first + rest
    if weights is not None:
        X = np.multiply(X, np.sqrt(weights).astype(X.dtype)[:, None], out)
    return X, mean


def _centre_sparse(X: Any, weights: Array | None, fit_intercept: bool) -> tuple[Any, Array]:
    weights = np.ones(X.shape[0]) if weights is None else weights
    if fit_intercept:
        centred = CentredMatrix(X, weights)
        return centred, centred.mean
    return SparseMatrix(sparse.diags_array(np.sqrt(weights)) @ X, X.dtype), np.zeros(X.shape[1])
