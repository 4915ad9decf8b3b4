"""A request in the engine's terms."""

import math
import sys

from .._dictionary import Dictionary
from .._kernels import Plan
from .._runtime.validation import rounding_level
from .request import Request

__all__ = ["Plan", "make_plan"]

# Workspace past this is allocated only when the support grows into it.
_WORKSPACE_BYTES = 2**27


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
    column_bytes = (2 * n_rows + n_columns) * dictionary.dtype.itemsize
    capacity = min(max_size, 64 if bound is None else max(16, _WORKSPACE_BYTES // column_bytes))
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
