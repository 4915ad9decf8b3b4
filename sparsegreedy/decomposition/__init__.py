"""Sparse coding as a scikit-learn transformer."""

from .._runtime.names import publish
from ._coder import GreedyCoder

__all__ = ["GreedyCoder"]

publish(globals())
