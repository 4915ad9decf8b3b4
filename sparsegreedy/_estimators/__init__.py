"""What the scikit-learn estimators share.

params      `SolverParamsMixin`, for the parameter `solver`
validation  `validate`, through which every X and y comes in
columns     `include`, `exclude` and `feature_groups`, from names to positions
categories  `categorical_features`: which columns are categories, and their levels
terms       from the columns of X to the terms of a linear model
labels      one column of class labels
targets     which columns of y are class labels
state       attributes after a failed fit, and in pickles
lengths     the lengths of samples, at any scale
seeds       the parameter `random_state`
"""

from .columns import FeatureOptions
from .labels import read_labels
from .params import SolverParamsMixin
from .state import restored_on_error
from .terms import Features, Terms, read_features, read_terms
from .validation import as_in_fit, feature_labels, read_target, validate
