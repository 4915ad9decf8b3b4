from .._core import EngineSolver, Plan, Request, make_plan, register_solver
from .._core.features import OPTIONS
from .._dictionary import Dictionary
from ._shared.base import Rounds


@register_solver("aols")
class AOLS(Rounds, EngineSolver):
    """Accelerated orthogonal least squares: the first choice for sparse recovery.

    Each round ranks the columns by how far each would lower the residual, and takes the
    best `n_select`. The surplus makes up for wrong picks and is pruned at the end. Once
    the tolerance is met, the columns that it does not need are dropped too.

    Parameters
    ----------
    n_select : int, default 3
        Columns a round: the paper's L.
    prune : {"backward", "magnitude", None}, default "backward"
        With None, selection stops at ``k = n_nonzero_coefs`` columns. Otherwise it takes up to
        `n_select` times as many, with `n_select` lowered to at most ``n // k``, and then keeps
        ``k`` columns. ``"backward"`` skips weak picks, stops once more columns would only be
        pruned again, and drops, one at a time, the column whose loss raises the residual least.
        ``"magnitude"``, the paper's choice, takes every pick and keeps the largest coefficients
        of unit columns, which fails on correlated data.

    References
    ----------
    Hashemi and Vikalo, "Accelerated Orthogonal Least-Squares for Large-Scale Sparse
    Reconstruction", Algorithm 2.

    Examples
    --------
    >>> from sparsegreedy.datasets import make_sparse_problem
    >>> from sparsegreedy.solvers import AOLS
    >>> problem = make_sparse_problem(128, 256, 40, random_state=0)
    >>> set(AOLS().solve(problem.A, problem.y).support) == set(problem.support)
    True
    """

    supports = frozenset({*EngineSolver.supports, *OPTIONS})

    def _plan(self, dictionary: Dictionary, request: Request) -> Plan:
        return make_plan(dictionary, request, ols_rule=True, rounds=(self.n_select, self.prune))
