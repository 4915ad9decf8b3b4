"""Linear operators, of scipy or PyLops."""

import threading
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import linalg

from .._runtime.threads import check_cancelled
from .._runtime.validation import Array, as_numbers, check_finite
from .implicit import ImplicitMatrix

# Random products from which the norms are estimated.
N_PROBES = 128
# The mean of that many squares is above this multiple of the true one once in 10⁹ times.
_OVERSHOOT = 1.94
# Not a seed that the operator's own entries are likely to come from.
_SEED = 0x5EED_0F_5167


class OperatorMatrix(ImplicitMatrix):
    """A scipy ``LinearOperator`` or a PyLops operator.

    It is given flat vectors, one at a time. scipy's ``rmatmat`` would pass columns of shape
    (n, 1), which a function built on an FFT silently transforms along the wrong axis. And
    it is called by one thread at a time, since it may work in a buffer of its own.
    """

    def __init__(self, operator: Any, dtype: np.dtype[Any]) -> None:
        self.operator, self.shape, self.dtype = operator, tuple(map(int, operator.shape)), dtype
        self.is_real = np.dtype(operator.dtype).kind != "c"
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return OperatorMatrix, (self.operator, self.dtype)

    def check(self) -> None:
        """Refuse an operator that is not linear, or whose `rmatvec` is not its adjoint."""
        rng, (n_rows, n_columns) = np.random.default_rng(_SEED), self.shape
        x, z = self._random(rng, n_columns), self._random(rng, n_rows)
        forth, back = self.multiply(x), self._adjoint(z)
        lengths = [float(linalg.norm(vector)) for vector in (forth, back)]
        # In the direction of Aᴴz an error of scale shows at once; in a random one, any other.
        along, weight = back / (lengths[1] or 1), -0.7 if self.is_real else 0.6 - 0.8j
        images = self.multiply(along), self.multiply(x + weight * along)
        size = lengths[0] + float(linalg.norm(images[0]))
        if not linalg.norm(images[1] - forth - weight * images[0]) <= 1e-3 * size:
            kind = "" if self.is_real else " over the complex numbers"
            raise ValueError(f"A is an operator that is not linear{kind}")
        typical = lengths[0] / n_rows**0.5 + lengths[1] / n_columns**0.5
        if not (
            abs(complex(np.vdot(z, forth)) - complex(np.vdot(back, x))) <= 1e-3 * typical
            and abs(np.vdot(z, images[0]) - lengths[1]) <= 1e-3 * (lengths[1] + typical)
        ):
            raise ValueError("A is an operator whose rmatvec is not the adjoint of its matvec")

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
            return np.array([linalg.norm(self.column(j)) for j in range(n_columns)], float)
        return self._root_of_squares(self._unit_vector(i, n_rows) for i in range(n_rows))

    def estimate_norms(self) -> tuple[Array, Array]:
        """Estimates and lower bounds, from ``E |aᴴz|² = ‖a‖²`` for random signs z."""
        rng, real = np.random.default_rng(_SEED), np.finfo(self.dtype).dtype
        dtype = real if self.is_real else self.dtype
        signs = (rng.integers(2, size=self.shape[0], dtype=np.int8) for _ in range(N_PROBES))
        norms = self._root_of_squares((2 * s - 1).astype(dtype) for s in signs) / N_PROBES**0.5
        least, logs = norms / _OVERSHOOT**0.5, np.log(norms[norms > 0])
        if logs.size:
            # What of their spread chance explains is taken out, so equal norms come out equal.
            kept = max(0.0, 1 - 1 / (2 * N_PROBES * max(logs.var(), 1e-300)))
            norms[norms > 0] = np.exp(logs.mean() + kept * (logs - logs.mean()))
        return norms, least

    def _root_of_squares(self, vectors: Iterable[Array]) -> Array:
        """``sqrt(sum(abs(Aᴴv) ** 2))``, in terms of each column's size so as to stay in range."""
        rng = np.random.default_rng(_SEED + 1)
        probes = [np.abs(self._adjoint(self._random(rng, self.shape[0]))) for _ in range(2)]
        sizes = np.maximum(np.maximum(*probes, dtype=float), np.finfo(float).tiny)
        squares, inverse = np.zeros(self.shape[1]), 1 / sizes
        for vector in vectors:
            products = self._adjoint(vector)
            shares = (np.abs(products) if products.dtype.kind == "c" else products) * inverse
            squares += np.square(shares, out=shares)
        with np.errstate(over="ignore"):  # the caller checks the result
            return sizes * np.sqrt(squares)

    def _random(self, rng: np.random.Generator, size: int) -> Array:
        """A vector of about unit length, complex only if the operator is."""
        vector = rng.standard_normal(size) / size**0.5
        if self.is_real:
            return vector.astype(np.finfo(self.dtype).dtype)
        return (vector * np.exp(2j * np.pi * rng.random(size))).astype(self.dtype)

    def _adjoint(self, vector: Array) -> Array:
        if self.is_real and vector.dtype.kind == "c":  # a real operator may discard the rest
            return self._adjoint(vector.real.copy()) + 1j * self._adjoint(vector.imag.copy())
        try:
            return self._apply(self.operator.rmatvec, vector)
        except NotImplementedError:
            raise TypeError("A is an operator without an adjoint; define its rmatvec") from None

    def _apply(self, product: Callable[[Array], Any], vector: Array) -> Array:
        check_cancelled()
        with self._lock:  # and copies, as the operator may reuse its output or overwrite its input
            result = np.array(as_numbers(product(vector.copy()), "a product with A")).ravel()
        if self.is_real and result.dtype.kind == "c":
            raise TypeError(f"A has dtype {self.operator.dtype} but returned complex values")
        check_finite(result, "a product with A")
        return result

    def _unit_vector(self, i: int, size: int) -> Array:
        vector = np.zeros(size, np.finfo(self.dtype).dtype if self.is_real else self.dtype)
        vector[i] = 1
        return vector
