"""Least squares through any solver.

search             the solver's models, of one size and of all
folds              the same for the folds of a cross-validation, which share one pass over X
problem            which design the solver gets:
design             one with a row for each sample,
reduced, moments   or one with a row for each feature
"""

from .design import out_of_range
from .folds import SolverFolds
from .problem import Problem
from .search import SolverSearch
