"""Patches to learn from, and images to restore."""

import numpy as np

from .solvers import Array, photograph_patches

SIGMA = 25


def training_patches() -> tuple[Array, Array]:
    """50,000 patches to learn from and 10,000 others, of a photograph that runs from 0 to 1."""
    patches = photograph_patches(60_000) / 255
    return patches[:50_000], patches[50_000:]


def planted_atoms(seed: int = 0) -> tuple[Array, Array]:
    """50 atoms in 20 dimensions, and 1,500 signals of 3 of them with noise of 0.02."""
    rng = np.random.default_rng(seed)
    atoms, codes = rng.normal(size=(50, 20)), np.zeros((1500, 50))
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    codes[:, :3] = rng.normal(size=(1500, 3))
    return atoms, rng.permuted(codes, axis=1) @ atoms + 0.02 * rng.normal(size=(1500, 20))


def share_found(learned: Array, atoms: Array) -> float:
    return float(np.mean(np.abs(learned @ atoms.T).max(axis=0) > 0.99))


def photograph(height: int, width: int, colour: bool) -> Array:
    """scikit-learn's photograph as uint8, cut or mirrored to a size."""
    from sklearn.datasets import load_sample_image

    image = np.pad(load_sample_image("china.jpg"), [(0, height), (0, width), (0, 0)], "symmetric")
    image = image[:height, :width]
    return image.copy() if colour else image.mean(axis=2).round().astype(np.uint8)


def damage(image: Array, seed: int = 0) -> tuple[Array, Array]:
    """The image with unclipped noise, and a mask of half of its pixels."""
    rng = np.random.default_rng(seed)
    noisy = image + SIGMA * rng.standard_normal(image.shape, np.float32)
    return noisy, rng.random(image.shape[:2]) < 0.5


def psnr(image: Array, truth: Array) -> float:
    return float(10 * np.log10(255**2 / np.mean((image - truth.astype(np.float32)) ** 2)))
