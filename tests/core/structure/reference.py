"""The definitions, in plain NumPy, and the problems that the tests share."""

import numpy as np
from scipy.optimize import nnls

R = np.random.default_rng
D = R(0).normal(size=(30, 50))
D /= np.linalg.norm(D, axis=0)
y = D[:, [0, 1, 7]] @ [1, -2, 3]

ENGINE_SOLVERS = ["aols", "ols", "omp", "gomp"]
DTYPES = ["float64", "float32", "complex128", "complex64"]


def gaussian(shape, seed=0, dtype="float64"):
    rng = R(seed)
    values = rng.normal(size=shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.normal(size=shape)
    return values.astype(dtype)


def accuracy(dtype):
    return 2e-3 if np.dtype(dtype).char in "fF" else 1e-9


def bells(n_rows, n_columns, width):
    """Overlapping bell curves: columns that are nearly dependent."""
    offsets = np.linspace(0, 1, n_rows)[:, None] - np.linspace(0, 1, n_columns)
    return np.exp(-0.5 * (offsets / width) ** 2)


def residual(A, Y, columns):
    chosen = A[:, list(columns)].astype(np.result_type(A, float))
    return Y - chosen @ np.linalg.lstsq(chosen, Y, rcond=1e-11)[0]


def forward_groups(A, Y, labels, n_groups, rule="ols", first=()):
    """The labels in the order chosen. OMP's rule looks at each group's own span."""
    order = list(first)
    while len(order) < n_groups:
        held = np.flatnonzero(np.isin(labels, order)).tolist()
        target, held = (Y, held) if rule == "ols" else (residual(A, Y, held), [])
        left = {
            label: np.linalg.norm(residual(A, target, [*held, *np.flatnonzero(labels == label)]))
            for label in np.unique(labels)
            if label not in order
        }
        order.append(min(left, key=left.get))
    return order


def labels_in_order(labels, support):
    return list(dict.fromkeys(np.asarray(labels)[support].tolist()))


def simplex_fit(A, y, total=1.0):
    """Non-negative least squares with the sum as one very heavy row."""
    heavy = 1e5 * np.abs(A).max()
    x = nnls(np.r_[np.full((1, A.shape[1]), heavy), A], np.r_[heavy * total, y], maxiter=10**5)[0]
    return x * total / x.sum()


def assert_true_residuals(A, Y, batch, observed=True):
    left = np.where(observed, Y - A @ batch.coef.toarray(), 0)
    level = accuracy(batch.coef.dtype) * np.abs(np.where(observed, Y, 0)).max()
    np.testing.assert_allclose(batch.residual_norm, np.linalg.norm(left, axis=0), atol=level)
