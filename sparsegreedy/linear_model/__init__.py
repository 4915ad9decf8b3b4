"""Linear regression on a few greedily chosen features."""

# From the estimators down:
#
# _regressor, _regressor_cv, _base   the estimators
# _criterion, _folds                 the choice of a size
# _weights, _classes                 what a criterion makes of weights and of small classes
# _search, _path, _dependence        the solver's models of one size and of all
# _rules, _samples                   the checked parameters and data
# _problem                           which design the solver gets:
# _design                            one with a row for each sample,
# _reduced, _moments                 or one with a row for each feature

from .._runtime.names import publish
from ._path import RegressionPath
from ._regressor import GreedyRegressor
from ._regressor_cv import GreedyRegressorCV

__all__ = ["GreedyRegressor", "GreedyRegressorCV", "RegressionPath"]

publish(globals())
