"""Sparse coding and dictionary learning as scikit-learn transformers."""

from .._runtime.names import publish
from ._coder import GreedyCoder
from ._learner import GreedyDictionaryLearning

__all__ = ["GreedyCoder", "GreedyDictionaryLearning"]

publish(globals())
