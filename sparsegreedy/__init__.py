"""Sparse solutions of ``y = A @ x`` by greedy selection."""

from . import _compat, solvers
from ._core import (
    BatchSolution,
    Selection,
    Solution,
    Solver,
    get_solver,
    list_solvers,
    register_solver,
)
from ._dictionary import PreparedDictionary, prepare
from ._runtime.names import publish as _publish

__version__ = "0.2.0"

__all__ = [
    "BatchSolution",
    "PreparedDictionary",
    "Selection",
    "Solution",
    "Solver",
    "get_solver",
    "list_solvers",
    "prepare",
    "register_solver",
    "solvers",
]

_publish(globals())
_compat.install_stand_ins()
