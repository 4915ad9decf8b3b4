"""
The best subset of each size
============================

Forward selection never takes a feature back, so an early choice can cost it at later sizes.
``swap`` exchanges features, and ``bnb`` proves that no subset fits better. The features here
are the ten of the diabetes data and the products of the first seven.
"""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes

from sparsegreedy.linear_model import GreedyRegressor

X, y = load_diabetes(return_X_y=True)
X = np.column_stack([X, *(X[:, i] * X[:, j] for i, j in combinations(range(7), 2))])
sums = {
    name: GreedyRegressor(20, solver=name).path(X, y).residual_norm ** 2
    for name in ("ols", "swap", "bnb")
}

_, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
for name, marker in ("ols", "o"), ("swap", "x"):
    axes.plot(100 * (sums[name] / sums["bnb"] - 1), marker=marker, label=name)
axes.set(xlabel="features in the model", ylabel="sum of squares above the best (%)")
axes.set_xticks(range(0, 21, 5))
_ = axes.legend()
