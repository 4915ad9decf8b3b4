"""PySINDy itself, with our regressor as its optimizer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsegreedy.linear_model import GreedyRegressor

from . import systems
from .gallery import run_example

pysindy = pytest.importorskip("pysindy")


def optimizer(solver="swap"):
    regressor = GreedyRegressor(solver=solver, min_gain=1e-4, fit_intercept=False)
    return pysindy.WrappedOptimizer(regressor)


def test_one_setting_finds_the_equations_of_at_least_19_of_21_cases():
    found = {
        (name, noise): systems.is_exact(systems.identify(optimizer(), times, states), name)
        for name, noise, times, states in systems.cases()
    }
    assert len(found) == 21 and sum(found.values()) >= 19, found


@pytest.mark.parametrize("solver", ["swap", "bnb"])
def test_clean_lorenz_data_with_56_terms(solver):
    model = systems.identify(optimizer(solver), *systems.trajectory("Lorenz"), degree=5)
    coef = model.coefficients()
    assert coef.shape == (3, 56) and systems.is_exact(model, "Lorenz")
    assert_allclose(coef[np.nonzero(coef)], [-10, 10, 28, -1, -1, -8 / 3, 1], rtol=0.01)


def test_the_gallerys_example():
    default, ours = run_example("plot_pysindy")["models"].values()
    assert systems.is_exact(ours, "Lotka-Volterra")
    assert not systems.is_exact(default, "Lotka-Volterra")
