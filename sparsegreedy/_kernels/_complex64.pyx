# distutils: define_macros = SG_SINGLE=1 CYTHON_CCOMPLEX=0
"""The engine for complex64."""

ctypedef float complex scalar
ctypedef float real

include "engine.pxi"
