"""Problems for stepwise logistic regression."""

import numpy as np

from sparsegreedy._runtime.validation import Array


def tall_classes(n_rows: int = 200_000, seed: int = 0) -> tuple[Array, Array]:
    """70 Gaussian features, of which 15 have log odds of 0.2 to 1."""
    rng = np.random.default_rng(seed)
    X, coef = rng.normal(size=(n_rows, 70)), np.zeros(70)
    coef[rng.choice(70, 15, replace=False)] = rng.uniform(0.2, 1, 15) * rng.choice([-1, 1], 15)
    return X, (rng.logistic(size=n_rows) < X @ coef).astype(int)
