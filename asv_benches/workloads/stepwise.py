"""Problems for stepwise models."""

from typing import Any

import numpy as np

from sparsegreedy._runtime.validation import Array


def tall_classes(n_rows: int = 200_000, seed: int = 0) -> tuple[Array, Array]:
    """70 Gaussian features, of which 15 have log odds of 0.2 to 1."""
    rng = np.random.default_rng(seed)
    X, coef = rng.normal(size=(n_rows, 70)), np.zeros(70)
    coef[rng.choice(70, 15, replace=False)] = rng.uniform(0.2, 1, 15) * rng.choice([-1, 1], 15)
    return X, (rng.logistic(size=n_rows) < X @ coef).astype(int)


def many_levels(n_levels: int, n_rows: int = 100_000, seed: int = 0) -> tuple[Any, Array]:
    """A frame with a number and a category, both of which matter, and the log odds."""
    import pandas as pd

    rng = np.random.default_rng(seed)
    codes, numbers = rng.integers(n_levels, size=n_rows), rng.normal(size=n_rows)
    X = pd.DataFrame({"number": numbers, "category": pd.Categorical(codes)})
    return X, numbers + 2 * rng.normal(size=n_levels)[codes] + rng.logistic(size=n_rows)


def many_classes(n_classes: int, seed: int = 0) -> tuple[Array, Array]:
    """5,000 x 20, of which 3 features matter."""
    rng = np.random.default_rng(seed)
    X, noise = rng.normal(size=(5000, 20)), rng.gumbel(size=(5000, n_classes))
    return X, np.argmax(X[:, :3] @ rng.normal(size=(3, n_classes)) + noise, axis=1)
