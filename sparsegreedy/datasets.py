"""Seeded random problems: those of the paper, and an image dictionary."""

from typing import NamedTuple, TypeAlias

import numpy as np

from ._runtime.validation import Array, check_choice, check_count, check_real

__all__ = [
    "SparseProblem",
    "make_dct_dictionary",
    "make_gaussian_dictionary",
    "make_hybrid_dictionary",
    "make_sparse_problem",
    "make_sparse_signal",
    "make_subspaces",
]

_Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


class SparseProblem(NamedTuple):
    """A dictionary ``A``, a target ``y`` and the sparse ``coef`` that made it."""

    A: Array
    y: Array
    coef: Array

    @property
    def support(self) -> Array:
        """The indices of the nonzero coefficients."""
        return np.flatnonzero(self.coef)


def make_gaussian_dictionary(n_rows: int, n_columns: int, *, random_state: _Seed = None) -> Array:
    """A dictionary of independent N(0, 1/n) entries, as in the paper's theorems.

    Parameters
    ----------
    n_rows, n_columns : int
        The shape (n, m).
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    ndarray of shape (n_rows, n_columns)

    Examples
    --------
    >>> make_gaussian_dictionary(4, 8, random_state=0).shape
    (4, 8)
    """
    shape = check_count(n_rows, "n_rows"), check_count(n_columns, "n_columns")
    return np.random.default_rng(random_state).normal(scale=n_rows**-0.5, size=shape)


def make_hybrid_dictionary(
    n_rows: int, n_columns: int, shift: float, *, random_state: _Seed = None
) -> Array:
    """The paper's correlated dictionary: Gaussian columns, shifted and scaled to length 1.

    Parameters
    ----------
    n_rows, n_columns : int
        The shape (n, m).
    shift : float
        The paper's T. Each column has a number drawn from U(0, T) added to all of its
        entries. At 0 the columns are incoherent; at 10 they are nearly parallel.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    ndarray of shape (n_rows, n_columns)

    Examples
    --------
    >>> A = make_hybrid_dictionary(64, 128, 10, random_state=0)
    >>> bool(np.median(A.T @ A) > 0.99)
    True
    """
    rng = np.random.default_rng(random_state)
    A = make_gaussian_dictionary(n_rows, n_columns, random_state=rng)
    A += rng.uniform(0, check_real(shift, "shift"), n_columns)
    A /= np.linalg.norm(A, axis=0)
    return A


def make_dct_dictionary(patch_size: int, n_frequencies: int) -> Array:
    """Two-dimensional cosines for flattened square image patches.

    Parameters
    ----------
    patch_size : int
        The side of a patch, at least 2.
    n_frequencies : int
        Frequencies along each side. With `patch_size` of them this is the orthonormal
        DCT; with more it is overcomplete.

    Returns
    -------
    ndarray of shape (patch_size ** 2, n_frequencies ** 2)
        Unit columns, the first of them constant.

    Examples
    --------
    >>> make_dct_dictionary(8, 16).shape
    (64, 256)
    """
    positions = np.arange(check_count(patch_size, "patch_size", 2)) + 0.5
    frequencies = np.arange(check_count(n_frequencies, "n_frequencies")) * np.pi / n_frequencies
    waves = np.cos(np.outer(positions, frequencies))
    waves[:, 1:] -= waves[:, 1:].mean(axis=0)
    waves /= np.linalg.norm(waves, axis=0)
    return np.kron(waves, waves)


def make_sparse_signal(
    n_columns: int, n_nonzero_coefs: int, *, values: str = "normal", random_state: _Seed = None
) -> Array:
    """A vector with nonzeros at uniformly random places.

    Parameters
    ----------
    n_columns : int
        Its length, m.
    n_nonzero_coefs : int
        The number of nonzeros, k.
    values : {"normal", "sign"}, default "normal"
        Draw them from N(0, 1), or from ±1.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    ndarray of shape (n_columns,)

    Examples
    --------
    >>> int(np.count_nonzero(make_sparse_signal(100, 7, random_state=0)))
    7
    """
    check_choice(values, "values", ("normal", "sign"))
    coef = np.zeros(check_count(n_columns, "n_columns"))
    if check_count(n_nonzero_coefs, "n_nonzero_coefs", 0) > n_columns:
        raise ValueError(f"n_nonzero_coefs={n_nonzero_coefs} is more than n_columns={n_columns}")
    rng = np.random.default_rng(random_state)
    support = rng.choice(n_columns, n_nonzero_coefs, replace=False)
    coef[support] = rng.normal(size=n_nonzero_coefs)
    return np.sign(coef) if values == "sign" else coef


def make_sparse_problem(
    n_rows: int,
    n_columns: int,
    n_nonzero_coefs: int,
    *,
    shift: float = 0.0,
    values: str = "normal",
    noise: float = 0.0,
    random_state: _Seed = None,
) -> SparseProblem:
    """A hybrid dictionary, a sparse signal and its measurements.

    Parameters
    ----------
    n_rows, n_columns, n_nonzero_coefs : int
        The paper's n, m and k.
    shift : float, default 0
        As in `make_hybrid_dictionary`; 0 gives Gaussian columns of unit length.
    values : {"normal", "sign"}, default "normal"
        As in `make_sparse_signal`.
    noise : float, default 0
        The norm of the noise added to the target, in a uniformly random direction.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    SparseProblem

    Examples
    --------
    >>> A, y, coef = make_sparse_problem(20, 40, 3, noise=0.1, random_state=0)
    >>> round(float(np.linalg.norm(y - A @ coef)), 9)
    0.1
    """
    rng = np.random.default_rng(random_state)
    A = make_hybrid_dictionary(n_rows, n_columns, shift, random_state=rng)
    coef = make_sparse_signal(n_columns, n_nonzero_coefs, values=values, random_state=rng)
    error = rng.normal(size=n_rows)
    error *= check_real(noise, "noise") / np.linalg.norm(error)
    return SparseProblem(A, A @ coef + error, coef)


def make_subspaces(
    n_samples: int,
    *,
    n_subspaces: int = 5,
    n_dimensions: int = 6,
    n_features: int = 9,
    shift: float = 0.0,
    random_state: _Seed = None,
) -> tuple[Array, Array]:
    """Points on the unit spheres of random subspaces, in random order.

    The defaults are the paper's scenario 1, and ``shift=1`` is its scenario 2.

    Parameters
    ----------
    n_samples : int
        Points in all, shared as evenly as possible.
    n_subspaces : int, default 5
        The number of subspaces.
    n_dimensions : int, default 6
        The dimension of each.
    n_features : int, default 9
        The dimension of the space around them.
    shift : float, default 0
        Each point has a number drawn from U(0, shift) added to all of its features.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    labels : ndarray of shape (n_samples,)

    Examples
    --------
    >>> X, labels = make_subspaces(100, random_state=0)
    >>> int(np.linalg.matrix_rank(X[labels == 0]))
    6
    """
    if check_count(n_dimensions, "n_dimensions") > check_count(n_features, "n_features"):
        raise ValueError(f"n_dimensions={n_dimensions} is more than n_features={n_features}")
    rng = np.random.default_rng(random_state)
    labels = rng.permutation(check_count(n_samples, "n_samples"))
    labels %= check_count(n_subspaces, "n_subspaces")
    weights = rng.normal(size=(n_samples, n_dimensions))
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    X = np.empty((n_samples, n_features))
    for label in range(n_subspaces):
        basis = np.linalg.qr(rng.normal(size=(n_features, n_dimensions)))[0]
        X[labels == label] = weights[labels == label] @ basis.T
    X += rng.uniform(0, check_real(shift, "shift"), (n_samples, 1))
    return X, labels
