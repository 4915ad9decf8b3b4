"""The default criterion holds each gain against the variance that the data show."""

import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sparsegreedy._models import gains
from sparsegreedy.feature_selection import GreedySelector
from sparsegreedy.linear_model import GreedyGLM, GreedyRegressor

from .stepwise.definition import FAMILIES, GLM_FAMILIES, draw, estimator

R = np.random.default_rng
NOISE = {
    "heavy tails": ("gaussian", lambda rng, n: rng.standard_cauchy(n)),
    "a rare number": ("gaussian", lambda rng, n: 1.0 * (np.arange(n) < n // 50)),
    "a rare class": ("binomial", lambda rng, n: np.arange(n) < n // 30),
    "rare classes": ("multinomial", lambda rng, n: np.digitize(np.arange(n), [8, 20])),
    "overdispersion": ("poisson", lambda rng, n: rng.negative_binomial(0.5, 0.02, n)),
    "rare large counts": ("poisson", lambda rng, n: (np.arange(n) < 8) * rng.integers(1, 30, n)),
    "log-normal amounts": ("gamma", lambda rng, n: rng.lognormal(0, 2, n)),
}


def features(kind, rng, n=400):
    if kind == "categories":
        shares = rng.dirichlet(np.full(8, 0.5), 6)
        return pd.DataFrame(
            {f"g{j}": rng.choice(list("abcdefgh"), n, p=p) for j, p in enumerate(shares)}
        )
    if kind == "sparse":
        return sparse.csr_array(1.0 * (rng.random((n, 200)) < np.geomspace(1 / n, 0.05, 200)))
    return rng.lognormal(size=(n, 40))


@pytest.mark.parametrize("noise", NOISE)
@pytest.mark.parametrize(
    ("kind", "is_weighted"),
    [
        ("sparse", False),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [("skewed", False), ("skewed", True), ("categories", True)]
        ),
    ],
)
def test_an_unrelated_target_gets_no_feature(noise, kind, is_weighted):
    (family, make), sizes = NOISE[noise], []
    for rng in map(R, range(10)):
        weights = 100 * rng.lognormal(0, 1.5, 400) if is_weighted else None
        sizes.append(
            estimator(family).fit(features(kind, rng), make(rng, 400), weights).support_.size
        )
    assert sizes.count(0) >= 9


@pytest.mark.parametrize(
    "options", [{"solver": "aols"}, {"direction": "both"}, {"direction": "backward"}], ids=str
)
def test_every_search_is_tested(options):
    false = {"ebic": 0, "bic": 0}
    for rng in map(R, range(8)):
        X = np.c_[rng.normal(size=1000), rng.random((1000, 40)) < 0.01]
        y = 2 * X[:, 0] + rng.standard_t(2, 1000)
        for criterion in false:
            support = GreedyRegressor(criterion=criterion, **options).fit(X, y).support_
            assert 0 in support
            false[criterion] += len(support) - 1
    assert false["ebic"] <= 1 and false["bic"] >= 5


def test_rare_classes_get_no_sparse_features_from_the_selector():
    X, y = features("sparse", R(0), 2000), np.digitize(R(1).random(2000), [0.01, 0.02]).astype(str)
    assert GreedySelector(criterion="bic").fit(X, y).order_.size > 0
    assert GreedySelector().fit(X, y).order_.size == 0


def test_a_gain_in_least_squares_is_its_definition(design, monkeypatch):
    monkeypatch.setattr(gains, "bulk_gain", lambda *_: 0.0)
    n, rng = 3000, R(0)
    x = rng.exponential(size=n)
    y = 2 * x + (1 + x) * rng.normal(size=n)
    u, z = y - y.mean(), (x - x.mean()) * np.polyfit(x, y, 1)[0]
    rest, kurtosis = u - z, np.mean(z**4) / np.mean(z**2) ** 2
    score, gain = (u @ z) ** 2 / (z @ z) / np.mean(u**2), n * np.log((u @ u) / (rest @ rest))
    jumps = math.sqrt(score * (kurtosis - 3) * (np.mean(u**4) / np.mean(u**2) ** 2 - 3) / n)
    share = 2 * (jumps * math.asinh(jumps) - math.hypot(1, jumps) + 1) / jumps**2
    excess = np.mean(rest**2 * z**2) / np.mean(rest**2) / np.mean(z**2) - 1
    error = (kurtosis - 1) * (np.mean(rest**4) / np.mean(rest**2) ** 2 - 1) / n
    expected = min(
        share * score * (gain / score) ** share, gain / (1 + excess - 2.5**2 * error / excess)
    )
    values = GreedyRegressor().fit(x[:, None], y).criterion_path_
    assert values[0] - values[1] + np.log(n) * n / (n - 2) == pytest.approx(expected)
    assert expected < gain / 3


def test_noise_that_grows_with_a_feature_does_not_bring_it_in():
    sizes = {"ebic": 0, "bic": 0}
    for rng in map(R, range(20)):
        X = rng.normal(size=(2000, 3))
        y = X[:, 0] ** 3 * rng.normal(size=2000)
        sizes = {
            c: n + GreedyRegressor(criterion=c).fit(X, y).support_.size for c, n in sizes.items()
        }
    assert sizes["ebic"] <= 1 and sizes["bic"] >= 4


@pytest.mark.parametrize("has_outliers", [False, True])
def test_a_sample_of_many_rows_speaks_for_all_or_gives_way(has_outliers, monkeypatch):
    X = np.c_[R(0).normal(size=(40_000, 3)), np.arange(40_000) == 1]
    y = X[:, :3] @ [1, 0.1, 0.04] + R(1).normal(size=40_000)
    y[1] += 300 * has_outliers
    found = GreedyRegressor().fit(X, y)
    monkeypatch.setattr(gains, "_SAMPLE_ROWS", 10**9)
    expected = GreedyRegressor().fit(X, y)
    assert_array_equal(found.support_, expected.support_)
    assert_allclose(np.diff(found.criterion_path_), np.diff(expected.criterion_path_), rtol=0.02)


@pytest.mark.parametrize("family", FAMILIES)
def test_many_features_do_not_hide_one_another(family):
    X = R(0).normal(size=(500, 100))
    y = draw(family, X[:, :10].sum(axis=1) * (0.5 if family == "gaussian" else 1), R(1))
    assert set(range(10)) <= set(estimator(family).fit(X, y).support_)


@pytest.mark.parametrize("n", [200, 5000])
@pytest.mark.parametrize("direction", ["forward", "backward", "both"])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma"])
def test_a_size_is_explained_by_a_skewed_size(family, direction, n):
    for rng in map(R, range(3)):
        X = np.c_[rng.lognormal(0, 1.5, n), rng.normal(size=(n, 4))]
        y = rng.poisson(1 + X[:, 0]) if family == "poisson" else X[:, 0] * rng.lognormal(0, 0.5, n)
        assert 0 in estimator(family, direction=direction).fit(X, y).support_


@pytest.mark.parametrize(("shape", "n_levels", "n_each"), [(1e9, 20, 3), (3, 100, 8)])
def test_counts_are_explained_by_levels_with_few_rows(shape, n_levels, n_each):
    codes = np.arange(n_levels).repeat(n_each)
    means = np.exp(3 + 1.5 * R(0).normal(size=n_levels))[codes]
    y = R(1).poisson(means * R(2).gamma(shape, 1 / shape, len(codes)))
    assert GreedyGLM().fit(pd.DataFrame({"g": pd.Categorical(codes)}), y).support_.size


def test_a_few_large_counts_or_exposures_do_not_hide_a_feature():
    for rng in map(R, range(8)):
        X = rng.normal(size=(400, 20))
        assert (
            0
            in GreedyGLM()
            .fit(X, rng.poisson(np.exp(1 + X[:, 0]) * rng.gamma(0.5, 2, 400)))
            .support_
        )
        X, years = X[:50, :3], rng.lognormal(4, 1.5, 50)
        y = rng.poisson(years * np.exp(X[:, 0] / 2) * rng.gamma(8, 1 / 8, 50))
        assert 0 in GreedyGLM().fit(X, y, offset=np.log(years)).support_


def test_a_small_table_of_mildly_overdispersed_rates_keeps_its_feature():
    for rng in map(R, range(20)):
        X, years = rng.normal(size=(34, 3)), rng.lognormal(1.5, 1.8, 34)
        y = rng.poisson(years * np.exp(0.4 * X[:, 0]) * rng.gamma(25, 1 / 25, 34))
        assert 0 in GreedyGLM().fit(X, y, offset=np.log(years)).support_


def test_a_wide_search_cannot_fit_overdispersion_away():
    sizes = []
    for rng in map(R, range(10)):
        X, y = rng.normal(size=(60, 500)), rng.poisson(3, 60) * (rng.random(60) < 0.3)
        sizes.append(GreedyGLM().fit(X, y).support_.size)
    assert sizes.count(0) >= 9


def test_noise_that_enters_while_looking_ahead_leaves_again():
    X = R(0).normal(size=(600, 6))
    X[:, 1] = X[:, 0] + 0.02 * X[:, 1]  # the two help only together
    model = estimator("binomial").fit(X, draw("binomial", 70 * (X[:, 0] - X[:, 1]), R(1)))
    assert set(model.support_) == {0, 1} and model.steps_[-1]["action"] == "remove"


def test_rare_features_with_large_effects_are_found():
    X = 1.0 * (R(0).random((2000, 100)) < 0.005)
    y = X[:, :5] @ np.full(5, 8.0) + R(1).normal(size=2000)
    assert set(GreedyRegressor().fit(X, y).support_) == set(range(5))


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
@pytest.mark.parametrize("shape", [2, 1e9], ids=["overdispersed", "plain"])
def test_neither_the_unit_nor_the_dispersion_of_counts_matters(unit, shape):
    X = R(0).normal(size=(1500, 30))
    y = R(1).poisson(9 * np.exp(X[:, :2] @ [0.5, -0.3]) * R(2).gamma(shape, 1 / shape, 1500))
    model = GreedyGLM().fit(X, y * unit)
    assert list(model.support_) == [0, 1]
    options = {} if (unit, shape) == (1, 1e9) else {"cov_type": "HC0"}
    fit = sm.GLM(y, sm.add_constant(X[:, :2]), GLM_FAMILIES["poisson"]).fit(**options)
    assert_allclose(model.summary().to_frame().std_err, fit.bse, rtol=1e-5)
    assert ("robust" in str(model.summary())) == bool(options)


def test_rates_with_whole_exposures_are_counts_with_an_offset():
    X, people = R(0).normal(size=(2000, 6)), R(1).integers(1000, 100_000, 2000)
    cases = R(2).poisson(people * 1e-4 * np.exp(0.3 * X[:, 0] + 0.04 * X[:, 1]))
    rates, counts = (
        GreedyGLM().fit(X, cases / people, people),
        GreedyGLM().fit(X, cases, offset=np.log(people)),
    )
    assert_allclose(rates.summary().to_frame(), counts.summary().to_frame(), rtol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_uneven_noise_gets_robust_errors_unless_the_criterion_is_the_textbooks(form, design):
    X = R(0).normal(size=(1500, 4))
    y = X[:, 0] + X[:, 1] + X[:, 0] * R(1).normal(size=1500)
    fit = sm.OLS(y, sm.add_constant(X[:, :2])).fit()
    for criterion, expected, note in ("ebic", fit.HC0_se, "robust"), ("aic", fit.bse, "uneven"):
        model = GreedyRegressor(2, criterion=criterion).fit(form(X), y)
        for summary in model.summary(), model.summary(form(X), y):
            assert_allclose(summary.to_frame().std_err, expected, rtol=1e-7)
            assert note in str(summary)
