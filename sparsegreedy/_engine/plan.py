"""A request in the kernels' terms."""

import math
import sys

from .._dictionary import Dictionary
from .._kernels.plan import Plan
from .._problem import Request
from .._runtime.config import block_length
from .._runtime.validation import rounding_level

# The columns that a pursuit has room for at first, without a bound. The room doubles as needed.
USUAL_SIZE = 64
_LEAST_CAPACITY = 16


def make_plan(
    dictionary: Dictionary,
    request: Request,
    *,
    ols_rule: bool,
    rounds: tuple[int, str | None] | None = None,
) -> Plan:
    """Translate a request for the engine.

    `rounds` is ``(n_select, prune)``, and drops every column that the tolerance does not
    need. Plain forward selection drops only those that an exact fit leaves at zero.
    """
    n_select, prune = rounds or (1, None)
    n_rows, n_columns = dictionary.shape
    n_include, bound = len(request.include), request.n_nonzero_coefs
    max_size = max_rounds = min(n_rows, n_columns)
    if bound is not None and (prune is None or n_select == 1):
        max_size = min(max_size, bound)
    elif bound is not None:
        max_rounds = min(max_rounds, bound - n_include)
        n_select = min(n_select, max(1, n_rows // max(1, bound - n_include)))
        max_size = min(max_size, n_include + n_select * max_rounds)
    capacity = min(max_size, USUAL_SIZE) if bound is None else max_size
    if capacity > _LEAST_CAPACITY:
        column_bytes = (2 * n_rows + n_columns) * dictionary.dtype.itemsize
        capacity = max(block_length(capacity, column_bytes), _LEAST_CAPACITY)
    max_drop_rtol = math.inf if rounds else rounding_level(dictionary.dtype)
    return Plan(
        ols_rule,
        min(n_select, n_columns),
        max_rounds,
        max_size,
        sys.maxsize if bound is None else min(bound, sys.maxsize),
        prune == "magnitude",
        request.rtol,
        request.atol,
        0.0 if request.keep_order else max_drop_rtol,
        request.include,
        n_include,
        max(capacity, 1),
    )
