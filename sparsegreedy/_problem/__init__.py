"""What a call asks for, and what it gets back.

request     the checked options of a call
per_target  those that have a value for each target of a batch
solution    the results
"""

from .per_target import check_batch_request
from .request import Request, check_request
from .solution import STATUSES, BatchSolution, Outcomes, Solution, Status
