"""Regressions with many samples or many targets."""

import numpy as np

from sparsegreedy._runtime.validation import Array

from .solvers import regression


def tall_regression(seed: int = 0) -> tuple[Array, Array]:
    """1,000,000 x 50, of which 20 features matter."""
    return regression(1_000_000, 50, 20, seed)


def many_targets(seed: int = 0) -> tuple[Array, Array]:
    """2,000 x 500, with 200 noisy targets of 10 features each."""
    X, rng = regression(2000, 500, 1, seed)[0], np.random.default_rng(seed + 1)
    coef = np.zeros((500, 200))
    coef[:10] = rng.normal(size=(10, 200))
    return X, X @ rng.permuted(coef, axis=0) + rng.normal(size=(2000, 200))
