"""The criterion counts weighted rows for what they are worth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.utils.class_weight import compute_sample_weight

from sparsegreedy.feature_selection import GreedySelector
from sparsegreedy.linear_model import GreedyRegressor

from .stepwise.definition import FAMILIES, estimator, make_frame

R = np.random.default_rng


def weighted_problem(seed, shape, spread, are_precisions):
    """One true feature, and log-normal weights."""
    rng = R(seed)
    X, weights = rng.normal(size=shape), rng.lognormal(0, spread, shape[0])
    if are_precisions:
        return X, 6 * X[:, 0] / weights.sum() ** 0.5 + rng.normal(0, weights**-0.5), weights
    return X, 2 * X[:, 0] + rng.normal(size=shape[0]), weights


@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize("weight_kind", ["auto", "survey"])
def test_balancing_the_classes_does_not_make_noise_significant(form, weight_kind):
    X, y = R(0).normal(size=(2000, 50)), R(1).random(2000) < 0.03
    weights = compute_sample_weight("balanced", y)
    textbook = GreedyRegressor(weight_kind="precision", criterion="bic")
    assert textbook.fit(form(X), y, weights).n_nonzero_coefs_ > 5
    assert GreedyRegressor(weight_kind=weight_kind).fit(form(X), y, weights).n_nonzero_coefs_ == 0
    labels = np.where(y, "rare", np.where(X[:, 7] > 0, "a", "b"))
    selector = GreedySelector(weight_kind=weight_kind)
    assert_array_equal(
        selector.fit(form(X), labels, compute_sample_weight("balanced", labels)).order_, [7]
    )


@pytest.mark.parametrize(("shape", "spread"), [((2000, 50), 1.5), ((6000, 50), 2), ((300, 400), 1)])
def test_survey_weights_keep_about_the_one_true_feature(shape, spread):
    problems = (weighted_problem(seed, shape, spread, False) for seed in range(10))
    supports = [GreedyRegressor().fit(*problem).support_ for problem in problems]
    assert all(support[0] == 0 for support in supports) and sum(map(len, supports)) <= 13


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("spread", [1, 2])
def test_inverse_variances_lose_no_power(spread, fit_intercept):
    problems = [weighted_problem(seed, (1000, 30), spread, True) for seed in range(10)]
    for kind in "auto", "precision":
        model = GreedyRegressor(weight_kind=kind, fit_intercept=fit_intercept)
        assert sum(0 in model.fit(*problem).support_ for problem in problems) >= 8


def test_survey_weights_count_as_kishs_effective_sample_size():
    X, y, w = weighted_problem(0, (500, 8), 1, False)
    n, model = w.sum() ** 2 / (w @ w), GreedyRegressor(weight_kind="survey", criterion="bic")
    model.fit(X, y, w)
    squares = w @ (y - model.predict(X)) ** 2
    assert_allclose(model.criterion_path_[1], n * np.log(squares / n) + np.log(n))


def test_each_target_is_judged_by_its_own_residuals():
    X, precise, weights = weighted_problem(0, (1000, 30), 1.5, True)
    Y = np.c_[precise, R(1).normal(size=1000), X[:, 3]]
    together = GreedyRegressor().fit(X, Y, weights)
    assert [support.tolist() for support in together.support_] == [[0], [], [3]]


@pytest.mark.parametrize("n_rare", [3, 10])
def test_a_very_rare_class_never_brings_in_noise(n_rare):
    X, y = R(0).normal(size=(1000, 50)), np.arange(1000) < n_rare
    assert not GreedyRegressor().fit(X, y, compute_sample_weight("balanced", y)).support_.size


@pytest.mark.parametrize(("n_heavy", "weight"), [(8, 300.5), (5, 100.5), (20, 99.5)])
def test_a_few_heavy_rows_do_not_bring_in_noise(n_heavy, weight):
    weights, sizes = np.where(np.arange(1000) < n_heavy, weight, 1), []
    for rng in map(R, range(20)):
        X, y = rng.normal(size=(1000, 30)), rng.normal(size=1000)
        sizes.append(GreedyRegressor().fit(X, y, weights).n_nonzero_coefs_)
    assert sum(sizes) <= 1


@pytest.mark.parametrize("criterion", ["ebic", "aic"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_scale_of_fractional_weights_does_not_matter(family, criterion):
    X, y = make_frame(family, 0, n=600)
    weights, model = R(0).lognormal(0, 0.5, 600), estimator(family, criterion=criterion)
    tables = [model.fit(X, y, c * weights).summary().to_frame() for c in (1, 1e-6, 1e6)]
    assert len(tables[0]) > 2
    assert_allclose(tables[1:], [tables[0]] * 2, rtol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_small_whole_weights_are_repeated_rows_in_the_test_too(family):
    X, y = make_frame(family, 1)
    y = y * R(1).integers(1, 9, 300) if family in ("gaussian", "poisson", "gamma") else y
    rows = np.arange(300).repeat(counts := R(0).integers(0, 5, 300))
    found, expected = (
        estimator(family).fit(X, y, counts),
        estimator(family).fit(X.iloc[rows], y[rows]),
    )
    assert found.steps_ and list(found.support_) == list(expected.support_)
    assert_allclose(*([step["criterion"] for step in m.steps_] for m in (found, expected)), 1e-3)
    assert_allclose(found.summary().to_frame().coef, expected.summary().to_frame().coef, rtol=1e-6)
