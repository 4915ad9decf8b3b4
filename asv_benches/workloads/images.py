"""Patches to learn from, and images to restore."""

import numpy as np

from .solvers import Array, photograph_patches

SIGMA = 25
GAPS = (
    "scratches 1",
    "scratches 3",
    "scratches 8",
    "scratches 16",
    "text 20",
    "blocks 16",
    "blocks 48",
)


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


def gaps(shape: tuple[int, ...], name: str, seed: int = 0) -> Array:
    """A mask for one of `GAPS`. The number is a width in pixels, or the size of a font."""
    from PIL import Image, ImageDraw, ImageFont

    kind, size = name.split()[0], int(name.split()[1])
    rng, (height, width) = np.random.default_rng(seed), shape[:2]
    picture = Image.new("1", (width, height))
    draw = ImageDraw.Draw(picture)
    if kind == "scratches":
        for top, bottom, left, right in rng.random((2, 4)) * [width, width, height, height]:
            draw.line([top, 0, bottom, height], 1, size)
            draw.line([0, left, width, right], 1, size)
    elif kind == "text":
        line, font = (
            "The quick brown fox jumps over the lazy dog. " * 9,
            ImageFont.load_default(size),
        )
        for y in range(0, height, 3 * size // 2):
            draw.text((0, y), line[rng.integers(45) :], 1, font)
    else:  # blocks, on about a tenth of the image
        count = max(1, height * width // (10 * size**2))
        for x, y in rng.integers(0, [width - size, height - size], (count, 2)).tolist():
            draw.rectangle([x, y, x + size - 1, y + size - 1], 1)
    return np.array(picture.convert("L")) > 0


def psnr(image: Array, truth: Array) -> float:
    return float(10 * np.log10(255**2 / np.mean((image - truth.astype(np.float32)) ** 2)))
