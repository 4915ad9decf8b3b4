"""What runs a plan in the compiled kernels. `_kernels/__init__.py` draws the whole.

plan        a request in the kernels' terms, also with signs or groups
drivers     the kernels' view of a dictionary, and what solves some targets on one thread
routes/     the ways to run a plan, and the choice among them
single      one target
batch       many targets
shared      many targets on one support
given_gram  targets of which only AᵀA and AᵀY are known
rank        how many of the rows of A are independent
"""

from .._kernels import GramMatrix, Passes, Plan
from .batch import solve_batch
from .drivers import Setup, Targets
from .given_gram import ROUNDING64, check_products, solve_from_gram
from .plan import make_plan
from .rank import find_rank
from .shared import solve_shared
from .single import finish, fit_columns, run_as_batch, run_plan
