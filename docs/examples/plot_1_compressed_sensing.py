"""
Compressed sensing of an image
==============================

A picture is rebuilt from 40% of its pixels. The dictionary, a cosine transform followed
by the sampling, is an operator and is never stored.

A photograph is only nearly sparse. ``aols`` must be told how many coefficients to keep, and
sets the others to zero. ``vamp`` is told nothing, and estimates them all.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator
from sklearn.datasets import load_sample_image

import sparsegreedy

image = load_sample_image("flower.jpg")[30:414, 120:504].mean(axis=2)
image = image.reshape(96, 4, 96, 4).mean(axis=(1, 3))
seen = np.random.default_rng(0).random(image.shape) < 0.4


def synthesise(coef):
    return fft.idctn(coef.reshape(image.shape), norm="ortho")


def analyse(pixels):
    canvas = np.zeros(image.shape)
    canvas[seen] = pixels
    return fft.dctn(canvas, norm="ortho").ravel()


A = LinearOperator((seen.sum(), image.size), lambda x: synthesise(x)[seen], analyse, dtype=float)
options = {"column_norms": 0.4**0.5}
solutions = {
    "aols": sparsegreedy.get_solver("aols", prune=None).solve(A, image[seen], 500, **options),
    "vamp": sparsegreedy.get_solver("vamp").solve(A, image[seen], **options),
}

pictures = {"original": image, "measured": image * seen}
for name, solution in solutions.items():
    picture = synthesise(solution.coef)
    psnr = 10 * np.log10(255**2 / np.mean((picture - image) ** 2))
    pictures[f"{name}, {psnr:.1f} dB"] = picture

_, panels = plt.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
    panel.imshow(picture, cmap="gray", vmin=0, vmax=255)
    panel.set(title=title, xticks=[], yticks=[])
