"""Problems with signs, sums, masks and shared supports."""

from typing import Any

import numpy as np

from .solvers import Array


def _unit_columns(rng: np.random.Generator, n_rows: int, n_columns: int) -> Array:
    A = rng.normal(size=(n_rows, n_columns))
    return np.asfortranarray(A / np.linalg.norm(A, axis=0))


def half_hidden(n_targets: int = 20_000, seed: int = 0) -> tuple[Array, Array, Array]:
    """A of 64 x 256, Gaussian targets, and a random half of their entries."""
    rng = np.random.default_rng(seed)
    A = _unit_columns(rng, 64, 256)
    return A, rng.normal(size=(n_targets, 64)).T, (rng.random((n_targets, 64)) < 0.5).T


def one_support(
    n_rows: int, n_columns: int, size: int, n_targets: int, noise: float = 0.0, seed: int = 0
) -> tuple[Array, Array, Array]:
    """A, targets with Gaussian coefficients on one support, and that support."""
    rng = np.random.default_rng(seed)
    A, support = _unit_columns(rng, n_rows, n_columns), rng.choice(n_columns, size, replace=False)
    Y = A[:, support] @ rng.normal(size=(size, n_targets))
    return A, np.asfortranarray(Y + noise * rng.normal(size=Y.shape)), support


def non_negative(size: int, kind: str = "half-normal", seed: int = 0) -> tuple[Array, Array, Array]:
    """A Gaussian A of 128 x 256, y = A @ x, and x."""
    rng = np.random.default_rng(seed)
    A, x = rng.normal(size=(128, 256)), np.zeros(256)
    values = {
        "half-normal": np.abs(rng.normal(size=size)),
        "uniform": rng.uniform(0.5, 1.5, size),
        "equal": np.ones(size),
    }
    x[rng.choice(256, size, replace=False)] = values[kind]
    return A, A @ x, x


def overlapping_peaks(n_rows: int, n_columns: int, width: float, seed: int = 0) -> dict[str, Any]:
    """Bell curves as A, and two targets: eight of them with noise, and the sum of all."""
    rng, offsets = np.random.default_rng(seed), np.linspace(0, 1, n_rows)[:, None]
    A = np.exp(-(((offsets - np.linspace(0, 1, n_columns)) / width) ** 2))
    few = A[:, rng.choice(n_columns, 8, replace=False)] @ rng.uniform(0.3, 1.3, 8)
    return {"eight": (A, few + 0.01 * rng.normal(size=n_rows)), "all": (A, A.sum(axis=1))}


def spectral_library(usgs: Any = None) -> Array:
    """240 spectra of 224 bands, a column each: the USGS's if given, or else look-alikes.

    Of the USGS's, each is kept that is more than 4.44 degrees from all kept before it.
    """
    if usgs is None:
        rng, bands = np.random.default_rng(0), np.linspace(0, 1, 224)[:, None, None]
        dips = np.exp(-(((bands - rng.random((240, 6))) / rng.uniform(0.02, 0.4, (240, 6))) ** 2))
        return np.asfortranarray(np.exp(-(dips * rng.random((240, 6))).sum(axis=2)))
    spectra = usgs["spectra"].astype(float)
    units, kept = spectra / np.linalg.norm(spectra, axis=1, keepdims=True), [0]
    for i, unit in enumerate(units):
        if (units[kept] @ unit).max() < np.cos(np.radians(4.44)):
            kept.append(i)
    return spectra[kept].T


def mixed_pixels(A: Array, n_pixels: int = 1000, seed: int = 0) -> tuple[Array, Array]:
    """Pixels of 3 spectra with flat Dirichlet shares and white noise at 40 dB, and the shares."""
    rng, shares = np.random.default_rng(seed), np.zeros((A.shape[1], n_pixels))
    for column in shares.T:
        column[rng.choice(len(column), 3, replace=False)] = rng.dirichlet(np.ones(3))
    Y = A @ shares
    return np.asfortranarray(Y + 0.01 * np.sqrt(np.mean(Y**2)) * rng.normal(size=Y.shape)), shares


def decibels(shares: Array, estimate: Any) -> float:
    """The shares' energy over that of the error of a sparse estimate."""
    return float(20 * np.log10(np.linalg.norm(shares) / np.linalg.norm(estimate - shares)))
