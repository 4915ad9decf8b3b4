from .._dictionary import Dictionary
from .._engine import make_plan
from .._kernels import Plan
from .._registry import register_solver
from .._validation import Request
from ._base import EngineSolver


@register_solver("omp")
class OMP(EngineSolver):
    """Orthogonal matching pursuit: choose it to match scikit-learn's results.

    Each step adds the column with the largest ``abs(a @ r) / norm(a)``. `OLS` costs about
    the same and does better on correlated columns.
    """

    _nests = True

    def _plan(self, dictionary: Dictionary, request: Request) -> Plan:
        return make_plan(dictionary, request, ols_rule=False)
