"""Stepwise search: one addition, removal or exchange of features at a time.

A term is a column of the coded X, and a group is the terms that enter and leave together.

search          the three directions, for any objective
objective       what the search asks of an objective
least_squares   the objective of the regressor
likelihood      that of a generalised linear model, which is made of:
families        the link, variance and deviance of each distribution
ranking         the sums over a tall X that rank the candidates
newton          the fit of one model
columns         the chosen terms, a block of rows at a time
"""

from .families import FAMILIES, Binomial, Family, Gaussian, Multinomial
from .least_squares import LeastSquares
from .likelihood import Likelihood
from .newton import MAX_ITER, SEPARATED_SHARE, Data, Fit, Newton
from .search import DIRECTIONS, Step, Stepwise

__all__ = [
    "DIRECTIONS",
    "FAMILIES",
    "MAX_ITER",
    "SEPARATED_SHARE",
    "Binomial",
    "Data",
    "Family",
    "Fit",
    "Gaussian",
    "LeastSquares",
    "Likelihood",
    "Multinomial",
    "Newton",
    "Step",
    "Stepwise",
]
