"""Signs, groups and shared supports in the regressors."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from sklearn.model_selection import cross_val_score

from sparsegreedy.linear_model import GreedyRegressor, GreedyRegressorCV

from ..reference import random_matrix

pytestmark = pytest.mark.usefixtures("design")
both = pytest.mark.parametrize("model", [GreedyRegressor, GreedyRegressorCV])
forms = pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])

X, noise = random_matrix((80, 9)) + 3, random_matrix(80, 1)
y = X[:, [4, 7, 1]] @ [3, -2, 1] + 0.3 * noise - 20
# Level 3 is only in the first of five folds.
levels = np.where(np.arange(80) < 5, 3, np.arange(80) % 3)
table, labels = np.c_[np.eye(4)[levels], X], [*"dddd", *"abcabcabe"]
outcome = np.array([0, 4, -4, 2])[levels] + X[:, 0] - X[:, 3] + 0.3 * noise


def rss(features, target):
    columns = np.c_[np.ones(len(target)), features]
    return np.sum((target - columns @ np.linalg.lstsq(columns, target, rcond=None)[0]) ** 2, axis=0)


def held_out_errors(model, features, target):
    return -cross_val_score(model, features, target, scoring="neg_mean_squared_error")


@forms
@pytest.mark.parametrize("name", ["ols", "aols"])
def test_a_positive_fit_of_all_features_is_that_of_nnls(form, name):
    model = GreedyRegressor(9, solver=name, positive=True).fit(form(X), y)
    assert_allclose(model.coef_, optimize.nnls(X - X.mean(axis=0), y - y.mean())[0])
    assert model.predict(X).mean() == pytest.approx(y.mean())


@both
def test_a_negated_column_is_no_twin_for_a_positive_fit(model):
    fitted = model(positive=True).fit(np.c_[X, -X[:, 7]], y)
    assert set(fitted.support_[:3]) == {1, 4, 9} and fitted.coef_.min() == 0


def test_positive_paths_and_folds_are_the_fits_of_each_size():
    path = GreedyRegressor(3, positive=True).path(X, y)
    errors = GreedyRegressorCV(3, positive=True).fit(X, y).mse_path_
    for size in range(4):
        model = GreedyRegressor(size, positive=True)
        assert_allclose(path.coef.toarray()[size], model.fit(X, y).coef_)
        assert_allclose(errors[size], held_out_errors(model, X, y))


def test_birthwt_takes_its_groups_in_the_known_order(load):
    data = load("birthwt")
    path = GreedyRegressor(feature_groups=data["groups"]).path(data["X"], data["target"])
    assert list(dict.fromkeys(data["groups"][path.order])) == [6, 2, 3, 0, 1, 5, 4, 7]
    expected = [91.91062, 87.19419, 81.06968, 77.64960, 74.38634, 70.70675, 68.77508, 68.14478]
    assert_allclose(path.residual_norm[1:] ** 2, expected, rtol=1e-6)


@forms
def test_four_dummies_have_three_degrees_of_freedom(form):
    model = GreedyRegressor(feature_groups=labels, criterion="aic").fit(form(table), outcome)
    dummies, with_a = rss(table[:, :4], outcome), rss(table[:, [0, 1, 2, 4, 7, 10]], outcome)
    expected = 80 * np.log(np.array([dummies, with_a]) / 80) + 2 * np.array([3, 6])
    assert_allclose(model.criterion_path_[1:3], expected)
    assert GreedyRegressor(feature_groups=labels).fit(form(table), outcome).n_nonzero_coefs_ == 6


@pytest.mark.parametrize("name", ["ols", "aols"])
@pytest.mark.parametrize("options", [{}, {"include": [12], "exclude": [5]}])
def test_paths_and_folds_count_groups_even_if_a_fold_lacks_a_level(name, options):
    options = options | {"solver": name, "feature_groups": labels}
    path = GreedyRegressor(n_nonzero_groups=3, **options).path(table, outcome)
    chosen = GreedyRegressorCV(n_nonzero_groups=3, **options).fit(table, outcome)
    assert chosen.mse_path_.shape == (4, 5)
    for size in range(1, 4):
        model = GreedyRegressor(n_nonzero_groups=size, **options).fit(table, outcome)
        assert len({labels[j] for j in model.support_}) == size
        assert_allclose(
            table @ path.coef.toarray()[size] + path.intercept[size], model.predict(table)
        )
        assert_allclose(chosen.mse_path_[size], held_out_errors(model, table, outcome))
    assert "exclude" not in options or not chosen.coef_[[5, 8, 11]].any()


@both
def test_the_bound_on_features_holds_with_groups(model):
    fitted = model(4, feature_groups=labels).fit(table, outcome)
    assert {0, 1, 2} <= set(fitted.support_) and fitted.n_nonzero_coefs_ <= 4


def test_a_group_keeps_one_of_two_columns_that_differ_by_rounding():
    celsius = 37 + 0.3 * X[:, 4]
    model = GreedyRegressor(feature_groups=[0, 0, 1], n_nonzero_groups=2)
    assert_array_equal(model.fit(np.c_[celsius, celsius + 273.15, X[:, 7]], y).support_, [0, 2])


@forms
def test_a_shared_support_takes_the_feature_that_lowers_the_total_most(form):
    Y, order = X @ random_matrix((9, 3), 2) + random_matrix((80, 3), 3), []
    for _ in range(4):
        order.append(min(set(range(9)) - {*order}, key=lambda j: rss(X[:, [*order, j]], Y).sum()))
    model = GreedyRegressor(4, shared_support=True).fit(form(X), Y)
    assert_array_equal(model.support_, [order] * 3)
    assert_allclose(np.sum((Y - model.predict(X)) ** 2, axis=0), rss(X[:, order], Y))


@both
@pytest.mark.parametrize("name", ["ols", "aols"])
def test_a_shared_support_gets_one_size(model, name):
    Y = np.c_[X[:, 4] - X[:, 7], X[:, 7] - X[:, 4], 2 * X[:, 1] + 1e3, np.ones(80)]
    fitted = model(solver=name, shared_support=True).fit(X, Y)
    assert_array_equal(np.sort(fitted.support_), [[1, 4, 7]] * 4)
    assert_allclose(fitted.predict(X), Y)
    alone = model(solver=name, shared_support=True).fit(X, y)
    assert_array_equal(alone.coef_, model(solver=name).fit(X, y).coef_)


def test_shared_criteria_and_errors_equal_their_definitions():
    Y = np.c_[y, X[:, 2] + noise[::-1]]
    values = GreedyRegressor(shared_support=True, criterion="bic").fit(X, Y).criterion_path_[0]
    errors = np.mean(GreedyRegressorCV(shared_support=True).fit(X, Y).mse_path_, axis=0)
    for size in range(5):
        model = GreedyRegressor(size, shared_support=True)
        misfit = np.log(rss(X[:, model.fit(X, Y).support_[0]], Y) / 80).sum()
        assert values[size] == pytest.approx(80 * misfit + 2 * size * np.log(80))
        assert_allclose(errors[size], held_out_errors(model, X, Y))


@both
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feature_groups": [0, 1]}, "feature_groups must have a label for each"),
        ({"n_nonzero_groups": 2}, "n_nonzero_groups needs feature_groups"),
        ({"feature_groups": range(9), "positive": True}, "positive cannot .* feature_groups"),
        ({"feature_groups": range(9), "solver": "lasso"}, "cannot take feature_groups"),
        ({"shared_support": True, "solver": "lasso"}, "cannot take shared_support"),
        ({"positive": "yes"}, "positive must be True or False"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(model, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model(**options).fit(X, np.c_[y, noise])


def test_branch_and_bound_chooses_among_the_best_models_of_each_size():
    features = X @ random_matrix((9, 9), 4)
    best = [
        min(rss(features[:, subset], y) for subset in combinations(range(9), size))
        for size in range(10)
    ]
    model = GreedyRegressor(solver="bnb", criterion="bic")
    assert_allclose(model.path(features, y).residual_norm ** 2, best)
    values = 80 * np.log(np.array(best) / 80) + np.log(80) * np.arange(10)
    assert_allclose(model.fit(features, y).criterion_path_, values)
    assert rss(features[:, model.support_], y) == pytest.approx(best[values.argmin()])
