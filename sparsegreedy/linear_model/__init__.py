"""Linear and generalised linear models on a few greedily chosen features."""

# The estimators are thin: `_inputs/` reads their arguments, and `_models/` searches.
#
# _regressor, _regressor_cv, _least_squares, _path   least squares
# _classifier, _glm, _generalised                    the others
# _base, _summary                                    what all share, and their table

from .._runtime.names import publish
from ._classifier import GreedyClassifier
from ._glm import GreedyGLM
from ._path import RegressionPath
from ._regressor import GreedyRegressor
from ._regressor_cv import GreedyRegressorCV
from ._summary import Summary

__all__ = [
    "GreedyClassifier",
    "GreedyGLM",
    "GreedyRegressor",
    "GreedyRegressorCV",
    "RegressionPath",
    "Summary",
]

publish(globals())
