"""Clustering of points that lie near a union of subspaces."""

from .._runtime.names import publish
from ._estimator import SparseSubspaceClustering

__all__ = ["SparseSubspaceClustering"]

publish(globals())
