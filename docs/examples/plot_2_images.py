"""
Learning atoms and restoring images
===================================

The atoms that are learned from a photograph's patches are its own edges and textures.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

from sparsegreedy.decomposition import GreedyDictionaryLearning
from sparsegreedy.image import denoise, inpaint

photo = load_sample_image("china.jpg")[60:260, 90:330].astype(float)
patches = extract_patches_2d(photo.mean(axis=2), (8, 8)).reshape(-1, 64)
patches -= patches.mean(axis=1, keepdims=True)
model = GreedyDictionaryLearning(128, n_nonzero_coefs=4, random_state=0).fit(patches)

atoms = model.components_ / abs(model.components_).max(axis=1, keepdims=True)
framed = np.pad(atoms.reshape(8, 16, 8, 8), [(0, 0), (0, 0), (1, 1), (1, 1)], constant_values=1)
_, panel = plt.subplots(figsize=(8, 4.1), layout="constrained")
panel.imshow(np.hstack(np.hstack(framed)), cmap="gray")
panel.set_axis_off()

# %%
# ``denoise`` and ``inpaint`` learn such atoms from the damaged image itself. The level of the
# noise is estimated. The mask covers half of the pixels, a scratch and a hole.

rng = np.random.default_rng(0)
noisy = photo + rng.normal(scale=25, size=photo.shape)
mask = rng.random(photo.shape[:2]) < 0.5
mask[:, 60:64] = mask[120:140, 110:130] = True
pictures = {
    "noisy": noisy,
    "denoised": denoise(noisy, channel_axis=-1, random_state=0),
    "masked": np.where(mask[..., None], 0, photo),
    "inpainted": inpaint(photo, mask, channel_axis=-1, random_state=0),
}

_, panels = plt.subplots(2, 2, figsize=(8, 7.2), layout="constrained")
for panel, (title, picture) in zip(panels.flat, pictures.items(), strict=True):
    psnr = 10 * np.log10(255**2 / np.mean((picture - photo) ** 2))
    panel.imshow(np.clip(picture / 255, 0, 1))
    panel.set(title=f"{title}: {psnr:.1f} dB", xticks=[], yticks=[])
