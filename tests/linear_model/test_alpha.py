"""The ridge penalty, held to scikit-learn's, and what "auto" makes of separation and extremes."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_iris, load_wine
from sklearn.linear_model import GammaRegressor, LogisticRegression, PoissonRegressor, Ridge
from sklearn.metrics import log_loss
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import StandardScaler

from sparsegreedy.feature_selection import GreedySelector
from sparsegreedy.linear_model import GreedyClassifier, GreedyRegressor, GreedyRegressorCV

from .stepwise.definition import FAMILIES, GLM_FAMILIES, coded, draw, estimator, make_frame

R = np.random.default_rng


def peer(family, alpha, total):
    options = {"solver": "newton-cholesky", "tol": 1e-12}
    if family in ("poisson", "gamma"):
        return (PoissonRegressor if family == "poisson" else GammaRegressor)(
            alpha=alpha / total, **options
        )
    if family == "gaussian":
        return Ridge(alpha)
    model = LogisticRegression(solver="newton-cg", tol=1e-12)
    return model.set_params(**{"alpha": alpha} if hasattr(model, "alpha") else {"C": 1 / alpha})


def outputs(model, X):
    return model.predict_proba(X) if hasattr(model, "classes_") else model.predict(X)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("with_text", [False, True])
@pytest.mark.parametrize("weights", [None, R(0).uniform(0.5, 9, 300)], ids=["", "weighted"])
def test_it_is_scikit_learns_penalty_after_standardising(family, with_text, weights):
    X, y = make_frame(family, 0, with_text=with_text)
    model = estimator(family, alpha=30, include=list(X)).fit(X, y, weights)
    Z = StandardScaler().fit_transform(np.hstack([*coded(X).values()]), sample_weight=weights)
    expected = peer(family, 30, 300 if weights is None else weights.sum()).fit(Z, y, weights)
    assert_allclose(outputs(model, X), outputs(expected, Z), atol=1e-6)
    assert model.alpha_ == 30 and "alpha=30" in str(model.summary())


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("shape", [(200, 12), (30, 80)])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_it_counts_in_the_selection(form, shape, fit_intercept, design):
    X = (R(0).normal(size=shape) + 3 * R(1).normal(size=(shape[0], 1)) + 1) * R(2).lognormal(
        size=shape[1]
    )
    Z, order = X / X.std(axis=0), []
    y = Z[:, :3] @ [4, -4, 1] + R(3).normal(size=shape[0])

    def fit(columns):
        ridge = Ridge(9, fit_intercept=fit_intercept).fit(Z[:, columns], y)
        residual = y - ridge.predict(Z[:, columns])
        return residual @ residual + 9 * ridge.coef_ @ ridge.coef_, ridge.coef_, residual

    for _ in range(4):
        order.append(min(set(range(shape[1])) - {*order}, key=lambda j: fit([*order, j])[0]))
    model = GreedyRegressor(4, alpha=9, fit_intercept=fit_intercept).fit(form(X), y)
    assert list(model.support_) == order
    assert_allclose(model.coef_[order] * X[:, order].std(axis=0), fit(order)[1])
    assert model.path(form(X), y).residual_norm[4] == pytest.approx(np.linalg.norm(fit(order)[2]))
    for options in {"direction": "both"}, {"solver": "aols" if form is not np.asarray else "swap"}:
        other = GreedyRegressor(4, alpha=9, fit_intercept=fit_intercept, **options).fit(form(X), y)
        kept = other.support_
        assert_allclose(other.coef_[kept] * X[:, kept].std(axis=0), fit(kept)[1])


def test_cross_validation_and_the_selector_take_it_too():
    X, y = make_frame("gaussian", 0, with_text=False)
    errors = -cross_val_score(GreedyRegressor(3, alpha=50), X, y, scoring="neg_mean_squared_error")
    assert_allclose(GreedyRegressorCV(alpha=50).fit(X, y).mse_path_[3], errors)
    selector = GreedySelector(4, alpha=1e4).fit(X, y)
    assert_array_equal(selector.order_, GreedyRegressor(4, alpha=1e4).fit(X, y).support_)


@pytest.mark.parametrize("load", [load_wine, load_iris])
def test_separated_classes_get_a_weak_penalty_and_sound_probabilities(load):
    X, y = load(return_X_y=True)
    model = GreedyClassifier().fit(X[::5], y[::5])
    assert model.alpha_ > 0 and log_loss(y, model.predict_proba(X)) < 0.3
    assert_allclose(GreedyClassifier(alpha=model.alpha_).fit(X[::5], y[::5]).coef_, model.coef_)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_level_without_events_gets_a_weak_penalty(family):
    X, y = make_frame(family, 0)
    model = estimator(family, include=["town"])
    assert model.fit(X, y).alpha_ == 0 < model.fit(X, y * (X.town != "Oslo")).alpha_
    assert model.summary().to_frame().std_err.max() < 5


def test_the_best_of_thousands_of_genes_does_not_predict_worse_than_the_base_rate():
    losses = []
    for rng in map(R, range(12)):
        y, X = np.arange(400) % 2, rng.normal(size=(400, 2000))
        X[:, :200] += 0.9 * y[:, None]
        losses.append(
            log_loss(y[50:], GreedyClassifier().fit(X[:50], y[:50]).predict_proba(X[50:]))
        )
    assert max(losses) < 1.1 * np.log(2) and np.mean(losses) < np.log(2)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("code", [1e4, 999_999_999, 1e18])
def test_an_extreme_value_that_agrees_with_its_row_changes_nothing(family, code):
    X = R(0).normal(size=(600, 40))
    y = draw(family, 1.5 * X[:, 0] - X[:, 1], R(1))
    row = y.argmin()
    X[row, :2] = -code, code
    model = estimator(family).fit(X, y)
    assert list(model.support_) == [0, 1] and model.alpha_ == 0
    rest = np.arange(600) != row
    fit = sm.GLM(y[rest], sm.add_constant(X[rest, :2]), GLM_FAMILIES[family]).fit()
    assert_allclose(model.summary().to_frame()[["coef", "std_err"]].T, [fit.params, fit.bse], 1e-5)


def test_an_extreme_value_does_not_make_the_weak_penalty_strong():
    X = R(0).normal(size=(200, 5))
    X[0, 0], y = 1e9, np.r_[True, X[1:, 0] > 0]
    model = GreedyClassifier().fit(X, y)
    assert model.alpha_ > 0 and model.score(X, y) > 0.97


@pytest.mark.parametrize("family", FAMILIES[1:4])
def test_skewed_columns_give_the_model_of_refitting_every_candidate(family):
    X = np.exp(3 * R(0).normal(size=(300, 40)))
    y = draw(
        family,
        2 - X[:, :4] @ [1, 0.3, 0.7, 0.5] / 4
        if family == "poisson"
        else X[:, :4] @ [1, -1, 0.7, -0.5],
        R(1),
    )
    found, exact = (estimator(family, 5, n_candidates=n).fit(X, y) for n in ("auto", None))
    assert found.deviance_ <= 1.01 * exact.deviance_
