"""A in each of its forms, checked once and with its column norms.

dictionary  `Dictionary`, the form in which A travels down
convert     `as_dictionary`, which converts and checks every A
dense       the norms of an array, whatever its scale
implicit    matrices that are never stored dense, and sparse ones
operators   linear operators
centred     matrices less their column means
rows        a dictionary without the rows that a mask hides
prepared    a dictionary that is kept for many calls
twins       columns that are multiples of one another
"""

from .centred import CentredMatrix, centre_without_copy
from .convert import as_dictionary, implicit_kind
from .dictionary import Cache, Dictionary, inverse_norms, is_safe, unit_dictionary
from .implicit import ImplicitMatrix, Scaled, SparseMatrix, Stacked
from .prepared import PreparedDictionary, prepare
from .rows import drop_rows, without_rows
from .twins import first_twins
