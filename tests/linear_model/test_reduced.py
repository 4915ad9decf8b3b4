"""The reduced problem of tall data, held to the plain one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold, ShuffleSplit, TimeSeriesSplit

from sparsegreedy._models.solved import moments as _moments
from sparsegreedy._models.solved import problem as _problem
from sparsegreedy.linear_model import GreedyRegressor, GreedyRegressorCV
from sparsegreedy.solvers import AOLS, Swap

from ..reference import peak_bytes, random_matrix

X, noise = random_matrix((400, 12)), random_matrix(400, 1)
X += X[:, :1]
dummies = np.eye(3)[np.arange(400) % 3]
KINDS = {
    "plain": X,
    "fortran": np.asfortranarray(X),
    "strided": X.repeat(2, axis=1)[:, ::2],
    "offset": X + 1e4 * np.arange(12),
    "correlated": X[:, :1] + 1e-2 * X,
    "constant": np.c_[X, np.full(400, 0.1), np.zeros(400)],
    "dependent": np.c_[X, dummies, X[:, 3], X[:, 0] - X[:, 7]],
}


def targets(features):
    exact = features[:, [4, 9, 1]] @ [3, -2, 1]
    return np.c_[exact + 0.01 * noise, exact + 1e-7 * noise, exact, noise, np.full(400, 0.1)]


@pytest.fixture
def compare(force, monkeypatch):
    """Makes a call on both designs, and checks whether the second was really reduced."""
    monkeypatch.setattr(_moments, "_MIN_TASK_BYTES", 2**14)
    monkeypatch.setattr(_moments, "LEAST_BLOCK_ROWS", 64)
    monkeypatch.setattr(_moments, "_BLOCK_BYTES", 1)

    def run(call, falls_back=False):
        force("plain")
        expected, calls, plain = call(), [], _problem.plain_design
        force("reduced")
        with monkeypatch.context() as patch:
            patch.setattr(_problem, "plain_design", lambda *args: calls.append(1) or plain(*args))
            found = call()
        assert bool(calls) == falls_back
        return found, expected

    return run


def assert_same(found, expected, atol=1e-11):
    for support, other in zip(found.support_, expected.support_, strict=True):
        assert_array_equal(support, other)
    assert_allclose(found.coef_, expected.coef_, atol=atol, rtol=atol)
    assert_allclose(found.intercept_, expected.intercept_, atol=1e5 * atol)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["ols", "aols"])
@pytest.mark.parametrize("weights", [None, np.maximum(noise + 1, 0)], ids=["", "weighted"])
def test_models_equal_those_of_the_plain_design(compare, kind, name, weights):
    problem = KINDS[kind], targets(KINDS[kind]), weights
    options = {"solver": name, "exclude": [2], "include": [5]}
    assert_same(*compare(lambda: GreedyRegressor(6, **options).fit(*problem)))
    found, expected = compare(lambda: GreedyRegressor(**options).fit(*problem))
    assert_same(found, expected)
    assert_allclose(found.criterion_path_[0], expected.criterion_path_[0], rtol=1e-9)


@pytest.mark.parametrize("kind", ["plain", "correlated"])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_paths_are_equal(compare, kind, fit_intercept):
    model, features = GreedyRegressor(fit_intercept=fit_intercept), KINDS[kind]
    found, expected = compare(lambda: model.path(features, targets(features)[:, 0] + 1))
    assert_array_equal(found.order, expected.order)
    assert_allclose(found.coef.toarray(), expected.coef.toarray(), atol=1e-11)
    assert_allclose(found.residual_norm, expected.residual_norm, rtol=1e-9)


@pytest.mark.parametrize("kind", ["plain", "offset", "constant"])
@pytest.mark.parametrize(
    "cv",
    [
        3,
        KFold(3, shuffle=True, random_state=0),
        ShuffleSplit(2, random_state=0),
        TimeSeriesSplit(2),
    ],
)
def test_held_out_errors_are_equal(compare, kind, cv):
    problem = KINDS[kind], targets(KINDS[kind]), None if kind == "plain" else abs(noise)
    found, expected = compare(lambda: GreedyRegressorCV(cv=cv).fit(*problem))
    assert_same(found, expected)
    for target in 0, 3:
        assert_allclose(found.mse_path_[target], expected.mse_path_[target], rtol=1e-8)


def test_single_precision_gets_the_same_features(compare):
    features = np.float32(X + 3)
    problem = features, targets(features)[:, [0, 2]]
    found, expected = compare(lambda: GreedyRegressor().fit(*problem))
    assert_same(found, expected, 1e-5)
    assert found.coef_.dtype == np.float32


class DeclaredSwap(Swap):
    supports = frozenset({*Swap.supports, "inner_products"})


@pytest.mark.parametrize("solver", [AOLS(n_select=5), "gomp", "mmp-bf", DeclaredSwap(2)], ids=str)
def test_searches_are_as_wide_as_on_the_samples(compare, solver):
    features = random_matrix((400, 40)) @ random_matrix((40, 40), 2)
    model = GreedyRegressor(12, solver=solver)
    found, expected = compare(lambda: model.fit(features, random_matrix((400, 8), 3)).support_)
    assert_array_equal(found, expected)


@pytest.mark.parametrize(
    "features",
    [np.c_[X, X[:, 4] + 1e-7 * noise], X * 1e-170, X * 1e170, np.c_[X, 1e-170 * noise]],
    ids=["close pair", "tiny", "huge", "one tiny"],
)
def test_what_squares_would_spoil_is_not_reduced(compare, features):
    problem = features, targets(X)
    assert_same(*compare(lambda: GreedyRegressor(4).fit(*problem), falls_back=True), atol=0)


def test_a_fold_without_the_outlier_is_not_found_by_subtraction(compare):
    features = X.copy()
    features[7, 4] = 1e9
    found, expected = compare(lambda: GreedyRegressorCV().fit(features, noise), falls_back=True)
    assert_allclose(found.mse_path_, expected.mse_path_)


@pytest.mark.parametrize("model", [GreedyRegressor(exclude=[4]), GreedyRegressorCV()])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "infinity")])
def test_the_sums_find_what_is_not_finite(design, model, value, word):
    features = X.copy()
    features[333, 5] = value
    for weights in None, np.arange(400) != 332:
        with pytest.raises(ValueError, match=f"X contains {word}"):
            model.fit(features, noise, weights)


@pytest.mark.parametrize(("name", "rtol"), [("longley", 1e-9), ("filip", 1e-6)])
def test_certified_coefficients(force, load, name, rtol):
    force("reduced")
    data = load(name)
    model = GreedyRegressor(data["X"].shape[1]).fit(data["X"], data["target"])
    assert_allclose(np.r_[model.intercept_, model.coef_], data["certified_coef"], rtol=rtol)


@pytest.mark.parametrize("criterion", ["aic", "ebic"])
def test_the_bound_ends_paths_early_and_loses_no_model(compare, criterion):
    features, sizes = random_matrix((600, 100)), np.arange(64)
    Y = features @ (np.arange(100)[:, None] < sizes) + random_matrix((600, 64), 1)
    found, expected = compare(lambda: GreedyRegressor(criterion=criterion).fit(features, Y))
    assert_same(found, expected)
    assert len(found.criterion_path_[0]) < len(expected.criterion_path_[0]) == 101


def test_tall_data_is_read_in_place_and_alike_by_any_number_of_threads():
    features = random_matrix((100_000, 30)) + 50
    problem = features, features[:, :5].sum(axis=1) + random_matrix(100_000, 1)
    one, peak = peak_bytes(lambda: GreedyRegressorCV(n_jobs=1).fit(*problem))
    assert peak < features.nbytes / 2
    three = GreedyRegressorCV(n_jobs=3).fit(*problem)
    assert_array_equal(three.mse_path_, one.mse_path_)
    assert_array_equal(three.coef_, one.coef_)
