"""Problems for scikit-learn's names."""

import numpy as np

from sparsegreedy._runtime.validation import Array


def noisy_codes(n_targets: int, are_unit: bool, seed: int = 0) -> tuple[Array, Array]:
    """A of 64 x 256, and targets of 8 of its columns. Noise makes all 8 steps run."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(64, 256)) / 8
    A = A / np.linalg.norm(A, axis=0) if are_unit else A
    coef = np.zeros((256, n_targets))
    coef[:8] = rng.normal(size=(8, n_targets))
    return A, A @ rng.permuted(coef, axis=0) + 0.02 * rng.normal(size=(64, n_targets))
