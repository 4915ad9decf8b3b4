"""Linear and generalised linear models on a few greedily chosen features."""

# From the estimators down:
#
# _regressor, _regressor_cv, _base   the least-squares estimators
# _classifier, _glm, _generalised    the others
# _explained                         what all share: terms, steps and the summary
# _summary, _inference               the table, and its standard errors
# _response                          the y and the weights of a generalised model
# _selection                         the regressor's use of the stepwise search
# _stepwise/                         that search, for least squares and every family
# _least_squares/                    designs, paths and criteria, over any solver

from .._runtime.names import publish
from ._classifier import GreedyClassifier
from ._glm import GreedyGLM
from ._least_squares.path import RegressionPath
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
