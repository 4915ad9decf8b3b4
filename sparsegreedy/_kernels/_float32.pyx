# distutils: define_macros = SG_SINGLE=1 CYTHON_CCOMPLEX=0
"""The engine for float32."""

ctypedef float scalar
ctypedef float real

include "engine.pxi"
include "nonnegative/parts.pxi"
