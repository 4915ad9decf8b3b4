"""Points with known clusters."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from sklearn.datasets import load_digits

from .solvers import Array


def noisy_subspaces(
    sizes: Sequence[int], n_dimensions: int, n_features: int, noise: float, seed: int = 0
) -> tuple[Array, Array]:
    """Unit points of random subspaces, in random order, with `noise` added to each feature."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    X = rng.normal(scale=noise, size=(len(labels), n_features))
    for label, size in enumerate(sizes):
        basis = np.linalg.qr(rng.normal(size=(n_features, n_dimensions)))[0]
        weights = rng.normal(size=(size, n_dimensions))
        X[labels == label] += weights / np.linalg.norm(weights, axis=1, keepdims=True) @ basis.T
    return X, labels


def ten_subspaces(n_samples: int, seed: int = 0) -> tuple[Array, Array]:
    """Of dimension 8 among 64 features, with noise of 0.05."""
    return noisy_subspaces([n_samples // 10] * 10, 8, 64, 0.05, seed)


def digit_images(n_samples: int, seed: int = 0) -> tuple[Array, Array]:
    """scikit-learn's digits, drawn on 28 x 28 pixels with random distortions and some noise."""
    rng, digits = np.random.default_rng(seed), load_digits()
    chosen = rng.integers(len(digits.target), size=n_samples)
    X = rng.normal(scale=0.5, size=(n_samples, 28, 28))
    for canvas, image in zip(X, digits.images[chosen], strict=True):
        matrix = (np.eye(2) + rng.normal(scale=0.08, size=(2, 2))) / 3
        offset = rng.normal(3.5, 0.2, 2) - matrix @ [13.5, 13.5]
        canvas += ndimage.affine_transform(
            image, matrix, offset, (28, 28), order=1, mode="grid-constant"
        )
    return X.reshape(n_samples, -1), digits.target[chosen]
