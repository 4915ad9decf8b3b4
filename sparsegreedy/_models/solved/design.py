"""A regression problem as the solvers see it: weighted, and with the intercept removed."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from ..._dictionary import (
    CentredMatrix,
    Dictionary,
    Scaled,
    SparseMatrix,
    Stacked,
    as_dictionary,
    centre_without_copy,
    inverse_norms,
)
from ..._runtime.threads import single_threaded_blas
from ..._runtime.validation import Array, check_finite, rounding_level
from ..coded import CodedMatrix
from ..data import Data
from ..dependence import offset_noise
from ..estimates import Estimates, Variance
from ..path import Model
from ..rules import Options

_SMALL_QR_ENTRIES = 2**12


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
        self.centre, self.y_dtype, dtype = centre, y_dtype, dictionary.dtype
        self._last_triangle: tuple[Array | None, Array] = None, np.empty(0)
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

    def relative_noise(self) -> Array | None:
        """The rounding of each unit column, or None if the engine allows for that much anyway."""
        norms, dtype = self.dictionary.norms, self.dictionary.dtype
        noise = self.centre.x_noise(dtype) / np.where(norms > 0, norms, np.inf)
        return noise if noise.max() > rounding_level(dtype) / 8 else None

    def with_ridge(self, roots: Array, may_be_implicit: bool) -> "Design":
        """With ``diag(roots)`` under the columns, and zeros under the targets."""
        dictionary, dtype = self.dictionary, self.dictionary.dtype
        matrix, norms = (
            dictionary.matrix,
            np.hypot(dictionary.norms, roots) * (dictionary.norms > 0),
        )
        is_wide = may_be_implicit and len(roots) > len(self.Y)
        if isinstance(matrix, np.ndarray) and not is_wide:
            matrix = dictionary.unit_columns() * (dictionary.norms * inverse_norms(norms, dtype))
            matrix = np.vstack([matrix, np.diag(roots * inverse_norms(norms, dtype))]).astype(dtype)
        else:
            units = np.where(dictionary.unit & (norms > 0), dictionary.norms, 1)
            offsets = np.zeros(len(roots)) if dictionary.offsets is None else dictionary.offsets
            matrix = Stacked(matrix, offsets, roots / units)
            matrix = Scaled(matrix, inverse_norms(norms / units, dtype))
        Y = np.vstack([self.Y, np.zeros((len(roots), self.Y.shape[1]))])
        return Design(Dictionary(matrix, norms, unit=True), Y, self.centre, self.y_dtype)

    def estimates(self, data: Data, options: Options, model: Model) -> Estimates | None:
        """For the first target. None if they need robust errors, and so each row's residual."""
        support, size, lead = model.support, len(model.support), int(options.fit_intercept)
        stacked, norms = self.triangle_for_summary(support), self.dictionary.norms[support]
        residual, table = abs(stacked[size, size]), np.empty((2, 1, 1 + size))
        with single_threaded_blas(), np.errstate(all="ignore"):
            is_exact = residual <= 2 * self.residual_floor[0]
            df, kind, is_robust, ratio = Variance.judge(data, options, model, size + lead, is_exact)
            if is_robust:
                return None
            inverse = lapack.dtrtri(stacked[:size, :size])[0] if size else np.empty((0, 0))
            sigma, (coef, std_err) = residual / np.sqrt(df) if df > 0 else np.nan, table[:, 0]
            coef[:1], coef[1:] = model.intercept, model.coef[:, 0]
            loadings = model.origin / norms @ inverse
            std_err[0] = sigma * np.hypot.reduce(loadings, initial=self.centre.total**-0.5)
            std_err[1:] = sigma / norms * column_norms(inverse.T)
            deviances = (np.square([residual, self.y_norm[0]]) * data.weight_unit).tolist()
        coef, std_err = table[:, :, 1 - lead :]
        found: Any = options.loss.name, support, coef, std_err, df, data.n_used, *deviances, kind
        return Estimates(*found)._replace(overdispersion=ratio)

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
        if support is not self._last_triangle[0]:
            self._last_triangle = support, self._triangle_by_products(support)
        return self._last_triangle[1]

    def _triangle_by_products(self, support: Array) -> Array:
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


def plain_design(data: Data, fit_intercept: bool) -> Design:
    """The design that has a row for each sample."""
    X, Y, weights = data[:3]
    X, dictionary = X.to_sparse() if isinstance(X, CodedMatrix) else X, None
    if fit_intercept and weights is None and not sparse.issparse(X):
        dictionary = centre_without_copy(X)
    if dictionary is not None:
        x_mean = np.asarray(dictionary.offsets)
    else:
        check_finite(X.data if sparse.issparse(X) else X, "X")
        if weights is not None and not weights.all():
            X, Y, weights = data._replace(X=X).take(np.flatnonzero(weights))[:3]
        if sparse.issparse(X):
            matrix, x_mean = _centre_sparse(X, weights, fit_intercept)
        else:
            own = None if X is data.X else X  # a copy of the rows in use
            matrix, x_mean = _centre(X, "X", weights, fit_intercept, out=own)
        dictionary = as_dictionary(matrix, X.dtype)
    centred, y_mean = _centre(Y.astype(float, copy=False), "y", weights, fit_intercept)
    total = float(len(Y) if weights is None else weights.sum())
    return Design(dictionary, centred, Centre(x_mean, y_mean, total), Y.dtype)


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
