"""What a call asks for, and what it gets back.

request   the checked options of a call
solution  the results
sparsity  whether a result is more than any target would get
"""

from .request import Request, check_request
from .solution import STATUSES, BatchSolution, Outcomes, Solution, Status
