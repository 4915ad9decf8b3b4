from dataclasses import dataclass

from .._core import EngineSolver, Plan, Request, make_plan, register_solver
from .._dictionary import Dictionary
from .._runtime.validation import check_count, check_real
from ._shared.tree import best_first, with_search


@register_solver("astar")
@dataclass(eq=False, repr=False)
class AStar(EngineSolver):
    """A* orthogonal matching pursuit: a baseline that always grows its most promising path.

    Paths grow by OMP's rule, and equal supports merge. Paths of different lengths are
    compared by the multiplicative cost ``norm(r) * decay ** (k - length)``. The search ends
    when the cheapest path is complete, or meets the tolerance.

    Parameters
    ----------
    n_children : int, default 2
        Children of each path that is grown.
    max_paths : int, default 50
        The most paths that wait their turn, and the most of any one length that are grown.
        Time and memory are at most in proportion to it.
    decay : float, default 0.9
        The factor by which each further column is expected to shrink the residual: above 0
        and at most 1. The lower it is, the more often the search turns back to a short path.

    References
    ----------
    Karahanoglu and Erdogan, "A* Orthogonal Matching Pursuit: Best-First Search for
    Compressed Sensing Signal Recovery", 2012.

    Examples
    --------
    >>> from sparsegreedy.datasets import make_sparse_problem
    >>> from sparsegreedy.solvers import OMP, AStar
    >>> A, y, _ = make_sparse_problem(100, 256, 30, random_state=0)
    >>> [str(solver.solve(A, y, 30).status) for solver in (OMP(), AStar())]
    ['n_nonzero_coefs', 'tolerance']
    """

    n_children: int = 2
    max_paths: int = 50
    decay: float = 0.9

    def _check_options(self) -> None:
        check_count(self.n_children, "n_children")
        check_count(self.max_paths, "max_paths")
        check_real(self.decay, "decay", 0, 1, "(]")

    def _plan(self, dictionary: Dictionary, request: Request) -> Plan:
        plan = make_plan(dictionary, request, ols_rule=False)
        return with_search(plan, best_first, self.n_children, self.max_paths, self.decay)
