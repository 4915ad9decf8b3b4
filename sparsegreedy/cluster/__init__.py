"""Clustering of points that lie near a union of subspaces."""

from ._estimator import SparseSubspaceClustering

__all__ = ["SparseSubspaceClustering"]
