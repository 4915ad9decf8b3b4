"""Regressions whose best subsets are hard to find."""

from typing import Any

from .solvers import Array, regression

# The samples, the features and the size of the subset.
SHAPES = {"tall": (400, 50, 14), "wide": (30, 60, 4)}


def provable(name: str) -> tuple[Array, Array, int]:
    """A problem that branch and bound settles within a few seconds."""
    n_samples, n_features, size = SHAPES[name]
    return *regression(n_samples, n_features, size), size


def centred(data: Any) -> tuple[Array, Array]:
    X, y = data["X"].astype(float), data["target"].astype(float)
    return X - X.mean(axis=0), y - y.mean()
