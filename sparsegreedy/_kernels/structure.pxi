# Problems with structure. A mask or a sum changes the dictionary that a pursuit sees; signs
# and groups change the pursuit.

include "coder.pxi"  # what they have in common
include "mask.pxi"  # the observed rows of A
include "screened_mask.pxi"  # choosing among them in single precision
include "active_set.pxi"  # a fit with no negative coefficient
include "lifted.pxi"  # A with one more row
include "positive.pxi"  # the search for a sparse one
include "simplex.pxi"  # the same with a fixed sum
include "groups.pxi"  # scores for groups of columns
include "residuals.pxi"  # several targets on one support
include "joint_prune.pxi"  # dropping whole groups
include "joint.pxi"  # groups and shared supports
include "structured_batch.pxi"  # many targets, each with its own mask
