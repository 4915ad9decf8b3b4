"""Multipath matching pursuit (Kwon, Wang and Shim, 2014): a tree search by OMP's rule."""

from dataclasses import dataclass

from .._core import EngineSolver, Plan, Request, make_plan, register_solver
from .._dictionary import Dictionary
from .._runtime.validation import check_count
from ._shared.tree import breadth_first, depth_first, with_search


@dataclass(eq=False, repr=False)
class _MMP(EngineSolver):
    n_children: int = 6
    max_paths: int = 50

    def _check_options(self) -> None:
        check_count(self.n_children, "n_children")
        check_count(self.max_paths, "max_paths")


@register_solver("mmp-bf")
class MMPBreadthFirst(_MMP):
    """Breadth-first multipath matching pursuit: a slow baseline that keeps many supports.

    At each depth every path grows its best children by OMP's rule, equal supports merge,
    and the paths of least residual stay.

    Parameters
    ----------
    n_children : int, default 6
        Children of each path.
    max_paths : int, default 50
        Paths kept at each depth. Memory grows in proportion.
    """

    def _plan(self, dictionary: Dictionary, request: Request) -> Plan:
        plan = make_plan(dictionary, request, ols_rule=False)
        return with_search(plan, breadth_first, self.n_children, self.max_paths)


@register_solver("mmp")
@register_solver("mmp-df")
class MMPDepthFirst(_MMP):
    """Depth-first multipath matching pursuit: a baseline that retries OMP from other starts.

    Path ``l``, counted from 0, takes at depth ``d`` the child given by digit ``d`` of ``l``
    in base `n_children`, the first depth changing fastest. The search ends at the first
    path that meets the tolerance, and otherwise returns the best.

    Parameters
    ----------
    n_children : int, default 6
        Children of each node.
    max_paths : int, default 50
        Paths to try.
    """

    def _plan(self, dictionary: Dictionary, request: Request) -> Plan:
        plan = make_plan(dictionary, request, ols_rule=False)
        return with_search(plan, depth_first, self.n_children, self.max_paths)
