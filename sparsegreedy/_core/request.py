"""The options of a call, checked once and handed down as one object."""

from typing import Any, NamedTuple

import numpy as np

from .._runtime.validation import check_count, check_indices, check_real, rounding_level


class Request(NamedTuple):
    """The stopping rule and the constraints of a solve. See `Solver.solve_many`."""

    n_nonzero_coefs: int | None
    rtol: float
    atol: float = 0.0
    include: tuple[int, ...] = ()
    exclude: tuple[int, ...] = ()
    # Keep columns that an exact fit has made needless, so that prefixes stay solutions.
    keep_order: bool = False
    positive: bool = False
    sum_to: float | None = None
    observed: Any = None
    column_groups: Any = None
    n_nonzero_groups: int | None = None
    shared_support: bool = False

    @property
    def is_structured(self) -> bool:
        """Whether it asks for more than the plain problem."""
        given = self.sum_to, self.observed, self.column_groups, self.n_nonzero_groups
        return self.positive or self.shared_support or any(value is not None for value in given)


def check_request(
    n_columns: int,
    dtype: np.dtype[Any],
    n_nonzero_coefs: Any,
    rtol: Any = None,
    atol: Any = 0.0,
    include: Any = None,
    exclude: Any = None,
    **structure: Any,
) -> Request:
    included = check_indices(include, "include", n_columns)
    excluded = check_indices(exclude, "exclude", n_columns)
    if included and (both := set(included).intersection(excluded)):
        raise ValueError(f"column {min(both)} is in both include and exclude")
    if n_nonzero_coefs is not None:
        n_nonzero_coefs = check_count(n_nonzero_coefs, "n_nonzero_coefs", 0)
        if len(included) > n_nonzero_coefs:
            raise ValueError(
                f"include has {len(included)} columns, more than n_nonzero_coefs={n_nonzero_coefs}"
            )
    rtol = rounding_level(dtype) if rtol is None else check_real(rtol, "rtol")
    atol = check_real(atol, "atol")
    return Request(n_nonzero_coefs, rtol, atol, included, excluded, **structure)
