"""The options of a call, checked once and handed down as one object."""

import sys
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.validation import (
    MAX_DIMENSION,
    Array,
    check_count,
    check_flag,
    check_indices,
    check_real,
    rounding_level,
)
from .._tables import is_frame, is_missing


class Request(NamedTuple):
    """The stopping rule and the constraints of a solve. See `Solver.solve_many`."""

    n_nonzero_coefs: int | None
    rtol: float
    atol: float = 0.0
    include: tuple[int, ...] = ()
    exclude: tuple[int, ...] = ()
    # Keep columns that an exact fit has made needless, so that prefixes stay solutions.
    keep_order: bool = False
    # Take every pick of every round, as the paper does, also where the solver prunes backward.
    full_rounds: bool = False
    positive: bool = False
    sum_to: float | None = None
    observed: Array | None = None
    # For each column its group, numbered as they first appear. `include` and `exclude` then
    # hold whole groups.
    column_groups: Any = None
    n_nonzero_groups: int | None = None
    # The share of ‖r‖² that a group's gain is charged for each of its columns but one.
    column_price: float = 0.0
    shared_support: bool = False
    ridge: float = 0.0
    # The relative residual that the rounding of y may leave, if that is above the engine's own.
    rounding: float = 0.0
    # A target with no `atol` is cut back if it fits noise. `rank` is no less than that of A.
    stops_at_noise: bool = False
    rank: int = sys.maxsize
    # With a row for each target of a batch: its `n_nonzero_coefs`, and its `rtol` and `atol`.
    bounds: Array | None = None
    tolerances: Array | None = None

    @property
    def is_structured(self) -> bool:
        """Whether it asks for more than the plain problem."""
        is_plain = (
            self.sum_to is self.observed is self.column_groups is self.n_nonzero_groups is None
        )
        return self.positive or self.shared_support or not is_plain


def check_request(
    n_columns: int,
    dtype: np.dtype[Any],
    n_nonzero_coefs: Any,
    rtol: Any = None,
    atol: Any = 0.0,
    include: Any = None,
    exclude: Any = None,
    ridge: Any = 0.0,
    rounding: float = 0.0,
    stops_at_noise: bool = False,
    **structure: Any,
) -> Request:
    """It `stops_at_noise` only if that is asked for, and nothing else says when to stop."""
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
    atol, is_open = check_real(atol, "atol"), n_nonzero_coefs is None and rtol is None
    rtol = max(rounding_level(dtype), rounding) if rtol is None else check_real(rtol, "rtol")
    request = Request(
        n_nonzero_coefs,
        rtol,
        atol,
        included,
        excluded,
        ridge=check_real(ridge, "ridge"),
        rounding=rounding,
        stops_at_noise=stops_at_noise and is_open and not atol,
        **structure,
    )
    if request.positive is not False or request.shared_support is not False:
        check_flag(request.positive, "positive")
        check_flag(request.shared_support, "shared_support")
    if not request.is_structured:
        return request
    if request.positive or request.n_nonzero_groups is not None:
        request = request._replace(stops_at_noise=False)
    request = _check_signs(request, n_columns, dtype)
    return _check_groups(request, n_columns)._replace(observed=check_mask(request.observed))


def _check_signs(request: Request, n_columns: int, dtype: np.dtype[Any]) -> Request:
    if request.positive:
        if dtype.kind == "c":
            raise ValueError("positive cannot be combined with complex data")
        if request.column_groups is not None:
            raise ValueError(
                "positive cannot be combined with column_groups: a column that reaches zero "
                "must leave, but groups leave whole"
            )
        if request.shared_support:
            raise ValueError(
                "positive cannot be combined with shared_support: a column that reaches zero "
                "for one target must leave its support"
            )
    if request.sum_to is None:
        return request
    total = check_real(request.sum_to, "sum_to", ends="()")
    if not request.positive:
        raise ValueError("sum_to needs positive=True")
    if request.n_nonzero_coefs == 0:
        raise ValueError("sum_to cannot be met with n_nonzero_coefs=0")
    if len(request.exclude) == n_columns > 0:
        raise ValueError("sum_to cannot be met when exclude has every column")
    if not float(np.finfo(dtype).tiny) <= total <= float(np.finfo(dtype).max):
        raise ValueError(f"sum_to={total} is out of the range of {dtype}")
    return request._replace(sum_to=total)


def check_mask(observed: Any) -> Array | None:
    if observed is None:
        return None
    if np.ma.is_masked(observed):
        raise ValueError("observed has masked entries; fill them with False")
    try:
        mask = np.asarray(observed.toarray() if sparse.issparse(observed) else observed)
    except ValueError as error:
        raise ValueError(f"observed is not a rectangular array: {error}") from None
    if mask.dtype == object and is_frame(observed) and set(map(type, mask.flat)) == {bool}:
        mask = mask.astype(bool)  # pandas's nullable booleans
    if mask.dtype.kind != "b":
        raise TypeError(f"observed must be boolean, True for the entries to fit, not {mask.dtype}")
    return mask


def _check_groups(request: Request, n_columns: int) -> Request:
    n_groups, bound = request.n_nonzero_groups, request.n_nonzero_coefs
    if request.column_groups is None:
        if n_groups is not None:
            raise ValueError("n_nonzero_groups needs column_groups")
        return request
    codes = number_groups(request.column_groups, "column_groups", n_columns)
    included = list(dict.fromkeys(codes[list(request.include)].tolist()))
    is_excluded = np.isin(codes, codes[list(request.exclude)])
    for j in request.include:
        if is_excluded[j]:
            raise ValueError(f"the group of column {j} is in both include and exclude")
    include = tuple(j for group in included for j in np.flatnonzero(codes == group).tolist())
    if bound is not None and len(include) > bound:
        raise ValueError(
            f"the groups in include have {len(include)} columns, more than n_nonzero_coefs={bound}"
        )
    if n_groups is not None:
        n_groups = check_count(n_groups, "n_nonzero_groups", 0)
        if len(included) > n_groups:
            raise ValueError(
                f"include has {len(included)} groups, more than n_nonzero_groups={n_groups}"
            )
    exclude = tuple(np.flatnonzero(is_excluded).tolist())
    return request._replace(
        include=include, exclude=exclude, column_groups=codes, n_nonzero_groups=n_groups
    )


def number_groups(labels: Any, name: str, n_columns: int) -> Array:
    """Replace labels of any hashable kind by 0, 1, ... in the order that they first appear."""
    listed = labels if isinstance(labels, list | tuple) else np.asarray(labels).tolist()
    if not isinstance(listed, list | tuple) or len(listed) != n_columns:
        raise ValueError(f"{name} must have a label for each of the {n_columns} columns")
    try:
        numbers = {label: i for i, label in enumerate(dict.fromkeys(listed))}
    except TypeError:
        raise TypeError(f"{name} must be a flat list of labels, such as numbers or text") from None
    if any(map(is_missing, numbers)):
        raise ValueError(f"{name} has a missing label")
    return np.array([numbers[label] for label in listed], np.intp)


def whole_groups(columns: Any, groups: Any) -> list[int]:
    """`columns` and the others of their groups, from arguments that are not yet checked.

    It is empty if they are not valid; `check_request` then says why.
    """
    try:
        n_columns = MAX_DIMENSION if groups is None else len(groups)
        listed = list(check_indices(columns, "exclude", n_columns))
        if groups is None or not listed:
            return listed
        codes = number_groups(groups, "column_groups", n_columns)
    except (TypeError, ValueError):
        return []
    return np.flatnonzero(np.isin(codes, codes[listed])).tolist()
