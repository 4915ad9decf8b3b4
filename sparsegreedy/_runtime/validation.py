"""Checks on arguments. Each error names the argument and the cause."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._tables import Table, from_tensor, is_frame

Array: TypeAlias = NDArray[Any]

# BLAS counts in 32-bit integers, and the engine pads its rows.
MAX_DIMENSION = 2**31 - 2**10

_WORKING_DTYPES = frozenset(map(np.dtype, "fdFD"))


def as_numbers(value: Any, name: str) -> Array:
    """`value` as a numeric array, without a copy where it is one already."""
    if type(value) is np.ndarray and value.dtype in _WORKING_DTYPES:
        return value
    value = from_tensor(value, name)
    if _is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them first")
    if sparse.issparse(value):
        value = value.toarray()
    elif is_frame(value):
        return _frame_as_numbers(value, name)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    array = from_tensor(array, name)  # a container, such as xarray's, may hold bfloat16
    if array.dtype.kind == "O":
        array = _unbox(array, name)
    if array.dtype.kind not in "biufc":
        found = "text" if array.dtype.kind in "SUT" else f"dtype {array.dtype}"
        raise TypeError(f"{name} must hold numbers, not {found}")
    return array


def _frame_as_numbers(frame: Any, name: str) -> Array:
    table = Table(frame, name)
    if not table.holds_numbers:
        # Column by column, since polars would make numbers of dates that stand beside numbers.
        vectors = [as_numbers(column.values, column.title) for column in table.columns]
        return vectors[0] if table.ndim == 1 else np.array(vectors).T
    array = np.asarray(frame)
    return table.to_numbers() if array.dtype == object else array


def _is_masked(value: Any) -> bool:
    """Also for a list of masked rows or entries, whose masks NumPy would drop."""
    if isinstance(value, list | tuple):
        nested = (list, tuple, np.ma.MaskedArray)
        return any(_is_masked(item) for item in value if isinstance(item, nested))
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))


def _unbox(array: Array, name: str) -> Array:
    kinds = set(map(type, array.flat))
    if any(issubclass(kind, str | bytes) for kind in kinds):
        raise TypeError(f"{name} must hold numbers, not text")
    if any(issubclass(kind, np.datetime64 | np.timedelta64) for kind in kinds):
        raise TypeError(f"{name} must hold numbers, not dates or durations")
    is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
    try:
        return array.astype(complex if is_complex else float)
    except OverflowError:
        raise ValueError(f"{name} has values too large for float64; rescale it") from None
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold numbers and no missing values: {error}") from None


def working_dtype(first: np.dtype[Any], second: np.dtype[Any]) -> np.dtype[Any]:
    """The engine's dtype for two inputs. Integers and booleans count as float64."""
    if first == second and first in _WORKING_DTYPES:
        return first
    single = all(dtype.char in "efF" for dtype in (first, second))
    is_complex = "c" in (first.kind, second.kind)
    return np.dtype(("F" if single else "D") if is_complex else ("f" if single else "d"))


def rounding_level(dtype: np.dtype[Any]) -> float:
    """The relative residual that an exact fit may leave."""
    return 32 * 2.0**-23 if dtype.char in "fF" else 1024 * 2.0**-52


def not_finite(array: Array, name: str) -> ValueError:
    return ValueError(f"{name} contains {'NaN' if np.isnan(array).any() else 'infinity'}")


def check_finite(array: Array, name: str) -> None:
    if not np.isfinite(array).all():
        raise not_finite(array, name)


def convert(array: Array, dtype: np.dtype[Any], order: Literal["K", "F"] = "K") -> Array:
    """A copy in `dtype`. What is too large for that becomes infinite, without a warning."""
    if array.dtype == dtype:
        return np.array(array, order=order)
    with np.errstate(over="ignore"):
        return np.array(array, dtype, order=order)


def as_finite(
    array: Array, name: str, dtype: np.dtype[Any], order: Literal["K", "F"] = "K"
) -> Array:
    """A copy in `dtype`, checked after it is converted."""
    converted = convert(array, dtype, order)
    if np.count_nonzero(np.isfinite(converted)) < converted.size:
        check_finite(array, name)
        raise ValueError(f"{name} has values too large for {dtype}; rescale it")
    return converted


def check_shape(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2:
        raise ValueError(f"{name} must be 2-dimensional, not of shape {shape}")
    if 0 in shape:
        raise ValueError(f"{name} is empty: it has no {'columns' if shape[0] else 'rows'}")
    if max(shape) > MAX_DIMENSION:
        raise ValueError(
            f"{name} has shape {shape}, past the 32-bit dimensions of BLAS; use a sketch of "
            "its rows, or solve on blocks of its columns, instead"
        )


def check_rows(shape: tuple[int, ...], name: str, n_rows: int) -> None:
    if shape[0] != n_rows:
        hint = f"; a target is a column, so pass {name}.T" if shape[1:] == (n_rows,) else ""
        raise ValueError(
            f"{name} has shape {shape}, which does not match the {n_rows} rows of A{hint}"
        )


def _describe(value: Any) -> str:
    """For an error about a value that is not a plain number, though it may print as one."""
    is_boxed = getattr(value, "ndim", None) == 0 and not isinstance(value, np.number | np.bool_)
    if is_boxed and hasattr(value, "item") and not isinstance(value, str):
        return f"{value!r}, of type {type(value).__name__}; its .item() may be one"
    return repr(value)


def check_count(value: Any, name: str, minimum: int = 1) -> int:
    if type(value) is not int and (not isinstance(value, Integral) or isinstance(value, bool)):
        raise TypeError(f"{name} must be an integer, not {_describe(value)}")
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return int(value)


def check_real(
    value: Any, name: str, low: float = 0.0, high: float = math.inf, ends: str = "[)"
) -> float:
    """`value` as a float in an interval, whose `ends` are written as in mathematics."""
    if type(value) is not float and (not isinstance(value, Real) or isinstance(value, bool)):
        raise TypeError(f"{name} must be a real number, not {_describe(value)}")
    try:
        number = float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large for a float") from None
    if not (
        low < number < high or (number, ends[0]) == (low, "[") or (number, ends[1]) == (high, "]")
    ):
        raise ValueError(f"{name} must be in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value}")
    return number


def check_flag(value: Any, name: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")


def check_choice(value: Any, name: str, choices: Collection[Any]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} must be one of {list(choices)}, not {value!r}")


def check_indices(value: Any, name: str, n_columns: int) -> tuple[int, ...]:
    """Column indices in their given order, each once."""
    if value is None:
        return ()
    indices = np.atleast_1d(sorted(value) if isinstance(value, set | frozenset) else value)
    if indices.size == 0:
        return ()
    if indices.dtype.kind == "b":
        raise TypeError(f"{name} takes integer indices, not a mask; use np.flatnonzero(mask)")
    if indices.dtype.kind not in "iu" or indices.ndim != 1:
        raise TypeError(f"{name} must be a flat list of integer column indices, not {value!r}")
    outside = indices[(indices < 0) | (indices >= n_columns)]
    if outside.size:
        raise ValueError(f"{name} has index {outside[0]}, out of range for {n_columns} columns")
    return tuple(dict.fromkeys(indices.tolist()))
