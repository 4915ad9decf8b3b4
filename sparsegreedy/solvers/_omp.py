from .._core import EngineSolver, Plan, Request, make_plan, register_solver
from .._core.features import OPTIONS
from .._dictionary import Dictionary


@register_solver("omp")
class OMP(EngineSolver):
    """Orthogonal matching pursuit: choose it to match scikit-learn's results.

    Each step adds the column with the largest ``abs(a @ r) / norm(a)``. `OLS` costs about
    the same and does better on correlated columns.
    """

    supports = frozenset({*EngineSolver.supports, *OPTIONS})
    _nests = True

    def _plan(self, dictionary: Dictionary, request: Request) -> Plan:
        return make_plan(dictionary, request, ols_rule=False)
