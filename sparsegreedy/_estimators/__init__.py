"""What the scikit-learn estimators share, apart from their inputs.

params      the parameter `solver`, and parameters that a pickle is too old to have
state       attributes after a failed fit, and in pickles
lengths     the lengths of samples, at any scale
seeds       the parameter `random_state`
"""

from .params import NewParamsMixin, SolverParamsMixin
from .state import restored_on_error
