"""Linear regression on a few greedily chosen features."""

from .._runtime.names import publish
from ._design import RegressionPath
from ._regressor import GreedyRegressor, GreedyRegressorCV

__all__ = ["GreedyRegressor", "GreedyRegressorCV", "RegressionPath"]

publish(globals())
