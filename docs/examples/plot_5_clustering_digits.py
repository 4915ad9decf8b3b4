"""
Clustering digits
=================

Each handwritten digit is coded by a few others, and the graph of the codes is cut into
ten clusters. Each row shows members of one cluster. The plain spectral cut of the same codes
is there for comparison.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits

from sparsegreedy.cluster import SparseSubspaceClustering
from sparsegreedy.metrics import clustering_accuracy

X, digits = load_digits(return_X_y=True)
model = SparseSubspaceClustering(10, random_state=0).fit(X)
plain = SparseSubspaceClustering(10, assign_labels="spectral", random_state=0).fit(X)
scores = [clustering_accuracy(digits, fitted.labels_) for fitted in (model, plain)]

rng, order = np.random.default_rng(0), np.argsort(digits)
images = np.pad(X.reshape(-1, 8, 8), ((0, 0), (2, 2), (2, 2)))
rows = [np.hstack(rng.choice(images[model.labels_ == cluster], 10)) for cluster in range(10)]
_, (left, right) = plt.subplots(1, 2, figsize=(8.5, 4.5), layout="constrained")
left.imshow(np.vstack(rows), cmap="gray_r")
left.set(title=f"accuracy {scores[0]:.0%} (plain cut {scores[1]:.0%})", xticks=[], yticks=[])
right.spy(model.affinity_matrix_[order][:, order], markersize=0.2)
_ = right.set(title="the graph, sorted by true digit", xticks=[], yticks=[])
