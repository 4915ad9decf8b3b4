# distutils: define_macros = SG_SINGLE=0 CYTHON_CCOMPLEX=0
"""The engine for float64."""

ctypedef double scalar
ctypedef double real
ctypedef fused either_real:  # of the arrays that are read in place
    float
    double

include "engine.pxi"
include "nonnegative/parts.pxi"
include "linalg/moments.pxi"
include "greedy/given_gram.pxi"
