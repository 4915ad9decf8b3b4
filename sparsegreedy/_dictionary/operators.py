"""Linear operators, of scipy or PyLops."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._runtime.validation import Array, check_finite
from .implicit import ImplicitMatrix


class OperatorMatrix(ImplicitMatrix):
    """A scipy ``LinearOperator`` or a PyLops operator.

    It is given flat vectors, one at a time. scipy's ``rmatmat`` would pass columns of shape
    (n, 1), which a function built on an FFT silently transforms along the wrong axis.
    """

    def __init__(self, operator: Any, dtype: np.dtype[Any]) -> None:
        self.operator, self.shape, self.dtype = operator, tuple(map(int, operator.shape)), dtype
        self.is_real = np.dtype(operator.dtype).kind != "c"

    def column(self, j: int) -> Array:
        return self._apply(self.operator.matvec, self._unit_vector(j, self.shape[1]))

    def multiply(self, x: Array) -> Array:
        if self.is_real and x.dtype.kind == "c":
            return self.multiply(x.real.copy()) + 1j * self.multiply(x.imag.copy())
        return self._apply(self.operator.matvec, x)

    def correlate(self, vectors: Array) -> Array:
        return np.stack([self._adjoint(vector) for vector in np.ascontiguousarray(vectors.T)]).T

    def column_norms(self) -> Array:
        """Takes min(n, m) products: the columns one by one, or the rows if they are fewer."""
        n_rows, n_columns = self.shape
        if n_columns <= n_rows:
            return np.array([np.sqrt(_squares(self.column(j)).sum()) for j in range(n_columns)])
        squares = np.zeros(n_columns)
        for i in range(n_rows):
            squares += _squares(self._adjoint(self._unit_vector(i, n_rows)))
        return np.sqrt(squares)

    def _adjoint(self, vector: Array) -> Array:
        if self.is_real and vector.dtype.kind == "c":  # a real operator may discard the rest
            return self._adjoint(vector.real.copy()) + 1j * self._adjoint(vector.imag.copy())
        try:
            return self._apply(self.operator.rmatvec, vector)
        except NotImplementedError:
            raise TypeError("A is an operator without an adjoint; define its rmatvec") from None

    def _apply(self, product: Callable[[Array], Any], vector: Array) -> Array:
        result = np.array(product(vector)).ravel()  # a copy: the operator may reuse its output
        if self.is_real and result.dtype.kind == "c":
            raise TypeError(f"A has dtype {self.operator.dtype} but returned complex values")
        check_finite(result, "a product with A")
        return result

    def _unit_vector(self, i: int, size: int) -> Array:
        vector = np.zeros(size, np.finfo(self.dtype).dtype if self.is_real else self.dtype)
        vector[i] = 1
        return vector


def _squares(values: Array) -> Array:
    return np.square(np.abs(values) if values.dtype.kind == "c" else values, dtype=float)
