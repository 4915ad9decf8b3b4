from dataclasses import dataclass

from .._core import EngineSolver, Plan, Request, make_plan, register_solver
from .._dictionary import Dictionary
from .._runtime.validation import check_count
from ._shared.tree import breadth_first, with_search


@register_solver("viterbi")
@dataclass(eq=False, repr=False)
class Viterbi(EngineSolver):
    """The Viterbi algorithm for subset selection: a baseline that keeps a path for each column.

    The columns are the states of a trellis. At each stage every path offers its best children
    by the rule of `OLS`, and of those that end in the same column, or have the same support,
    only the one of least residual survives.

    Parameters
    ----------
    max_paths : int, default 20
        Survivors kept at each stage, and children offered by each. With as many as there are
        columns this is the whole trellis. Memory grows in proportion, and time at most as
        the square.

    References
    ----------
    Maymon and Eldar, "The Viterbi Algorithm for Subset Selection", 2015.

    Examples
    --------
    >>> from sparsegreedy.datasets import make_sparse_problem
    >>> from sparsegreedy.solvers import OMP, Viterbi
    >>> A, y, _ = make_sparse_problem(100, 256, 30, random_state=0)
    >>> [str(solver.solve(A, y, 30).status) for solver in (OMP(), Viterbi())]
    ['n_nonzero_coefs', 'tolerance']
    """

    max_paths: int = 20

    def _check_options(self) -> None:
        check_count(self.max_paths, "max_paths")

    def _plan(self, dictionary: Dictionary, request: Request) -> Plan:
        plan = make_plan(dictionary, request, ols_rule=True)
        return with_search(plan, breadth_first, self.max_paths, self.max_paths, True)
