from .._core import EngineSolver, Plan, Request, make_plan, register_solver
from .._core.features import OPTIONS
from .._dictionary import Dictionary
from ._shared.base import Rounds


@register_solver("gomp")
class GOMP(Rounds, EngineSolver):
    """Generalised OMP: a baseline that ranks as `OMP` does and takes rounds as `AOLS` does.

    Parameters
    ----------
    n_select : int, default 3
        Columns a round.
    prune : {"backward", "magnitude", None}, default "backward"
        As in `AOLS`.
    """

    supports = frozenset({*EngineSolver.supports, *OPTIONS})

    def _plan(self, dictionary: Dictionary, request: Request) -> Plan:
        return make_plan(dictionary, request, ols_rule=False, rounds=(self.n_select, self.prune))
