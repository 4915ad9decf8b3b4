"""What the scikit-learn estimators share.

params      `SolverParamsMixin`, for the parameter `solver`
validation  `validate`, through which every X and y comes in
columns     `include`, `exclude` and `feature_groups`, from names to positions
targets     which columns of y are class labels
state       pickles without private classes
lengths     the lengths of samples, at any scale
seeds       the parameter `random_state`
"""

from .columns import FeatureOptions
from .params import SolverParamsMixin
from .validation import as_in_fit, feature_labels, validate

__all__ = ["FeatureOptions", "SolverParamsMixin", "as_in_fit", "feature_labels", "validate"]
