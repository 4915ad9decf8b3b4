"""
Feature selection and its path
==============================

One solve gives the models of every size. Cross-validation and the extended BIC each
choose one of them. ``GreedySelector`` does the same for class labels, and here picks the
pixels that tell handwritten digits apart.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes, load_digits

from sparsegreedy.feature_selection import GreedySelector
from sparsegreedy.linear_model import GreedyRegressor, GreedyRegressorCV

data = load_diabetes()
X, y = data.data, data.target
path = GreedyRegressor().path(X, y)
by_criterion, by_folds = GreedyRegressor().fit(X, y), GreedyRegressorCV().fit(X, y)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for feature in path.order:
    left.plot(path.coef.toarray()[:, feature], marker=".", label=data.feature_names[feature])
left.set(xlabel="features in the model", ylabel="coefficient")
left.legend(ncols=2, fontsize="small", title="in order of entry")
right.plot(by_folds.mse_path_.mean(axis=1), marker=".")
right.axvline(by_folds.n_nonzero_coefs_, color="C1", label="cross-validation")
right.axvline(by_criterion.n_nonzero_coefs_, color="C2", ls="--", label="extended BIC")
right.set(xlabel="features in the model", ylabel="held-out squared error")
_ = right.legend()

# %%
# All ten classes share one selection. The numbers give the order in which pixels enter.

pixels, digits = load_digits(return_X_y=True)
selector = GreedySelector(12).fit(pixels, digits)

_, axes = plt.subplots(figsize=(3.8, 3.8), layout="constrained")
axes.imshow(pixels.std(axis=0).reshape(8, 8), cmap="Blues", vmax=10)
for rank, pixel in enumerate(selector.order_, start=1):
    axes.text(pixel % 8, pixel // 8, rank, ha="center", va="center", weight="bold")
_ = axes.set(xticks=[], yticks=[], title="chosen pixels, over each pixel's spread")
