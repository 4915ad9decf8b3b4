"""What the scikit-learn estimators share."""

from .shared import SolverParamsMixin, validate

__all__ = ["SolverParamsMixin", "validate"]
