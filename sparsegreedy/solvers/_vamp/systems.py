"""The least-squares step of `VAMP`, which learns the noise, for a matrix or an operator.

Along an eigenvector of A Aᵀ with eigenvalue `power`, the residual of a guess has the
variance ``variance * power + noise``, where `variance` is that of the guess's error.
"""

import threading
import weakref
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..._runtime.threads import check_cancelled
from ..._runtime.validation import Array
from .._shared.propagation import TINY, Factors, Whitened, factorise

_MAX_LANCZOS_STEPS = 40


class Spectrum(NamedTuple):
    powers: Array  # eigenvalues of A Aᵀ
    masses: Array  # how many there are of each, or a vector's energy along it


class Gauge:
    """Tells the noise from the guess's error, by maximum likelihood."""

    def __init__(
        self, spectrum: Spectrum, least_noise: float, is_sparse: bool, resolution: float = TINY
    ) -> None:
        self.spectrum, self.least_noise, self.is_sparse = spectrum, least_noise, is_sparse
        self.resolution = resolution  # powers below it are not known well
        powers, counts = spectrum
        spread = np.average((powers / np.average(powers, weights=counts) - 1) ** 2, weights=counts)
        # With about equal powers the two look alike, and only a sparse prior can part them.
        self.is_flat = spread < max(0.1, 16 / counts.sum())
        self.variance = self.noise = self.misfit = 0.0
        self._likeliest = 1 / powers.dot(counts), 0.0

    def update(self, residual: Spectrum, expected: float) -> None:
        for _ in range(2):  # Fisher scoring
            (square, cross, plain), (along, energy) = self._moments(residual)
            noise, error = 0.0, np.inf
            if not self.is_flat:
                determinant = max(square * plain - cross**2, 1e-12 * square * plain)
                noise = min(max((square * energy - cross * along) / determinant, 0), energy / plain)
                error = np.sqrt(2 * square / determinant)
            variance = max((along - noise * cross) / square, 1e-3 * along / square, TINY)
            self._likeliest = variance, noise
        powers, counts = self.spectrum
        self.misfit = float(np.exp(np.log(self._totals(powers)) @ counts / counts.sum()))
        if self.is_flat and self.is_sparse and expected:
            noise, error = (along - expected * square) / cross, 0.1 * along / cross
        # Noise that is not there lowers what can be recovered, so it must be significant.
        noise = noise - (3 * error) ** 2 / noise if noise > 3 * error else 0.0
        self.noise = max(noise, self.least_noise)
        self.variance = max((along - self.noise * cross) / square, expected / 2, variance / 100)

    @property
    def is_noisy(self) -> bool:
        """Whether the noise is much of what limits the guess."""
        powers, counts = self.spectrum
        totals = self.variance * powers + self.noise + TINY**2
        return bool(np.average(self.noise / totals, weights=counts) > 0.15)

    def _totals(self, powers: Array) -> Array:
        variance, noise = self._likeliest
        return variance * powers + (noise + self.resolution * variance)

    def _moments(self, residual: Spectrum) -> tuple[tuple[float, ...], tuple[float, float]]:
        """The normal equations that fit the residual's energies, each by its precision."""
        powers, counts = self.spectrum
        weights = counts / self._totals(powers) ** 2
        energies = residual.masses / self._totals(residual.powers) ** 2
        gram = weights @ powers**2, weights @ powers, weights.sum()
        return gram, (energies @ residual.powers, energies.sum())


class MatrixSystem(Whitened):
    """The exact step, from the singular value decomposition."""

    def __init__(self, factors: Factors, y: Array, least_noise: float, is_sparse: bool) -> None:
        super().__init__(factors, y, least_noise, np.float64)
        # What lies outside the range of A is noise alone, and counts under the power 0.
        rank, self.powers = len(factors.values), factors.values**2
        outside = y - factors.left @ (self.target * factors.values)
        self.outside = outside @ outside if rank < len(y) else 0.0
        spectrum = Spectrum(np.append(self.powers, 0), np.append(np.ones(rank), len(y) - rank))
        self.gauge = Gauge(spectrum, least_noise, is_sparse)
        # A square A fits any target, so without a ridge the first step would end the search.
        self.ridge = 0.05 * np.median(self.powers) if factors.rows.shape[1] == rank == len(y) else 0

    def measure(self, residual: Array, expected: float) -> None:
        gauge, energies = self.gauge, np.append(residual**2 * self.powers, self.outside)
        gauge.update(Spectrum(gauge.spectrum.powers, energies), expected)
        self.variance, self.misfit = gauge.variance, gauge.misfit
        self.noise = max(gauge.noise, self.ridge * gauge.variance) / self.powers


class OperatorSystem:
    """The step from products alone, in the Krylov space of A Aᵀ and the residual."""

    def __init__(
        self, A: Any, spectrum: Spectrum, y: Array, least_noise: float, is_sparse: bool
    ) -> None:
        self.A, self.y, self.misfit = A, y, np.inf
        self.ridge = 1e-3 * np.median(spectrum.powers)  # so that few steps are enough
        self.gauge = Gauge(spectrum, least_noise, is_sparse, 10 * self.ridge)

    def view(self, guess: Array, expected: float) -> tuple[Array, float]:
        gauge, (powers, counts) = self.gauge, self.gauge.spectrum
        residual = self.y - self.A.matvec(guess)
        basis, values, vectors = _lanczos(self.A, residual, powers[0], self._shift(), 1e-3)
        parts = vectors[0] * linalg.norm(residual)
        gauge.update(Spectrum(values, parts**2), expected)
        self.misfit, shift = gauge.misfit, self._shift()
        share = min(float(counts @ (powers / (powers + shift))) / len(guess), 1 - 1e-3)
        # Aᵀ (A Aᵀ + shift)⁻¹ residual
        step = self.A.rmatvec(vectors @ (parts / (values + shift)) @ basis)
        return guess + step / share, max(gauge.variance * (1 - share) / share, TINY)

    def _shift(self) -> float:
        return max(self.gauge.noise / max(self.gauge.variance, TINY**2), self.ridge)


def _lanczos(
    A: Any, start: Array, least_power: float, shift: float, rtol: float
) -> tuple[Array, Array, Array]:
    """A basis, a vector a row, and the eigenvalues and eigenvectors of A Aᵀ within it.

    It grows until it would solve ``(A Aᵀ + shift) z = start`` to `rtol` in energy.
    """
    basis = np.empty((_MAX_LANCZOS_STEPS + 1, len(start)))
    basis[0] = start / (linalg.norm(start) or 1)
    diagonal: list[float] = []
    lengths: list[float] = []
    pivot, length, left, solved = 1.0, 0.0, 1.0, 0.0
    for size in range(1, _MAX_LANCZOS_STEPS + 1):
        check_cancelled()
        vector = A.matvec(A.rmatvec(basis[size - 1])).astype(float)
        diagonal.append(vector @ basis[size - 1])
        for _ in range(2):
            vector -= basis[:size] @ vector @ basis[:size]
        # Conjugate gradients would have `left` of the squared residual by now.
        pivot = diagonal[-1] + shift - length**2 / pivot
        length = linalg.norm(vector)
        if length <= 10 * np.finfo(A.dtype).eps * max(diagonal) or pivot <= 0:
            break
        solved, left = solved + left / pivot, left * (length / pivot) ** 2
        if left < rtol * solved * (least_power + shift):
            break
        lengths.append(length)
        basis[size] = vector / length
    values, vectors = linalg.eigh_tridiagonal(diagonal, lengths[: size - 1])
    return basis[:size], np.maximum(values, 0), vectors


def _estimate_spectrum(A: Any) -> Spectrum:
    """Gauss quadrature from random vectors, of which a long one is as good as several."""
    n_rows, rng = A.shape[0], np.random.default_rng(0)
    n_probes, powers, counts = min(8, 1 + 2**14 // n_rows), [], []
    for _ in range(n_probes):
        _, values, vectors = _lanczos(A, rng.choice([-1.0, 1.0], n_rows), 0.0, 1e-6, 1e-3)
        powers.append(values)
        counts.append(vectors[0] ** 2 * n_rows / n_probes)
    order = np.argsort(np.concatenate(powers))
    return Spectrum(np.concatenate(powers)[order], np.concatenate(counts)[order])


class _Analysis:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.result: Factors | Spectrum | None = None


_analyses: dict[int, _Analysis] = {}


def analyse(A: Any, owner: Any) -> Factors | Spectrum:
    """What the step needs to know of `A`, kept as long as `owner` lives: for a whole batch."""
    if isinstance(owner, np.ndarray) and owner.flags.writeable:
        return factorise(A)
    analysis = _analyses.setdefault(id(owner), fresh := _Analysis())
    if analysis is fresh:
        weakref.finalize(owner, _analyses.pop, id(owner), None)
    with analysis.lock:
        if analysis.result is None:
            analysis.result = factorise(A) if isinstance(A, np.ndarray) else _estimate_spectrum(A)
        return analysis.result
