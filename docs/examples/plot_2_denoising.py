"""
Denoising by patches
====================

Every 8 x 8 patch takes cosines until its residual is as small as the noise, and the
overlapping patches are averaged.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d, reconstruct_from_patches_2d

from sparsegreedy.datasets import make_dct_dictionary
from sparsegreedy.decomposition import GreedyCoder

image, sigma = load_sample_image("china.jpg")[40:296, 80:336].mean(axis=2), 25
noisy = image + np.random.default_rng(0).normal(scale=sigma, size=image.shape)
patches = extract_patches_2d(noisy, (8, 8)).reshape(-1, 64)
means = patches.mean(axis=1, keepdims=True)

coder = GreedyCoder(make_dct_dictionary(8, 16).T, atol=1.15 * 8 * sigma, sparse_output=True)
cleaned = coder.inverse_transform(coder.transform(patches - means)) + means
denoised = reconstruct_from_patches_2d(cleaned.reshape(-1, 8, 8), image.shape)

_, panels = plt.subplots(1, 2, figsize=(8, 4.3), layout="constrained")
for panel, title, picture in zip(panels, ["noisy", "denoised"], [noisy, denoised], strict=True):
    psnr = 10 * np.log10(255**2 / np.mean((picture - image) ** 2))
    panel.imshow(picture, cmap="gray", vmin=0, vmax=255)
    panel.set(title=f"{title}: {psnr:.1f} dB", xticks=[], yticks=[])
