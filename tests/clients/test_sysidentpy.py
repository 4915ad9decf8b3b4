"""SysIdentPy itself, with the gallery's subclass of its FROLS."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sparsegreedy import get_solver

from ..reference import random_matrix
from .gallery import run_example

selection = pytest.importorskip("sysidentpy.model_structure_selection")
basis = pytest.importorskip("sysidentpy.basis_function")
estimation = pytest.importorskip("sysidentpy.parameter_estimation")


@pytest.fixture(scope="module")
def example():
    return run_example("plot_sysidentpy")


def assert_same_model(found, expected):
    assert_array_equal(found.final_model, expected.final_model)
    assert_allclose(found.err[: found.n_terms], expected.err[: expected.n_terms], rtol=1e-8)
    assert_allclose(found.theta, expected.theta, rtol=1e-8)


def test_the_gallerys_example(example):
    assert_same_model(example["models"]["FastFROLS"], example["models"]["FROLS"])


@pytest.mark.parametrize(
    "options",
    [
        {"info_criteria": "bic"},
        {"order_selection": False, "n_terms": 20},
        {"order_selection": False, "n_terms": 20, "err_tol": 0.99},
    ],
)
def test_two_slow_inputs_of_different_units(example, options):
    rng = np.random.default_rng(1)
    x = np.cumsum(rng.normal(size=(800, 2)), axis=0) * [0.05, 2] + [1, 0]
    y = 0.05 * rng.normal(size=(800, 1))
    for k in range(2, 800):
        y[k] += 0.7 * y[k - 1] + np.tanh(x[k - 1, 0]) + 0.01 * x[k - 2, 0] * x[k - 1, 1]
    options = options | {"ylag": 2, "xlag": [2, 2], "basis_function": basis.Polynomial(3)}
    found, expected = (
        cls(**options, estimator=estimation.LeastSquares()).fit(X=x, y=y)
        for cls in (example["FastFROLS"], selection.FROLS)
    )
    assert_same_model(found, expected)


@pytest.mark.filterwarnings("ignore")  # SysIdentPy's, of a singular matrix
def test_more_terms_than_a_binary_input_has_independent_ones(example):
    rng = np.random.default_rng(2)
    x, y = rng.choice([-1.0, 1.0], (500, 1)), 0.05 * rng.normal(size=(500, 1))
    y[1:] += x[:-1]
    options = {"ylag": 1, "xlag": 1, "basis_function": basis.Polynomial(3), "n_terms": 10}
    model = example["FastFROLS"](
        **options, order_selection=False, estimator=estimation.LeastSquares()
    ).fit(X=x, y=y)
    assert model.n_terms == len(model.theta) == 7  # 1, y, y², y³, and x times the first three
    table = pytest.importorskip("sysidentpy.utils.display_results").results(
        model.final_model, model.theta, model.err, model.n_terms
    )
    assert len(table) == 7 and table[0][0] == "x1(k-1)"


@pytest.mark.parametrize("n_select", [1, 3])
def test_its_aols_takes_our_columns_but_keeps_those_of_largest_coefficient(n_select):
    A, y = random_matrix((100, 150)) * np.geomspace(0.1, 10, 150), random_matrix(100, 1)
    theirs = selection.AOLS(k=8, L=n_select)
    theirs.max_lag = 0
    found = set(theirs.aols(A, y[:, None])[1])
    unpruned = get_solver("aols", n_select=n_select, prune=None).solve(A, y, 8 * n_select)
    assert found == set(np.argsort(-np.abs(unpruned.coef))[:8])
    assert (found == set(get_solver("ols").solve(A, y, 8).support)) == (n_select == 1)
