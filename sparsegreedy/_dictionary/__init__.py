"""A in each of its forms, checked once and with its column norms.

dictionary  `Dictionary`, the form in which A travels down
door        `as_dictionary`, through which every A comes in
dense       the norms of an array, whatever its scale
implicit    matrices that are never stored dense, and sparse ones
operators   linear operators
centred     matrices less their column means
prepared    a dictionary that is kept for many calls
twins       columns that are multiples of one another
"""

from .centred import CentredMatrix, centre_without_copy
from .dictionary import Dictionary, unit_dictionary
from .door import as_dictionary, implicit_kind
from .implicit import ImplicitMatrix, SparseMatrix
from .prepared import PreparedDictionary, prepare
from .twins import first_twins

__all__ = [
    "CentredMatrix",
    "Dictionary",
    "ImplicitMatrix",
    "PreparedDictionary",
    "SparseMatrix",
    "as_dictionary",
    "centre_without_copy",
    "first_twins",
    "implicit_kind",
    "prepare",
    "unit_dictionary",
]
