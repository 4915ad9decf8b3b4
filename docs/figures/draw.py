"""Draws the guide's pictures, each from the variables of its page's first example.

    python docs/figures/draw.py [PAGE ...]

The picture of embeddings comes from the gallery's example, which downloads GPT-2.
"""

import re
import runpy
import sys
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
from sklearn.cluster import KMeans

from sparsegreedy.metrics import clustering_accuracy

HERE = Path(__file__).parent
RED, BLUE, GREEN, GREY = "#D55E00", "#0072B2", "#009E73", "#999999"
plt.rcParams.update(
    {"figure.constrained_layout.use": True, "axes.spines.top": False, "axes.spines.right": False}
)


@cache
def example(page):
    text, names = (HERE.parent / f"{page}.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    return SimpleNamespace(**names)


def show(panel, picture, title, **options):
    panel.imshow(picture, **options)
    panel.set_title(title, fontsize=11)
    panel.set_axis_off()


def show_photo(panel, picture, title):
    show(panel, np.clip(picture / 255, 0, 1), title, cmap="gray", vmin=0, vmax=1)


def show_signal(panel, truth, solution, colour):
    panel.vlines(np.arange(len(truth)), 0, truth, color=GREY, label="true signal")
    panel.axhline(0, color=GREY, lw=0.5)
    support = solution.support
    panel.plot(support, solution.coef[support], "o", color=colour, ms=3.5, label="recovered")


def show_clusters(panel, points, labels):
    for label, (colour, marker) in enumerate(zip((RED, BLUE, GREEN), "o^s", strict=True)):
        panel.plot(*points[labels == label, :2].T, marker, color=colour, ms=2.5)
    panel.set_aspect("equal")
    panel.set_axis_off()


def quickstart():
    page = example("quickstart")
    _, panels = plt.subplots(1, 3, figsize=(7, 2.9), width_ratios=[3, 40, 3])
    options = {"cmap": "RdBu", "aspect": "auto"}
    show(panels[0], page.y[:, None], "y  =", vmin=-8, vmax=8, **options)
    is_chosen = np.broadcast_to(page.solution.coef != 0, page.A.shape)
    strength = np.where(is_chosen, 1, 0.2)
    show(panels[1], page.A, "A, with the three chosen columns", alpha=strength, **options)
    for column in page.solution.support:
        panels[1].axvspan(column - 0.5, column + 0.5, fill=False, lw=1)
    show(panels[2], page.solution.coef[:, None], "@  x", vmin=-3, vmax=3, **options)


def recovery():
    page = example("recovery")
    _, panels = plt.subplots(2, 1, figsize=(7, 4), sharex=True, sharey=True)
    results = ("AOLS", page.by_aols, RED), ("OMP", page.by_omp, BLUE)
    for panel, (name, solution, colour) in zip(panels, results, strict=True):
        show_signal(panel, page.x, solution, colour)
        n_found = np.count_nonzero(page.x[solution.support])
        panel.set_title(f"{name} finds {n_found} of the {np.count_nonzero(page.x)} nonzeros")
    panels[1].set_xlabel("entry of x; grey lines are the true signal, and dots the recovered one")


def structure():
    page = example("structure")
    _, panel = plt.subplots(figsize=(7, 3.2))
    for column, colour in zip(page.shares.support, (BLUE, GREEN), strict=True):
        label = f"spectrum {column}, share {page.shares.coef[column]:.0%}"
        panel.plot(page.library[:, column], color=colour, lw=1, label=label)
    panel.plot(page.library @ page.shares.coef, color=RED, label="their mix")
    panel.plot(page.pixel, "k.", ms=4, label="the pixel's readings")
    panel.set_xlabel("band")
    panel.figure.legend(loc="outside upper center", ncols=2, frameon=False)


def coding():
    page = example("coding")
    _, panels = plt.subplots(1, 3, figsize=(7, 2.6))
    show_photo(panels[0], page.photo, "original")
    for panel, k in zip(panels[1:], (2, 8), strict=True):
        patches = page.atoms @ page.ols.solve_many(page.atoms, page.patches, k).coef
        picture = patches.reshape(8, 8, 20, 20).transpose(2, 0, 3, 1).reshape(page.photo.shape)
        show_photo(panel, picture, f"{k} atoms a patch")


def embeddings():
    page = SimpleNamespace(**runpy.run_path(str(HERE.parent / "examples" / "embeddings.py")))
    _, panels = plt.subplots(1, 3, figsize=(7, 2.3), sharex=True)
    words = [i for i, name in enumerate(page.names[page.new]) if re.fullmatch(" [a-z]{7,}", name)]
    for panel, row in zip(panels, words, strict=False):
        largest = np.argsort(page.values[row])[-5:]
        labels = [repr(str(name)) for name in page.names[page.known[page.indices[row, largest]]]]
        panel.barh(labels, page.values[row, largest], color=RED)
        panel.set(title=repr(str(page.names[page.new[row]])), xlabel="weight")


def learning():
    atoms = example("learning").atoms
    tiles = (atoms / abs(atoms).max(axis=1, keepdims=True)).reshape(4, 16, 8, 8)
    framed = np.pad(tiles, [(0, 0), (0, 0), (1, 1), (1, 1)], constant_values=1)
    show(plt.subplots(figsize=(7, 1.9))[1], np.hstack(np.hstack(framed)), "", cmap="gray")


def show_path(panel):
    page = example("estimators")
    path = page.model.path(page.X, page.y)
    shares = 100 * (1 - (path.residual_norm[1:] / path.residual_norm[0]) ** 2)
    k, names = page.model.n_nonzero_coefs_, page.X.columns[path.order]
    panel.bar(names[:k], shares[:k], color=RED, label="kept")
    panel.bar(names[k:], shares[k:], color=GREY, label="not worth adding")


def estimators():
    _, panel = plt.subplots(figsize=(7, 3))
    show_path(panel)
    panel.set(xlabel="features, in the order in which they enter", ylabel="variance explained (%)")
    panel.figure.legend(loc="outside upper center", ncols=2, frameon=False)


def stepwise():
    odds = np.exp(example("stepwise").model.summary().to_frame()[["coef", "lower", "upper"]][:0:-1])
    _, panel = plt.subplots(figsize=(7, 2.2))
    panel.hlines(odds.index, odds.lower, odds.upper, color=RED)
    panel.plot(odds.coef, odds.index, "o", color=RED)
    panel.axvline(1, color=GREY, lw=1)
    panel.margins(y=0.15)
    panel.set_xlabel("factor on the odds of leaving, with its 95% interval")


def subsets():
    sums = {name: path.residual_norm[1:] ** 2 for name, path in example("subsets").paths.items()}
    _, panel = plt.subplots(figsize=(7, 2.8))
    for name, style, colour in ("ols", "s--", BLUE), ("swap", "o-", RED):
        excess = 100 * (sums[name] / sums["bnb"] - 1)
        panel.plot(np.arange(len(excess)) + 1, excess, style, color=colour, label=name)
    panel.set(xlabel="features in the model", ylabel="RSS above that of bnb (%)")
    panel.legend(frameon=False)


def images():
    page = example("images")
    pictures = {"noisy": page.noisy, "denoised": page.denoised}
    pictures |= {"half missing": page.photo * ~page.mask[..., None], "inpainted": page.filled}
    _, panels = plt.subplots(1, 4, figsize=(8, 2.3))
    for panel, (title, picture) in zip(panels, pictures.items(), strict=True):
        show_photo(panel, picture, title)


def clustering():
    page = example("clustering")
    results = {"k-means": KMeans(3, random_state=0).fit(page.X), "subspace clustering": page.model}
    _, panels = plt.subplots(1, 2, figsize=(7, 3.3))
    for panel, (name, model) in zip(panels, results.items(), strict=True):
        show_clusters(panel, page.X, model.labels_)
        panel.set_title(f"{name}: {clustering_accuracy(page.truth, model.labels_):.0%} right")


def overview():
    _, panels = plt.subplots(1, 4, figsize=(8, 2.2))
    signal, photo, points = example("recovery"), example("images"), example("clustering")
    show_signal(panels[0], signal.x, signal.by_aols, RED)
    show_path(panels[1])
    show_photo(panels[2], np.hstack([photo.noisy[:, :60], photo.denoised[:, 60:]]), "")
    show_clusters(panels[3], points.X, points.model.labels_)
    titles = "recover a signal", "choose features", "restore an image", "cluster"
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, fontsize=13)
        panel.set_axis_off()
    for bar, name in zip(panels[1].patches, panels[1].get_xticklabels(), strict=True):
        panels[1].text(bar.get_center()[0], 2, name.get_text(), rotation=90, ha="center", size=8)


PICTURES = [overview, quickstart, recovery, structure, coding, embeddings, learning]
PICTURES += [estimators, stepwise, subsets, images, clustering]

if __name__ == "__main__":
    for draw in PICTURES:
        if draw.__name__ in sys.argv[1:] or not sys.argv[1:]:
            draw()
            plt.savefig(HERE / f"{draw.__name__}.png", dpi=120)
            plt.close()
