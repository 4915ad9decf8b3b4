"""The estimators' entrance. Arrays, frames, tensors and categories become numbers here, once.

validation  `validate`, through which every X and y comes in
terms       from the columns of X to the terms of a linear model
categories  `categorical_features`: which columns are categories
levels      their levels, and each row's code
columns     `include`, `exclude` and `feature_groups`, from names to positions
faults      one error for all the columns that cannot be used
rows        `sample_weight`, `offset` and the splits of `cv`
labels      one column of class labels
targets     which columns of y are class labels
"""

from .labels import read_labels
from .rows import WEIGHT_KINDS, read_offset, read_splits, read_weights, weigh
from .terms import Features, Terms, read_features, read_terms
from .validation import as_in_fit, feature_labels, read_target, validate
