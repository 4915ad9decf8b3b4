# distutils: define_macros = SG_SINGLE=0 CYTHON_CCOMPLEX=0
"""The engine for complex128."""

ctypedef double complex scalar
ctypedef double real

include "engine.pxi"
