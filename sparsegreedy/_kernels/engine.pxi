# The engine, written once against the types `scalar` and `real`. Cython cannot give a class
# attributes of a fused type, so each dtype's module includes this file. A part uses only those
# above it. __init__.py draws how they work together.

cimport cython
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport (
    INFINITY, NAN, copysign, exp, fabs, frexp, hypot, isfinite, ldexp, lgamma, log, sqrt
)
from libc.string cimport memcpy, memmove, memset

import numpy as np

include "simd/loops.pxi"  # the inner loops, in C

include "linalg/blas.pxi"
include "linalg/precision.pxi"  # the dtype's thresholds
include "linalg/workspace.pxi"
include "linalg/vectors.pxi"
include "linalg/scaling.pxi"  # targets of any scale
include "linalg/interrupts.pxi"  # Ctrl-C
include "linalg/team.pxi"  # threads that share one solve
include "linalg/passes.pxi"  # over a dense matrix, for one vector
include "linalg/products.pxi"  # the same for a few vectors

include "dictionary/interface.pxi"  # A, as unit columns and products with Aᴴ
include "dictionary/dense.pxi"
include "dictionary/implicit.pxi"  # sparse matrices and operators
include "dictionary/masked.pxi"  # the observed rows
include "dictionary/gram.pxi"  # Gram columns, from the whole matrix
include "dictionary/look_ahead.pxi"  # or fetched ahead of need

include "greedy/factor.pxi"  # the least-squares fit on the chosen columns
include "greedy/ties.pxi"  # when two columns are equally good
include "greedy/ranking.pxi"  # the c/d recursion, which scores all other columns
include "greedy/prune.pxi"  # backward elimination
include "greedy/selective.pxi"  # which picks are worth taking
include "greedy/target.pxi"  # a target, and when its search ends
include "greedy/pursuit.pxi"  # Algorithm 2
include "greedy/outcomes.pxi"  # the solutions of many targets
include "greedy/coder.pxi"  # what solves them
include "greedy/in_step.pxi"  # a coder whose targets share their products with A
include "greedy/batch.pxi"  # the driver for many targets
include "greedy/path.pxi"  # the driver for one

include "mixed/bound.pxi"  # the errors of ranking in float32
include "mixed/vectors.pxi"
include "mixed/gram.pxi"  # Gram columns in float32
include "mixed/masked.pxi"  # the same under a mask
include "mixed/inverse.pxi"  # the fit, and pruning
include "mixed/pursuit.pxi"  # Algorithm 2 in float32, with the answer of full precision
include "mixed/ranking.pxi"  # its choice of columns
include "mixed/drivers.pxi"  # for one target, and for many

include "shortlist/int8.pxi"  # A in 8 bits, for a rough Aᴴr
include "shortlist/candidates.pxi"  # the columns that rank best, as a small dictionary
include "shortlist/search.pxi"  # one target's steps among those
include "shortlist/coder.pxi"  # the passes over A, which a block of targets share

include "groups/blocks.pxi"  # scores for groups of columns
include "groups/residuals.pxi"  # several targets on one support
include "groups/prune.pxi"  # dropping whole groups
include "groups/pursuit.pxi"  # Algorithm 2 for groups and shared supports

include "noise/criterion.pxi"  # the size at which a fit starts to follow the noise
include "noise/cut.pxi"  # the best subset by that criterion
include "noise/pursuit.pxi"  # the stop at the noise, for single columns
include "noise/groups.pxi"  # and for groups and shared supports
