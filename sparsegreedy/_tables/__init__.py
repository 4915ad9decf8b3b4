"""Tables from NumPy, pandas and polars, read in one way.

table    `Table`: the name and the type of each column, and its values
tensors  `from_tensor`: torch tensors, DLPack and bfloat16 as arrays
labels   matching two arguments by their row or column labels
unused   clearing the rows and columns that the caller has declared unused

Data frames are read through narwhals, which is imported when the first one arrives.
"""

from .labels import (
    Labels,
    align,
    column_labels,
    find_order,
    find_positions,
    has_names,
    is_reordering,
    row_labels,
    select_columns,
    take,
)
from .table import Column, Kind, Table, is_frame, is_missing, replace_columns
from .tensors import from_tensor, is_widened, narrow_eps
from .unused import clear_columns, clear_rows, masked_as_nan

__all__ = [
    "Column",
    "Kind",
    "Labels",
    "Table",
    "align",
    "clear_columns",
    "clear_rows",
    "column_labels",
    "find_order",
    "find_positions",
    "from_tensor",
    "has_names",
    "is_frame",
    "is_missing",
    "is_reordering",
    "is_widened",
    "masked_as_nan",
    "narrow_eps",
    "replace_columns",
    "row_labels",
    "select_columns",
    "take",
]
