from .._core import EngineSolver, Plan, Request, make_plan, register_solver
from .._core.features import OPTIONS
from .._dictionary import Dictionary


@register_solver("ols")
class OLS(EngineSolver):
    """Forward selection: the choice for regression, and the fastest for coding many targets.

    Each step adds the column that lowers the residual most, so the models for successive
    ``n_nonzero_coefs`` nest. This is orthogonal least squares, and what SPAMS calls ``omp``.
    """

    supports = frozenset({*EngineSolver.supports, *OPTIONS})
    _nests = True

    def _plan(self, dictionary: Dictionary, request: Request) -> Plan:
        return make_plan(dictionary, request, ols_rule=True)
