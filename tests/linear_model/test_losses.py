"""A new loss is one class, also if it ties the rows together."""

import numpy as np
import statsmodels.api as sm
from numpy.testing import assert_allclose

from sparsegreedy import config_context, get_solver
from sparsegreedy._models.data import Data
from sparsegreedy._models.losses import Loss, Point
from sparsegreedy._models.rules import Options, Rules
from sparsegreedy._models.selection import select


class PartialLikelihood(Loss):
    """Cox's, for rows in the order of their times, none of them tied or censored."""

    name, is_separable = "cox", False

    def intercepts(self):
        return np.zeros(1)

    def at(self, eta, rows=slice(None)):
        risks = np.exp(eta)
        totals = np.cumsum(risks[:, ::-1], axis=1)[:, ::-1]
        expected = risks * np.cumsum(1 / totals, axis=1)
        return Point(2 * (np.log(totals) - eta).sum(axis=1), 1 - expected, expected)


def test_a_loss_that_needs_the_whole_linear_predictor_gets_it():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 10))
    X = X[np.argsort(rng.exponential(np.exp(-X[:, [4, 7]] @ [0.7, -0.4])))]
    options = Options(PartialLikelihood, fit_intercept=False, criterion="bic")
    with config_context(working_memory=0.1):  # which makes short blocks
        fitted = select(Data(X, np.ones((600, 1))), Rules(get_solver("ols"), X, None, options))
    assert list(fitted.supports[0]) == [4, 7]
    expected = sm.PHReg(np.arange(600.0), X[:, [4, 7]]).fit().params
    assert_allclose(fitted.coef.toarray()[0, [4, 7]], expected, rtol=1e-4)
