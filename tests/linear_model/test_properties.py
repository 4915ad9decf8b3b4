"""What must hold for any data, tried on seeded problems of awkward kinds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sparsegreedy.linear_model import GreedyRegressor, GreedyRegressorCV

pytestmark = pytest.mark.usefixtures("design")
seeds = pytest.mark.parametrize("seed", range(9))
FORMS = [np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_matrix, pd.DataFrame]


def make_case(seed):
    """An estimator, a container, X, y, the weights, and a generator for more."""
    rng = np.random.default_rng(seed)
    n_samples, n_features = rng.integers(40, 70), rng.integers(5, 10)
    X = rng.normal(size=(n_samples, n_features)) * (rng.random((n_samples, n_features)) < 0.8)
    y = X[:, :3] @ [3, -2, 1] + 0.3 * rng.normal(size=n_samples) + 0.5
    weights = rng.random(n_samples) * (rng.random(n_samples) < 0.9) if rng.random() < 0.5 else None
    options = {"solver": ["ols", "omp", "aols"][seed // 3 % 3], "fit_intercept": seed % 5 > 0}
    model = [GreedyRegressor(4), GreedyRegressor(), GreedyRegressorCV(cv=3)][seed % 3]
    return model.set_params(**options), FORMS[rng.integers(len(FORMS))], X, y, weights, rng


def fit(model, X, y, weights):
    model.fit(X, y, weights)
    return model.support_, model.coef_, model.intercept_


@seeds
def test_units_and_the_order_of_columns_do_not_matter(seed):
    model, form, X, y, weights, rng = make_case(seed)
    support, coef, intercept = fit(model, X, y, weights)
    for y_exponent in -300, rng.integers(-200, 200), 300:
        exponents = np.clip(y_exponent + rng.integers(-250, 250, X.shape[1]), -300, 300)
        scales, unit, order = 10.0**exponents, 10.0**y_exponent, rng.permutation(X.shape[1])
        scaled = None if weights is None else weights * 10.0 ** rng.integers(-300, 3)
        found = fit(model, form((X * scales)[:, order]), y * unit, scaled)
        assert_array_equal(order[found[0]], support)
        assert_allclose(found[1] * (scales / unit)[order], coef[order], rtol=1e-9)
        assert_allclose(found[2] / unit, intercept, rtol=1e-9)


@seeds
@pytest.mark.parametrize(("dtype", "reach", "rtol"), [(float, 9, 1e-5), (np.float32, 2, 1e-3)])
def test_offsets_do_not_matter(seed, dtype, reach, rtol):
    model, form, X, y, weights, rng = make_case(seed)
    support, coef, _ = fit(model.set_params(fit_intercept=True), X, y, weights)
    shifted = (X + 10 ** rng.uniform(-1, reach, X.shape[1])).astype(dtype)
    found = fit(model, form(shifted), y + 1e8, weights)
    assert_array_equal(found[0], support)
    assert_allclose(found[1], coef, atol=rtol)


@seeds
def test_columns_that_cannot_be_chosen_do_not_matter(seed):
    model, form, X, y, weights, rng = make_case(seed)
    support, coef, _ = fit(model, X, y, weights)
    offset = 1e3 * model.fit_intercept
    extra = np.c_[0 * X + offset, X, offset - 0.3 * X][:, rng.random(3 * X.shape[1]) < 0.7]
    model.set_params(exclude=[X.shape[1]])
    found = fit(model, form(np.c_[X, y, extra]), y, weights)
    assert_array_equal(found[0], support)
    assert_allclose(found[1][: X.shape[1]], coef)


@seeds
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_dependent_columns_leave_a_sound_least_squares_fit(seed, dtype):
    model, form, X, y, weights, rng = make_case(seed)
    rank, offset = X.shape[1], 10 ** rng.uniform(0, 3 if dtype == np.float32 else 8)
    mixed = np.c_[X, X @ rng.integers(-1, 2, (rank, 4))]
    features = (mixed + offset * model.fit_intercept).astype(dtype)
    if seed % 3 == 0:
        model.set_params(n_nonzero_coefs=rank + 4)
    support, coef, _ = fit(model, form(features), y, weights)
    roots = np.sqrt(np.ones(len(y)) if weights is None else weights)
    columns = roots[:, None] * np.c_[mixed[:, support], np.full(len(y), model.fit_intercept)]
    assert np.linalg.matrix_rank(mixed[:, support]) == len(support) >= 2
    assert_allclose(
        coef[support], np.linalg.lstsq(columns, roots * y, rcond=None)[0][:-1], atol=1e-2
    )


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float16, ">f8", object])
def test_any_dtype_gives_the_model_of_its_floats_and_stays_as_it_was(dtype):
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, (60, 6)).astype(float)
    y = np.minimum(X[:, 0] + X[:, 1], 1)
    arrays = [array.astype(dtype) for array in (X, y, np.ones(60))]
    for array in arrays:
        array.flags.writeable = False
    for model in GreedyRegressor(), GreedyRegressorCV():
        assert_allclose(fit(model, *arrays)[1], fit(model, X, y, None)[1])
