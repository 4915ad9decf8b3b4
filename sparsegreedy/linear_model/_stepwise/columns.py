"""The terms of a model as Newton's method reads them: by blocks of rows, and well scaled."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..._runtime.config import working_bytes
from ..._runtime.validation import Array, rounding_level
from .._least_squares.design import offset_noise

# For some rows, a new float64 array with a row for each term, after one of ones for an intercept.
ReadBlock: TypeAlias = Callable[[slice], Array]

_N_MEDIAN_ROWS = 255
# Converted terms are kept if they take at most this share of X's memory, or this many bytes.
_KEPT_SHARE, _SMALL_BYTES = 0.5, 2**23
_SPARE_TERMS = 16


class Columns:
    """Term j is read as ``(X[:, j] - shift[j]) / scale[j]``, which lies within [-1, 1].

    The shift is a median and not a mean, so that a column of mostly zeros stays one. It then
    stands clear of the intercept even where only the rows with zeros still have any weight.

    Of a dense X, only the `rows` are read, if there are any.
    """

    def __init__(self, X: Any, rows: Array | None, fit_intercept: bool) -> None:
        self.X = sparse.csc_array(X) if sparse.issparse(X) else X
        self.rows, self.n_lead, n_terms = rows, int(fit_intercept), X.shape[1]
        self.n_rows = X.shape[0] if rows is None else len(rows)
        self.shift, self.scale = np.zeros(n_terms), np.zeros(n_terms)  # a scale of 0 is unknown
        x_bytes = X.data.nbytes if sparse.issparse(X) else X.nbytes
        if isinstance(X, np.ndarray) and X.flags.fortran:  # as from a frame; it is read in place
            x_bytes = 0
        n_bytes = min(max(_KEPT_SHARE * x_bytes, _SMALL_BYTES), working_bytes() / 2)
        self.max_kept = min(int(n_bytes / (8 * self.n_rows)), n_terms + 1)
        self.kept = np.ones((1, self.n_rows))  # the ones, and then converted terms
        self.places: dict[int, int] = {}  # of the terms in `kept`, the least recently used first
        self.last_terms: Array | None = None

    def reader(self, terms: Array) -> ReadBlock:
        """It is valid until the next call."""
        if len(terms) >= self.max_kept:
            return self._direct_reader(terms)
        if terms is not self.last_terms:
            self._keep(terms.tolist())
            places = [0] * self.n_lead + [self.places[j] for j in terms.tolist()]
            self.index, self.last_terms = np.array(places, np.intp), terms
        return lambda rows: self.kept[self.index, rows]

    def units(self, terms: Array) -> tuple[Array, Array]:
        """Their shifts and their scales, which are found when a term is first converted."""
        if len(terms) < self.max_kept:
            self.reader(terms)  # which keeps the converted terms for the fit that follows
        for j in terms[self.scale[terms] == 0]:
            self._convert(j, np.empty(self.n_rows))
        return self.shift[terms], self.scale[terms]

    def to_user_units(self, terms: Array) -> Array:
        """The matrix that takes coefficients of the terms as they are read to those of X's own."""
        matrix = np.diag(np.r_[np.ones(self.n_lead), 1 / self.scale[terms]])
        matrix[: self.n_lead, self.n_lead :] = -self.shift[terms] / self.scale[terms]
        return matrix

    def noise(self, terms: Array, norms: Array, total: float) -> Array:
        """The relative rounding of terms with these norms, for weights with this total."""
        offsets = np.r_[np.zeros(self.n_lead), np.abs(self.shift[terms]) / self.scale[terms]]
        rounding = offset_noise(offsets, total, self.X.dtype)
        return rounding_level(self.X.dtype) / 4 + rounding / norms

    def _keep(self, terms: list[int]) -> None:
        if len(terms) >= len(self.kept):
            self.places, self.kept = {}, self.kept[:1].copy()  # before its successor is allocated
            size = min(len(terms) * 3 // 2 + _SPARE_TERMS, self.max_kept)
            self.kept = np.empty((size, self.n_rows))
            self.kept[0] = 1
        for j in terms:
            if j in self.places:
                self.places[j] = self.places.pop(j)
        for j in terms:
            if j not in self.places:
                is_full = len(self.places) + 1 == len(self.kept)
                place = (
                    self.places.pop(next(iter(self.places))) if is_full else len(self.places) + 1
                )
                self._convert(j, self.kept[place])
                self.places[j] = place

    def _convert(self, j: int, out: Array) -> None:
        X = self.X
        if sparse.issparse(X):
            entries = slice(*X.indptr[j : j + 2])
            out[:] = np.bincount(X.indices[entries], X.data[entries], self.n_rows)
        else:
            out[:] = X[:, j] if self.rows is None else X[self.rows, j]
        if not self.scale[j]:
            sample = np.sort(out[:: max(1, self.n_rows // _N_MEDIAN_ROWS)])
            self.shift[j] = shift = self.n_lead * sample[len(sample) // 2]
            largest = max(out.max() - shift, shift - out.min())
            self.scale[j] = np.ldexp(1.0, min(np.frexp(largest)[1], 1023))  # which rounds nothing
        out -= self.shift[j]
        out /= self.scale[j]

    def _direct_reader(self, terms: Array) -> ReadBlock:
        shift, scale = (values[:, None] for values in self.units(terms))
        lead = self.n_lead
        by_rows = self.X[:, terms].tocsr() if sparse.issparse(self.X) else None

        def read(rows: slice) -> Array:
            index = (terms, rows) if self.rows is None else np.ix_(terms, self.rows[rows])
            values = self.X.T[index] if by_rows is None else by_rows[rows].toarray().T
            block = np.empty((lead + len(terms), values.shape[1]))
            block[:lead] = 1
            np.subtract(values, shift, out=block[lead:])
            block[lead:] /= scale
            return block

        return read
