"""
Spectral unmixing
=================

Each pixel of a scene mixes three of 120 similar spectra, in shares that are not negative and
add up to one. A fifth of the readings are lost. The full constrained fit spreads the shares
over look-alikes; AOLS prunes that fit back to three spectra.
"""

import matplotlib.pyplot as plt
import numpy as np

from sparsegreedy.decomposition import GreedyCoder

rng = np.random.default_rng(0)
bands = np.linspace(0, 1, 160)[:, None, None]
dips = np.exp(-(((bands - rng.random((120, 6))) / rng.uniform(0.03, 0.4, (120, 6))) ** 2))
library = np.exp(-(dips * rng.random((120, 6))).sum(axis=2)).T

rows, columns = np.mgrid[0:1:48j, 0:1:48j]
fields = np.exp(1.5 * np.stack([np.sin(7 * rows), np.cos(9 * columns), np.sin(8 * rows * columns)]))
shares = (fields / fields.sum(axis=0)).reshape(3, -1).T
pixels = shares @ library[:3] + 0.006 * rng.normal(size=(48 * 48, 160))
observed = rng.random(pixels.shape) < 0.8
pixels[~observed] = np.nan

maps = {"true shares": shares}
for title, bound in [("full fit", None), ("AOLS, 3 spectra", 3)]:
    coder = GreedyCoder(library, n_nonzero_coefs=bound, solver="aols", positive=True, sum_to=1)
    found = coder.transform(pixels, observed)[:, :3]
    maps[f"{title}\nmean error {abs(found - shares).mean():.3f}"] = found

_, panels = plt.subplots(1, 4, figsize=(11, 3.1), layout="constrained")
panels[0].plot(library[3:].T, color="lightgray", linewidth=0.4)
for spectrum, colour in zip(library, "rgb", strict=False):
    panels[0].plot(spectrum, color=colour)
panels[0].set(title="library", xlabel="band", ylabel="reflectance")
for panel, (title, values) in zip(panels[1:], maps.items(), strict=True):
    panel.imshow(values.reshape(48, 48, 3).clip(0, 1))
    panel.set(title=title, xticks=[], yticks=[])
