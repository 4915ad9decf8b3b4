# Signs and sums. Only the engines for real dtypes include this file.

include "active_set.pxi"  # a fit with no negative coefficient
include "augmented.pxi"  # A with one more row
include "positive.pxi"  # the search for a sparse fit of that kind
include "simplex.pxi"  # the same with a fixed sum
include "shortlist.pxi"  # the steps of a shortlist search, with signs
