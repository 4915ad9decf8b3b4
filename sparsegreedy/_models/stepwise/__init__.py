"""The search that adds, removes or exchanges one feature at a time, for any loss.

A term is a column of the coded X, and a group is the terms that enter and leave together.

search    the `Search`
inference the standard errors of its model
walk      the three directions
scores    forecasts of what each addition or removal would do
fitter    one team's problem, in the caller's units
ridge     the penalty
newton    the fit of one model
hessian   its second derivative, with the widest category eliminated
terms     the matrix of one model's terms
columns   all terms, shifted and scaled
"""

from .inference import refit_terms
from .ridge import Ridge
from .search import Overfitted, Separated, StepSearch
