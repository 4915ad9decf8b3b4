"""Problems for the plain solvers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator

import sparsegreedy
from sparsegreedy import _kernels

Array = NDArray[Any]


class Workload(NamedTuple):
    n_rows: int
    n_columns: int
    n_nonzero_coefs: int
    n_targets: int = 1
    solver: str = "ols"
    noise: float = 0.01  # in each entry, so that all k steps run
    simd: str | None = None  # the loops to use in place of the default ones

    def make(self, seed: int = 0, shift: float = 0.0) -> tuple[Array, Array]:
        """Unit Gaussian columns and their targets, both in Fortran order."""
        rng, (n, m, k, n_targets) = np.random.default_rng(seed), self[:4]
        A = rng.standard_normal((m, n)).T
        A += rng.uniform(0, shift * n**0.5, m)
        A /= np.sqrt(np.einsum("ij,ij->j", A, A))
        columns = np.concatenate([rng.choice(m, k, replace=False) for _ in range(n_targets)])
        arrays = rng.normal(size=len(columns)), columns, np.arange(n_targets + 1) * k
        Y = sparse.csr_array(arrays, shape=(n_targets, m)) @ A.T
        return A, np.asfortranarray((Y + self.noise * rng.normal(size=Y.shape)).T)

    def call(self, A: Array, Y: Array, **options: Any) -> Callable[[], Any]:
        """The public call, which returns the coefficients."""
        solver, size = sparsegreedy.get_solver(self.solver), self.n_nonzero_coefs
        solve = solver.solve if self.n_targets == 1 else solver.solve_many
        if self.simd is None:
            return lambda: solve(A, Y, size, **options).coef

        def on_other_loops() -> Any:
            _kernels.use_simd(self.simd)
            try:
                return solve(A, Y, size, **options).coef
            finally:
                _kernels.use_simd(_kernels.SIMD)

        return on_other_loops


WORKLOADS = {
    "paper": Workload(512, 1024, 100),
    "wide": Workload(2000, 20000, 200),
    "tall": Workload(20000, 500, 50),
    "patches": Workload(64, 256, 8, 50000),
    "blocks": Workload(256, 1024, 32, 5000),
    "patches, aols": Workload(64, 256, 8, 50000, "aols"),
    "blocks, aols": Workload(256, 1024, 32, 5000, "aols"),
    "16 patches": Workload(64, 256, 8, 16),
    "256 patches": Workload(64, 256, 8, 256),
    "patches, portable": Workload(64, 256, 8, 50000, simd="portable"),
    "tiny": Workload(64, 256, 8),
    "recovery, aols": Workload(512, 1024, 200, solver="aols", noise=0.0),
}


def one_at_a_time(seed: int = 0) -> dict[str, Callable[[], Any]]:
    """300 solves on a prepared dictionary, and the same as one batch on one thread."""
    work, solver = Workload(256, 1024, 32, 300), sparsegreedy.get_solver("ols")
    A, Y = work.make(seed)
    prepared = sparsegreedy.prepare(A)
    solver.solve(prepared, Y[:, 0], 32)
    return {
        "prepared": lambda: [solver.solve(prepared, y, 32) for y in Y.T],
        "batch": work.call(A, Y, n_jobs=1),
    }


def real_and_complex(name: str, seed: int = 0) -> dict[str, Callable[[], Any]]:
    """A batch in float32, and one of the same size in complex64."""
    work, rng = WORKLOADS[name], np.random.default_rng(seed)
    A, Y = work.make(seed)
    other = work.make(seed + 1)[0]
    C = (A + 1j * other) / 2**0.5
    X = sparse.csc_array(sparsegreedy.get_solver("ols").solve_many(A, Y, work[2]).coef, dtype="c8")
    X.data *= np.exp(2j * np.pi * rng.random(X.nnz))
    Z = C @ X + work.noise * rng.normal(size=Y.shape)
    return {
        "float32": work.call(*(np.asarray(array, "f4", "F") for array in (A, Y))),
        "complex64": work.call(*(np.asarray(array, "c8", "F") for array in (C, Z))),
    }


def photograph_patches(count: int) -> Array:
    """Patches of 8 x 8 pixels less their means, a row each."""
    from sklearn.datasets import load_sample_image
    from sklearn.feature_extraction.image import extract_patches_2d

    photo = load_sample_image("china.jpg").mean(axis=2)
    patches = extract_patches_2d(photo, (8, 8), max_patches=count, random_state=0)
    return patches.reshape(count, 64) - patches.mean(axis=(1, 2))[:, None]


def regression(
    n_samples: int, n_features: int, size: int, seed: int = 0, correlation: float = 0.9
) -> tuple[Array, Array]:
    """Centred data whose neighbouring features are correlated."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_samples, n_features))
    for j in range(1, n_features):
        X[:, j] = correlation * X[:, j - 1] + (1 - correlation**2) ** 0.5 * X[:, j]
    y = X[:, rng.choice(n_features, size, replace=False)] @ rng.normal(size=size)
    y += 2 * rng.normal(size=n_samples)
    return X - X.mean(axis=0), y - y.mean()


def subsampled_dct(n_rows: int, n_columns: int) -> LinearOperator:
    rows = np.random.default_rng(0).choice(n_columns, n_rows, replace=False)
    return LinearOperator(
        (n_rows, n_columns),
        matvec=lambda x: fft.idct(x.ravel(), norm="ortho")[rows],
        rmatvec=lambda y: fft.dct(np.bincount(rows, y.ravel(), n_columns), norm="ortho"),
        dtype=float,
    )
