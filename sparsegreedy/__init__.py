"""Sparse solutions of ``y = A @ x`` by greedy selection."""

from . import solvers
from ._registry import get_solver, list_solvers, register_solver
from ._solution import BatchSolution, Solution
from ._solver import Solver

__version__ = "0.1.0"

__all__ = [
    "BatchSolution",
    "Solution",
    "Solver",
    "get_solver",
    "list_solvers",
    "register_solver",
    "solvers",
]
