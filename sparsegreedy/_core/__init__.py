"""What a solver's author sees, and the way of a call from `Solver` to the engine.

In the order that a call meets them:

registry    solvers by name
solver      `Solver`, the public interface
inputs      its arguments, matched by label and without what they declare unused
features    what a solver may support, and the refusal when it does not
bound       `BoundSolver`: a solver with its dictionary, as the estimators use it
ridge       how many columns to keep under a ridge, if nothing else says
rival       a second solver, where one may miss
structure   the simpler request that one with masks or groups may amount to
selection   solvers that write `select`, and `reduction`, the problem that it is given
sparsity    whether a result is more than any target would get

The request and the solution, from `_problem`, and plans, from `_engine`, are offered here too.
"""

from .._engine import Passes, Plan, finish, fit_columns, make_plan, run_plan
from .._problem import BatchSolution, Request, Solution, Status, check_request
from .bound import BoundSolver
from .features import has_feature
from .registry import as_solver, get_solver, list_solvers, register_solver
from .selection import Selection
from .solver import EngineSolver, Solver
