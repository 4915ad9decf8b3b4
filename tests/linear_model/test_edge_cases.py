"""Inputs that once crashed an estimator, or got a wrong answer in silence."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sparsegreedy import Selection, Solver
from sparsegreedy._dictionary import centred
from sparsegreedy.cluster import SparseSubspaceClustering
from sparsegreedy.decomposition import GreedyCoder
from sparsegreedy.linear_model import GreedyRegressor, GreedyRegressorCV
from sparsegreedy.solvers import AOLS

R = np.random.default_rng
X, e = R(1).normal(size=(40, 6)), R(2).normal(size=40)
t = X[:, 0] + 2 * X[:, 1]
both = pytest.mark.parametrize("model", [GreedyRegressor, GreedyRegressorCV])
forms = pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])


@both
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(
    ("dtype", "target", "message"),
    [
        (float, [None, *t[1:]], "y contains NaN"),
        (float, np.array([np.inf, *t[1:]], object), "y contains infinity"),
        (float, pd.Series([pd.NA, *t[1:]]), "y must hold numbers and no missing values"),
        (float, np.ma.masked_less(t, 0), "y has masked entries"),
        (float, np.array([np.datetime64("NaT", "s"), *t[1:]], object), "y contains NaN"),
        (float, ["a"] * 40, "y must hold numbers, not text"),
        (np.float32, t * 1e39, "y is too large for float32"),
        (np.float32, t * 1e-50, "y is too small for float32"),
    ],
)
def test_a_bad_target_is_named(model, fit_intercept, dtype, target, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model(2, fit_intercept=fit_intercept).fit(X.astype(dtype), target)


@both
@pytest.mark.parametrize("size", [2, None])
@forms
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_coefficients_out_of_range_are_refused(model, size, form, scale):
    with pytest.raises(ValueError, match="float64; rescale"):
        model(size).fit(form(X * scale), t / scale)


@forms
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(
    "features",
    [X * [1, 1, 1e-320, 1, 1, 1], X * 1e-310, X * 1e306, np.float32(X * 1e37)],
    ids=["one tiny", "tiny", "huge", "huge float32"],
)
def test_columns_may_be_near_the_limits_of_their_dtype(form, fit_intercept, features):
    model = GreedyRegressor(fit_intercept=fit_intercept)
    model.fit(form(features), features[:, 0] + 2 * features[:, 1])
    assert_allclose(model.coef_, [1, 2, 0, 0, 0, 0], rtol=1e-5)


@forms
@pytest.mark.parametrize("name", ["ols", "omp", "aols"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("weights", [None, 0.5 + abs(X[:, 5])])
def test_dependence_is_judged_against_the_rounding_before_centring(form, name, dtype, weights):
    c = 37 + 0.3 * X[:, 0]
    starts, lengths = 1e4 + X[:, 3], X[:, 4]
    features = np.c_[c, c + 273.15, X[:, 1:3], starts, lengths, starts + lengths].astype(dtype)
    model = GreedyRegressor(7, solver=name)
    assert model.fit(form(features), t + e, weights).n_nonzero_coefs_ == 5
    assert abs(model.coef_).max() < 10
    assert abs(model.path(form(features), t + e, weights).coef).max() < 10
    errors = GreedyRegressorCV(7, solver=name).fit(form(features), t + e, weights).mse_path_
    assert_allclose(errors[-1], errors[5], rtol=0.01)


def test_forced_features_and_many_targets_are_judged_in_the_same_way():
    features = np.c_[X[:, :2] + 1e5, X[:, 0] + X[:, 1] + 2e5, X[:, 2]]
    model = GreedyRegressor(4, include=[0, 1, 2]).fit(features, R(3).normal(size=(40, 9)))
    assert_array_equal(model.support_, [[0, 1, 3]] * 9)


def test_a_small_but_real_difference_survives_an_offset():
    features = 300 + np.c_[X[:, 0], X[:, 0] + 1e-9 * X[:, 1]]
    assert_allclose(GreedyRegressor(2).fit(features, X[:, 1]).coef_, [-1e9, 1e9], rtol=1e-3)


@both
@forms
@pytest.mark.parametrize("size", [2, None])
def test_the_target_is_centred_before_it_is_cast(model, form, size):
    features = form(np.float32(X))
    fitted = model(size).fit(features, t + 1e7 + 0.3)
    assert_allclose(fitted.coef_, [1, 2, 0, 0, 0, 0], atol=1e-5)
    assert_allclose(fitted.predict(features) - 1e7, t + 0.3, atol=1e-4)
    assert model(size).fit(features, t + 3).predict(features).dtype == np.float32


@forms
@pytest.mark.parametrize("kind", ["zero", "constant", "repeated", "converted", "excluded"])
def test_columns_that_cannot_be_chosen_do_not_count(form, kind):
    A = R(0).normal(size=(50, 30))
    target = A[:, :28].sum(axis=1) + 0.01 * R(1).normal(size=50)
    extra = {
        "zero": 0 * A,
        "constant": 0 * A + 0.1,
        "repeated": A,
        "converted": 273.15 - 1.8 * A,
        "excluded": R(2).normal(size=A.shape),
    }[kind]
    expected = GreedyRegressor().fit(form(A), target)
    model = GreedyRegressor(exclude=range(30, 60) if kind == "excluded" else None)
    model.fit(form(np.c_[A, extra]), target)
    assert model.n_nonzero_coefs_ == 28
    assert_array_equal(model.support_, expected.support_)
    assert_allclose(model.criterion_path_, expected.criterion_path_)


@both
@pytest.mark.parametrize("name", ["ols", "aols"])
def test_a_forced_feature_that_is_skipped_forces_no_other_in(model, name):
    features = np.c_[X, np.ones(40), X[:, 0] + X[:, 1], X[:, 0]]
    fitted = model(solver=name, include=[6, 8, 1, 7, 0]).fit(features, t)
    assert_array_equal(fitted.support_, [8, 1])
    assert model(solver=name, include=[6]).fit(features, e).n_nonzero_coefs_ == 0


def test_large_whole_weights_are_refused_where_their_kind_matters():
    features, weights = R(0).normal(size=(100, 30)), R(2).integers(1000, 5000, 100)
    problem = features, 3 * features[:, 0] - 2 * features[:, 1] + R(1).normal(size=100)
    with pytest.raises(ValueError, match=r"different models\. Set weight_kind"):
        GreedyRegressor().fit(*problem, weights)
    with pytest.raises(ValueError, match=r"standard errors depend on that\. Set weight_kind"):
        GreedyRegressor(2).fit(*problem, weights).summary()
    assert GreedyRegressor().fit(X, t, weights[:40]).n_nonzero_coefs_ == 2
    frequency = GreedyRegressor(weight_kind="frequency")
    assert frequency.fit(*problem, weights + 0.5).n_nonzero_coefs_ > 25
    precision = GreedyRegressor(weight_kind="precision").fit(*problem, weights)
    assert {0, 1} <= set(precision.support_) and precision.n_nonzero_coefs_ <= 3
    assert_array_equal(GreedyRegressor().fit(*problem, weights + 0.5).support_, [0, 1])
    assert GreedyRegressor().fit(X, t, np.arange(40) % 3).n_nonzero_coefs_ == 2


@pytest.mark.parametrize(
    "estimator",
    [GreedyRegressor(categorical_features=None), GreedyCoder(None), SparseSubspaceClustering(2)],
    ids=repr,
)
def test_columns_that_are_not_numbers_are_named(estimator):
    days = pd.Series(pd.date_range("2020", periods=40))
    gaps = days.where(e < 1)
    frames = [
        (pd.DataFrame({"when": gaps}), "'when' of X contains NaT"),
        (pd.DataFrame({"a": t, "when": gaps - days}), "'when' of X contains NaT"),
        (pd.DataFrame({"when": gaps.dt.tz_localize("UTC")}), "'when' of X contains NaT"),
        (np.c_[days.to_numpy(), gaps.to_numpy()], "column 1 of X contains NaT"),
        (np.array([[1.0, np.datetime64("NaT", "s")]] * 40, object), "column 1 of X contains NaT"),
        (pd.DataFrame({"a": t, "when": days}), "'when' of X has dtype datetime64"),
        (pd.DataFrame({"a": t, "city": "Oslo"}), "'city' of X must hold numbers"),
        (pd.DataFrame({"a": t, "city": pd.Categorical(["Oslo"] * 40)}), "'city' of X must hold"),
        ([[1.0, "Oslo"]] * 40, "column 1 of X must hold numbers"),
    ]
    for frame, message in frames:
        with pytest.raises((TypeError, ValueError), match=message):
            estimator.fit(frame, t)


def test_durations_alone_are_fitted_in_their_unit():
    seconds = np.arange(40).astype("m8[s]")[:, None]
    model = GreedyRegressor().fit(seconds, 2.0 * np.arange(40))
    assert_allclose(model.predict(seconds[3:4]), [6])
    with pytest.raises(TypeError, match=r"timedelta64\[ms\], but had timedelta64\[s\] in fit"):
        model.predict(seconds.astype("m8[ms]"))


def test_integer_labels_that_disagree_with_positions_are_refused():
    model = GreedyRegressor(1, include=[0])
    with pytest.raises(ValueError, match="include has 0, which is a position in X and also the"):
        model.fit(pd.DataFrame(X, columns=range(5, -1, -1)), e)
    assert_array_equal(model.fit(pd.DataFrame(X), e).support_, [0])


def test_groups_are_routed_to_the_splitter():
    groups, target = np.arange(40) % 8, t + e
    expected = GreedyRegressorCV(cv=GroupKFold(3)).fit(X, target, groups=groups).mse_path_
    with sklearn.config_context(enable_metadata_routing=True):
        for splitter, name in (GroupKFold(3), "groups"), (GroupKFold(3), "site"):
            splitter.set_split_request(groups=name)
            pipeline = make_pipeline(StandardScaler(), GreedyRegressorCV(cv=splitter))
            assert_allclose(pipeline.fit(X, target, **{name: groups})[-1].mse_path_, expected)
        for inner in GroupKFold(3), KFold(3):
            options = {"cv": GroupKFold(2), "params": {"groups": groups}, "return_estimator": True}
            results = cross_validate(GreedyRegressorCV(cv=inner), X, target, **options)
            assert results["estimator"][0].mse_path_.shape == (7, 3)


def test_an_unknown_name_says_what_worker_processes_need():
    with pytest.raises(ValueError, match=r"unknown solver 'mine'.*pass the instance"):
        GreedyRegressor(solver="mine").fit(X, t)


def test_a_solver_is_checked_on_every_design():
    solver, features = AOLS(), R(0).normal(size=(400, 400))
    solver.n_select = 0
    with pytest.raises(ValueError, match="n_select must be at least 1"):
        GreedyRegressor(2, solver=solver).fit(features, features[:, 0])


def test_columns_far_from_zero_are_not_read_for_nothing(monkeypatch):
    monkeypatch.setattr(centred, "measure_columns", lambda *_: pytest.fail("X was read"))
    assert centred.centre_without_copy(R(0).normal(size=(400, 400)) + 100) is None


@both
def test_a_solver_that_ends_on_its_limit_warns(model):
    class Hasty(Solver):
        def select(self, A, y, n_nonzero_coefs, tol):
            return Selection([0], status="max_iter")

    with pytest.warns(ConvergenceWarning, match="Hasty.* stopped at its limit") as caught:
        model(3, solver=Hasty()).fit(X, t + e)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_pickle_that_lacks_a_parameter_gets_its_default():
    model = GreedyRegressor(3)
    del model.positive
    assert pickle.loads(pickle.dumps(model)).get_params() == GreedyRegressor(3).get_params()
