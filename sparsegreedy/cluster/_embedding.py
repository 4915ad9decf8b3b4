"""Turns samples into the unit vectors that are coded."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse
from sklearn.utils.extmath import randomized_svd

from .._dictionary import SparseMatrix
from .._estimators.lengths import row_lengths
from .._runtime.validation import Array

# Sparse samples are coded dense up to this size, which is faster.
_DENSE_BYTES = 2**28
_MAX_EXACT_SVD = 4000


@dataclass
class Embedding:
    """The steps that were learnt from the training samples. Each is optional."""

    centre: Array | None = None  # affine only, with the constant feature to append
    height: float = 1.0
    projection: Array | None = None

    @classmethod
    def learn(cls, X: Any, affine: bool, n_components: int | None, whiten: float) -> Self:
        self = cls()
        if affine:
            # In homogeneous coordinates an affine subspace is a linear one. A constant of
            # the size of the data's spread weighs position and direction alike.
            self.centre = np.asarray(X.mean(axis=0)).ravel()
            if sparse.issparse(X) and not _fits_dense(X):
                self.centre[:] = 0  # or X would fill in
            lengths = _lengths(self._centred(X))
            self.height = float(linalg.norm(lengths)) / len(lengths) ** 0.5 or 1.0
        if n_components is not None or whiten:
            # The constant feature takes one more direction.
            count = None if n_components is None else n_components + affine
            values, directions = _svd(self.apply(X), count)
            self.projection = (directions * values**-whiten).astype(X.dtype)
        return self

    def apply(self, X: Any) -> Any:
        """Rows of length 1 or 0, in C order or CSR."""
        X = self._centred(X)
        if self.centre is not None:
            constant = np.full((X.shape[0], 1), self.height, X.dtype)
            X = sparse.hstack([X, constant]) if sparse.issparse(X) else np.hstack([X, constant])
        X = unit_rows(X)
        return X if self.projection is None else unit_rows(X @ self.projection)

    def _centred(self, X: Any) -> Any:
        if sparse.issparse(X) and _fits_dense(X):
            X = X.toarray()
        return X if self.centre is None or not self.centre.any() else X - self.centre


def _fits_dense(X: Any) -> bool:
    return bool(X.shape[0] * X.shape[1] * X.dtype.itemsize <= _DENSE_BYTES)


def _lengths(X: Any) -> Array:
    if sparse.issparse(X):
        return SparseMatrix(X.T, X.dtype).column_norms()
    return row_lengths(X).astype(X.dtype, copy=False)


def unit_rows(X: Any) -> Any:
    lengths = _lengths(X).astype(X.dtype)
    lengths[lengths == 0] = 1
    if sparse.issparse(X):
        return sparse.csr_array(sparse.diags_array(1 / lengths) @ X)
    return np.divide(X, lengths[:, None], order="C")


def _svd(X: Any, count: int | None) -> tuple[Array, Array]:
    """The leading singular values and right vectors (as columns), short of rounding noise."""
    if count is not None and min(X.shape) > max(_MAX_EXACT_SVD, count):
        _, values, rows = randomized_svd(X, count, random_state=0)
        directions = rows.T
    else:
        is_tall, wide = X.shape[0] >= X.shape[1], X.astype(float, copy=False)
        gram = wide.T @ wide if is_tall else wide @ wide.T
        squares, vectors = np.linalg.eigh(gram.toarray() if sparse.issparse(gram) else gram)
        values, vectors = np.sqrt(np.maximum(squares[::-1], 0))[:count], vectors[:, ::-1][:, :count]
        directions = vectors if is_tall else unit_rows((wide.T @ vectors).T).T
    if values[0] == 0:
        return np.ones(1), directions[:, :1]
    kept = values > 1e-6 * values[0]
    return values[kept], directions[:, kept]
