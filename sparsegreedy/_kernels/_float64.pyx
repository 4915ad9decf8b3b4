# distutils: define_macros = SG_SINGLE=0 CYTHON_CCOMPLEX=0
"""The engine for float64."""

ctypedef double scalar
ctypedef double real

include "engine.pxi"
include "nonnegative/parts.pxi"
include "linalg/moments.pxi"
