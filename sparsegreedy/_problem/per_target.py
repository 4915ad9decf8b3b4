"""The options of a batch that may have a value for each target."""

from typing import Any

import numpy as np

from .._runtime.validation import Array, as_numbers, check_count, check_real
from .request import Request, check_request

_PLAIN_TYPES = frozenset({type(None), int, float})


def check_batch_request(
    n_columns: int,
    dtype: np.dtype[Any],
    n_targets: int,
    n_nonzero_coefs: Any,
    rtol: Any,
    atol: Any,
    **options: Any,
) -> Request:
    """As `check_request`. Where the targets have their own values, its fields have the least."""
    bounds = _for_each(n_nonzero_coefs, "n_nonzero_coefs", n_targets)
    rtols, atols = _for_each(rtol, "rtol", n_targets), _for_each(atol, "atol", n_targets)
    if bounds is not None:
        if bounds.dtype.kind not in "iu" and n_targets:
            raise TypeError(f"n_nonzero_coefs must hold integers, not {bounds.dtype}")
        least = bounds.min() if n_targets else n_columns
        n_nonzero_coefs = check_count(least, "n_nonzero_coefs", 0)
    rtol, atol = _least(rtols, rtol, "rtol"), _least(atols, atol, "atol")
    request = check_request(n_columns, dtype, n_nonzero_coefs, rtol, atol, **options)
    if bounds is not None and (bounds != n_nonzero_coefs).any():
        if request.shared_support:
            raise ValueError(
                "shared_support cannot be combined with an n_nonzero_coefs that differs between "
                "targets"
            )
        request = request._replace(bounds=bounds)
    if rtols is None and atols is None:
        return request
    tolerances = np.empty((n_targets, 2))
    tolerances[:, 0] = request.rtol if rtols is None else rtols
    tolerances[:, 1] = request.atol if atols is None else atols
    if request.shared_support and tolerances[:, 1].any():
        request = request._replace(stops_at_noise=False)
    return request._replace(tolerances=tolerances)


def _for_each(value: Any, name: str, n_targets: int) -> Array | None:
    """None if it is one value for all."""
    if type(value) in _PLAIN_TYPES or not (isinstance(value, list | tuple) or np.ndim(value)):
        return None
    values = as_numbers(value, name)
    if values.shape != (n_targets,):
        raise ValueError(
            f"{name} must be one number or have one for each of the {n_targets} targets, "
            f"but has shape {values.shape}"
        )
    if (missing := np.flatnonzero(np.isnan(values))).size:
        raise ValueError(f"{name} is None or NaN for target {missing[0]}; give a number for each")
    return values


def _least(values: Array | None, common: Any, name: str) -> Any:
    if values is None or not values.size:
        return common if values is None else 0.0
    check_real(values.max().item(), name)
    return check_real(values.min().item(), name)
