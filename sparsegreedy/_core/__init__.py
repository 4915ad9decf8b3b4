"""The solver interface, and the drivers that take a call down to the kernels.

In the order that a call meets them:

registry    solvers by name
solver      `Solver`, the public interface
inputs      its arguments, matched by label and without what they declare unused
features    what a solver may support, and the refusal when it does not
bound       `BoundSolver`: a solver with its dictionary, as the estimators use it
request     the checked options of a call
plan        a request in the engine's terms
routes      which way a plan is run
binding     the engine's view of a dictionary, and its Gram matrices
engine      one target in the engine
batch       many targets
selection   solvers that write `select`, and `reduction`, the problem that it is given
structure   signs, sums, masks, groups and shared supports, and `coders`, their drivers
solution    what comes back, and `sparsity`, whether that is more than any target would get
"""

from .bound import BoundSolver
from .engine import fit_columns, run_plan
from .features import has_feature
from .plan import Plan, make_plan
from .registry import as_solver, get_solver, list_solvers, register_solver
from .request import Request, check_request
from .selection import Selection
from .solution import BatchSolution, Solution, Status
from .solver import EngineSolver, Solver

__all__ = [
    "BatchSolution",
    "BoundSolver",
    "EngineSolver",
    "Plan",
    "Request",
    "Selection",
    "Solution",
    "Solver",
    "Status",
    "as_solver",
    "check_request",
    "fit_columns",
    "get_solver",
    "has_feature",
    "list_solvers",
    "make_plan",
    "register_solver",
    "run_plan",
]
