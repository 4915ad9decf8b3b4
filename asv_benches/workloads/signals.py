"""Signals of several kinds, sparse and real, and the lasso that they are held against."""

import warnings

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from sparsegreedy.datasets import make_gaussian_dictionary

from .solvers import Array

# For 512 x 1,024: a number of nonzeros that `vamp` recovers, and one at or past its limit.
SIZES = {"±1": (220, 250), "equal": (380, 450), "uniform": (340, 380), "Gaussian": (290, 320)}


def sparse_signals(kind: str, size: int, count: int, seed: int = 0) -> tuple[Array, Array]:
    """A Gaussian dictionary of 512 x 1,024, and signals for it, a column each."""
    rng, X = np.random.default_rng(seed), np.zeros((1024, count))
    X[:size] = {
        "±1": rng.choice([-1, 1], (size, count)),
        "equal": 1,
        "uniform": rng.random((size, count)),
        "Gaussian": rng.normal(size=(size, count)),
    }[kind]
    return make_gaussian_dictionary(512, 1024, random_state=rng), rng.permuted(X, axis=0)


def is_exact(coef: Array, X: Array) -> Array:
    return np.linalg.norm(coef - X, axis=0) < 1e-6 * np.linalg.norm(X, axis=0)


def ecg_windows(signal: Array) -> Array:
    """The DCT of each window of 1,024 samples, a column each."""
    return fft.dct(signal.reshape(-1, 1024).astype(float), norm="ortho").T


def photograph(name: str = "china.jpg") -> Array:
    from sklearn.datasets import load_sample_image

    return load_sample_image(name).mean(axis=2)


def photograph_blocks(image: Array, count: int, seed: int = 0) -> Array:
    """The DCT of blocks of 32 x 32 at random places, a column each."""
    corners = np.random.default_rng(seed).integers(np.array(image.shape) - 31, size=(count, 2))
    blocks = np.array([image[i : i + 32, j : j + 32] for i, j in corners], float)
    return fft.dctn(blocks, axes=(1, 2), norm="ortho").reshape(count, -1).T


def measurements(seed: int = 0) -> Array:
    """The dictionary for windows and blocks."""
    return make_gaussian_dictionary(384, 1024, random_state=seed)


def best_lasso(A: Array, x: Array) -> Array:
    """The point of the lasso's whole path that is nearest to the truth."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lars_path

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the path ends at an exact fit
        # It stops at a penalty of 1e-7 in any units, so the target is made long.
        scale = 1e6 / np.linalg.norm(x)
        path = lars_path(A, A @ x * scale, method="lasso", max_iter=8 * len(A))[2] / scale
    return path[:, np.linalg.norm(path - x[:, None], axis=0).argmin()]


def decibels(coef: Array, x: Array) -> float:
    """The energy of the signal less its mean, over that of the error."""
    return float(20 * np.log10(np.linalg.norm(x[1:]) / np.linalg.norm(coef - x)))


def scrambled_image(image: Array, seed: int = 0) -> tuple[LinearOperator, Array]:
    """An operator that takes a third as many random measurements as pixels, and the image's DCT.

    Its columns have a length of about ``3 ** -0.5``.
    """
    rng, size = np.random.default_rng(seed), image.size
    signs, rows = rng.choice([-1.0, 1.0], size), rng.choice(size, size // 3, replace=False)

    def measure(x: Array) -> Array:
        pixels = fft.idctn(x.reshape(image.shape), norm="ortho").ravel()
        return fft.dct(signs * pixels, norm="ortho")[rows]

    def adjoint(y: Array) -> Array:
        pixels = signs * fft.idct(np.bincount(rows, y.ravel(), size), norm="ortho")
        return fft.dctn(pixels.reshape(image.shape), norm="ortho").ravel()

    operator = LinearOperator((len(rows), size), measure, adjoint, dtype=float)
    return operator, fft.dctn(image.astype(float), norm="ortho").ravel()


def whole_photograph() -> Array:
    """scikit-learn's, mirrored at its lower edge to 512 x 512."""
    return np.pad(photograph()[:, :512], ((0, 85), (0, 0)), "reflect")
