import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_diabetes
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sparsegreedy._core import BoundSolver
from sparsegreedy.linear_model import GreedyRegressor, GreedyRegressorCV
from sparsegreedy.solvers import AOLS

from ..reference import peak_bytes, random_matrix

X, noise = random_matrix((60, 12)) + np.arange(12), random_matrix(60, 1)
exact = X[:, [4, 9, 1]] @ [3, -2, 1] + 7
y = exact + 0.3 * noise
both = pytest.mark.parametrize("model", [GreedyRegressor, GreedyRegressorCV])


@parametrize_with_checks(
    [GreedyRegressor(), GreedyRegressor(3, solver="aols"), GreedyRegressorCV()]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_hitters_gives_the_coefficients_of_r(load):
    data = load("hitters")
    frame = pd.DataFrame(data["X"].astype(float), columns=data["feature_names"])
    model = GreedyRegressor(7).fit(frame, data["target"])
    expected = {
        "AtBat": -1.9588851,
        "Hits": 7.4498772,
        "Walks": 4.9131401,
        "CRBI": 0.8537622,
        "CWalks": -0.3053070,
        "DivisionW": -127.1223928,
        "PutOuts": 0.2533404,
    }
    found = {model.feature_names_in_[j]: model.coef_[j] for j in model.support_}
    assert found == pytest.approx(expected, rel=1e-6)
    assert model.intercept_ == pytest.approx(109.7873062, rel=1e-6)
    assert_array_equal(model.support_, data["forward_order"][:7])


@pytest.mark.parametrize(("name", "rtol"), [("longley", 1e-9), ("filip", 1e-6)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_certified_coefficients(load, name, rtol, form):
    data = load(name)
    model = GreedyRegressor(data["X"].shape[1]).fit(form(data["X"]), data["target"])
    assert_allclose(np.r_[model.intercept_, model.coef_], data["certified_coef"], rtol=rtol)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_weighted_fit_equals_linear_regression_on_its_support(solver, fit_intercept):
    weights = abs(noise)
    model = GreedyRegressor(4, solver=solver, fit_intercept=fit_intercept).fit(X, y, weights)
    peer = LinearRegression(fit_intercept=fit_intercept).fit(X[:, model.support_], y, weights)
    assert_allclose(model.coef_[model.support_], peer.coef_)
    assert model.intercept_ == pytest.approx(peer.intercept_)


@pytest.mark.parametrize("size", [5, None])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.coo_array])
def test_integer_weights_equal_repeated_dense_rows(size, fit_intercept, form):
    counts = np.arange(60) % 4
    features = np.c_[X * (random_matrix(X.shape, 2) > 0), 1e6 + y + noise]
    model = GreedyRegressor(size, fit_intercept=fit_intercept, weight_kind="frequency")
    expected = model.fit(features.repeat(counts, axis=0), y.repeat(counts)).predict(features)
    support = model.support_
    assert_allclose(model.fit(form(features), y, counts).predict(form(features)), expected)
    assert_array_equal(model.support_, support)


@pytest.mark.parametrize("name", ["ols", "aols", "sp"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("offset", [3, 1e6])
def test_large_data_equals_its_centred_copy(simd, name, order, offset):
    features = np.asarray(random_matrix((700, 300)) + offset, order=order)
    targets = features[:, :9] + features[:, 9:18] + random_matrix((700, 9), 1)
    centred = features - features.mean(axis=0), targets - targets.mean(axis=0)
    expected = GreedyRegressor(8, solver=name, fit_intercept=False).fit(*centred).coef_
    model = GreedyRegressor(8, solver=name)
    assert_allclose(model.fit(features, targets).coef_, expected, atol=1e-12)
    assert_allclose(model.fit(features, targets[:, 0]).coef_, expected[0], atol=1e-12)
    assert_allclose(model.path(features, targets[:, 0]).coef.toarray()[8], expected[0], atol=1e-12)
    features[5, 5] = np.nan
    with pytest.raises(ValueError, match="X contains NaN"):
        model.fit(features, targets)


def test_fractional_weights_do_not_shrink_the_sample():
    assert set(GreedyRegressor().fit(X, y, np.full(60, 1 / 60)).support_) == {1, 4, 9}


def test_sparse_features_are_never_densified():
    features = sparse.random_array(
        (20_000, 30_000), density=3e-4, random_state=np.random.default_rng(0), format="csr"
    )
    target = features[:, [5, 77]] @ [2.0, -3.0] + 1
    model, peak = peak_bytes(lambda: GreedyRegressor(4).fit(features, target))
    assert_allclose(model.coef_[[5, 77]], [2, -3])
    assert peak < 1e8


@both
def test_several_targets_equal_one_at_a_time(model):
    Y = np.c_[y, exact, np.full(60, 0.1), 1e9 + X[:, 2], random_matrix((60, 6), 3) + X[:, :6]]
    for size in (4, None):
        together = model(size).fit(X, Y)
        for target in range(Y.shape[1]):
            alone = model(size).fit(X, Y[:, target])
            assert_array_equal(together.support_[target], alone.support_)
            assert_allclose(together.predict(X)[:, target], alone.predict(X))


@both
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_a_constant_column_gets_no_coefficient(model, form):
    wobbly = np.where(noise > 0, 0.1 + 0.2, 0.3)
    fitted = model(14).fit(form(np.c_[np.full(60, 0.1), wobbly, X]), y, abs(noise))
    assert not fitted.coef_[:2].any()


@both
@pytest.mark.parametrize("size", [3, None])
def test_a_constant_target_gets_the_intercept_alone(model, size):
    fitted = model(size).fit(X, np.full(60, 0.1))
    assert (fitted.n_nonzero_coefs_, fitted.intercept_) == (0, 0.1)


@both
@pytest.mark.parametrize("name", ["ols", "aols"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_noiseless_data_gives_the_true_size(model, name, dtype):
    fitted = model(solver=name).fit(X.astype(dtype), (exact + 1e3).astype(dtype))
    assert (fitted.n_nonzero_coefs_, set(fitted.support_)) == (3, {1, 4, 9})
    assert fitted.coef_.dtype == dtype


@both
def test_features_are_forced_in_and_out_by_name_or_index(model):
    frame = pd.DataFrame(X, columns=list("abcdefghijkl"))
    assert_array_equal(model(include=["f", 2]).fit(frame, noise).support_[:2], [5, 2])
    assert 4 not in model(exclude="e").fit(frame, y).support_
    with pytest.raises(ValueError, match="include names 'z', which is not a column"):
        model(include=["z"]).fit(frame, y)
    with pytest.raises(ValueError, match="needs X to have column names"):
        model(exclude=["a"]).fit(X, y)
    with pytest.raises(ValueError, match="include has 2 columns, more than"):
        model(1, include=[0, 1]).fit(X, y)


@pytest.mark.parametrize("name", ["ols", "omp", AOLS(prune=None), "aols", "swap"])
@pytest.mark.parametrize("include", [None, [7]])
def test_each_step_of_the_path_is_the_fit_of_that_size(name, include):
    weights = abs(noise)
    path = GreedyRegressor(6, solver=name, include=include).path(X, y, weights)
    assert path.coef.shape == (7, 12)
    for size in range(1, 7):
        model = GreedyRegressor(size, solver=name, include=include).fit(X, y, weights)
        assert_allclose(path.coef.toarray()[size], model.coef_)
        assert path.intercept[size] == pytest.approx(model.intercept_)
        assert path.residual_norm[size] ** 2 == pytest.approx(weights @ (y - model.predict(X)) ** 2)
        assert set(model.support_) <= set(path.order)


def test_cross_validation_takes_one_solve_a_fold(monkeypatch):
    calls, solve = [], BoundSolver.solve
    monkeypatch.setattr(BoundSolver, "solve", lambda *args: calls.append(1) or solve(*args))
    GreedyRegressorCV(10, cv=4).fit(X, y)
    assert len(calls) == 4 + 1


@pytest.mark.parametrize("name", ["ols", "aols"])
def test_held_out_errors_equal_those_of_separate_fits(name):
    model = GreedyRegressorCV(5, solver=name).fit(X, y)
    for size, errors in enumerate(model.mse_path_):
        peer = GreedyRegressor(size, solver=name)
        assert_allclose(errors, -cross_val_score(peer, X, y, scoring="neg_mean_squared_error"))
    assert model.n_nonzero_coefs_ == model.mse_path_.mean(axis=1).argmin()


def test_generators_and_groups_equal_the_list_of_splits():
    groups, splitter = np.arange(60) % 7, GroupKFold(3)
    expected = GreedyRegressorCV(cv=list(splitter.split(X, y, groups))).fit(X, y).mse_path_
    assert_allclose(GreedyRegressorCV(cv=splitter).fit(X, y, groups=groups).mse_path_, expected)
    model = GreedyRegressorCV(cv=splitter.split(X, y, groups))
    assert_allclose(model.fit(X, y).mse_path_, expected)
    with pytest.raises(ValueError, match="is a generator spent"):
        model.fit(X, y)


@pytest.mark.parametrize(("criterion", "charge"), [("aic", 2), ("bic", np.log(442))])
def test_criteria_equal_their_definitions(criterion, charge):
    features, target = load_diabetes(return_X_y=True)
    errors = [
        target - GreedyRegressor(k).fit(features, target).predict(features) for k in range(11)
    ]
    expected = 442 * np.log(np.mean(np.square(errors), axis=1)) + charge * np.arange(11)
    model = GreedyRegressor(criterion=criterion).fit(features, target)
    assert_allclose(model.criterion_path_, expected)
    assert model.n_nonzero_coefs_ == expected.argmin() == 6


@pytest.mark.parametrize("shape", [(50, 2000), (100, 500), (60, 58)])
@pytest.mark.parametrize("seed", range(3))
def test_the_default_size_is_sound_with_many_features(shape, seed):
    features, errors = random_matrix(shape, seed), random_matrix(shape[0], seed + 10)
    assert GreedyRegressor().fit(features, errors).n_nonzero_coefs_ <= 1
    support = GreedyRegressor().fit(features, features[:, :3] @ [6, -4, 3] + errors).support_
    assert {0, 1, 2} <= set(support) and len(support) <= 4


@both
def test_the_search_widens_for_large_models(model):
    features = random_matrix((300, 40))
    target = features[:, :20].sum(axis=1) + 0.1 * random_matrix(300, 1)
    assert set(model(solver="aols").fit(features, target).support_) >= set(range(20))


def test_works_in_scikit_learns_meta_estimators():
    solver = AOLS()
    for given in ("aols", solver):
        grid = {
            "greedyregressor__n_nonzero_coefs": [1, 3],
            "greedyregressor__solver__n_select": [2],
        }
        pipeline = make_pipeline(StandardScaler(), GreedyRegressor(solver=given))
        best = GridSearchCV(pipeline, grid, cv=KFold(3)).fit(X, y).best_estimator_[-1]
        assert (best.n_nonzero_coefs, best.solver.n_select) == (3, 2)
    assert solver.n_select == 3
    selector = SelectFromModel(GreedyRegressor(3), max_features=3, threshold=-np.inf).fit(X, y)
    assert_array_equal(selector.get_support(indices=True), [1, 4, 9])


@pytest.mark.parametrize(
    ("options", "weights", "message"),
    [
        ({"n_nonzero_coefs": 2.5}, None, "n_nonzero_coefs must be an integer"),
        ({"criterion": "gcv"}, None, "criterion must be one of"),
        ({"weight_kind": "size"}, None, "weight_kind must be one of"),
        ({"solver": "best"}, None, "unknown solver 'best'"),
        ({"fit_intercept": "no"}, None, "fit_intercept must be True or False"),
        ({}, -np.ones(60), "sample_weight must be real and not negative"),
        ({}, np.ones(59), r"sample_weight must have shape \(60,\)"),
    ],
)
def test_bad_parameters_are_named(options, weights, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GreedyRegressor(**options).fit(X, y, weights)
