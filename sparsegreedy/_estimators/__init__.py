"""What the scikit-learn estimators share.

params    `SolverParamsMixin`, for the parameter `solver`
door      `validate`, through which every X and y comes in
columns   columns by name: in errors, and in `include` and `exclude`
"""

from .columns import feature_positions
from .door import validate
from .params import SolverParamsMixin

__all__ = ["SolverParamsMixin", "feature_positions", "validate"]
