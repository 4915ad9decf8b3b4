# The greedy engine, written once against the types `scalar` and `real`. Cython cannot
# give a class attributes of a fused type, so each dtype's module includes this file.

include "vectors.pxi"  # thresholds, workspace and vector arithmetic
include "pulse.pxi"  # Ctrl-C
include "product.pxi"  # passes over a dense matrix
include "crew.pxi"  # threads that share those passes
include "dictionary.pxi"  # A, as unit columns and products with Aᴴ
include "factor.pxi"  # the least-squares fit on the chosen columns
include "prune.pxi"  # dropping columns from that fit
include "ranking.pxi"  # the c/d recursion, which scores all other columns
include "gram.pxi"  # Gram columns, from the whole matrix
include "look_ahead.pxi"  # or fetched ahead of need
include "pursuit.pxi"  # Algorithm 2
include "narrow.pxi"  # vectors and Gram columns in float
include "inverse.pxi"  # the fit from an inverse in float
include "screen.pxi"  # Algorithm 2 in float, with the answer of full precision
include "batch.pxi"  # many targets
include "structure.pxi"  # signs, sums, masks, groups and shared supports
