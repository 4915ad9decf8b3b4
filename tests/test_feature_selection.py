import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.datasets import load_diabetes, load_wine
from sklearn.feature_selection import SelectFromModel, SequentialFeatureSelector
from sklearn.linear_model import LinearRegression
from sklearn.utils.estimator_checks import parametrize_with_checks

from sparsegreedy.feature_selection import GreedySelector
from sparsegreedy.linear_model import GreedyRegressor

wines, kinds = load_wine(return_X_y=True, as_frame=True)
names = np.array(["barolo", "grignolino", "barbera"])[kinds]


@pytest.mark.filterwarnings("ignore:y has . different whole numbers")  # labels of pure noise
@pytest.mark.filterwarnings("ignore:No features were selected")
@parametrize_with_checks([GreedySelector(), GreedySelector(2)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("n_targets", [1, 3])
def test_it_equals_sequential_selection_by_training_error(n_targets):
    X, Y = wines.to_numpy()[:, :7], np.eye(3)[kinds][:, :n_targets]
    split = [(np.arange(len(X)),) * 2]
    peer = SequentialFeatureSelector(
        LinearRegression(), n_features_to_select=3, cv=split, scoring="neg_mean_squared_error"
    )
    expected = peer.fit(X, Y).get_support()
    for features in X, np.float32(X), sparse.csr_array(X):
        assert_array_equal(GreedySelector(3).fit(features, Y).get_support(), expected)


@pytest.mark.parametrize(
    "labels",
    [
        kinds,
        names,
        list(names),
        names.astype(object),
        pd.Categorical(kinds + 0.5),
        kinds.to_frame(),
        kinds.tolist(),
        kinds.astype(object),
        kinds.astype("Int8"),
        pd.Series(names, dtype="string"),
        pd.Series(kinds + 0.5, dtype="category").to_frame(),
        pl.Series(kinds.to_numpy()),
        pl.Series(names.tolist()),
        pl.DataFrame({"kind": names.tolist()}, schema={"kind": pl.Categorical}),
    ],
)
def test_labels_count_as_one_hot_targets(labels):
    selector = GreedySelector(6).fit(wines, labels)
    assert selector.target_type_ == "classes"
    assert_array_equal(selector.order_, GreedySelector(6).fit(wines, np.eye(3)[kinds]).order_)


def test_the_user_may_say_how_numbers_are_read():
    as_classes = GreedySelector(6).fit(wines, kinds).order_
    assert_array_equal(GreedySelector(6).fit(wines, 1.0 * kinds).order_, as_classes)
    as_numbers = GreedySelector(6).fit(wines, kinds + 0.5).order_
    assert set(as_classes) != set(as_numbers)
    assert_array_equal(
        GreedySelector(6, target_type="continuous").fit(wines, kinds).order_, as_numbers
    )
    assert_array_equal(
        GreedySelector(6, target_type="classes").fit(wines, 1.0 * kinds).order_, as_classes
    )
    X, y = load_diabetes(return_X_y=True)
    assert GreedySelector(3).fit(X, y.astype(int)).target_type_ == "continuous"


R = np.random.default_rng
NOISE = R(0).normal(size=(300, 20))
LATENT = NOISE[:, :5] @ [4, 3, 2, 1.5, 1] + R(1).normal(size=300)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("container", [np.asarray, list, pd.Series, pl.Series, pd.DataFrame])
def test_an_age_in_whole_years_is_a_quantity(form, container):
    selector = GreedySelector().fit(form(NOISE), container(np.rint(40 + LATENT).astype(int)))
    assert selector.target_type_ == "continuous"
    assert_array_equal(selector.order_, range(5))


@pytest.mark.parametrize(
    ("y", "reading"),
    [
        (np.rint(LATENT / 4).astype(int), "a quantity"),
        (np.digitize(LATENT, [-3, 3]), "class labels"),
        (R(2).integers(5, size=300), "class labels"),
        (R(2).integers(25, size=300), "a quantity"),
    ],
)
def test_integers_that_could_be_either_warn(y, reading):
    with pytest.warns(UserWarning, match=f"read as {reading}. Set target_type") as caught:
        GreedySelector(2).fit(NOISE, y)
    assert [warning.filename for warning in caught] == [__file__]
    for target_type in "classes", "continuous":
        assert GreedySelector(2, target_type=target_type).fit(NOISE, y).target_type_ == target_type


def small_classes(n_classes, size, n_features, spread):
    rng, labels = R(0), np.repeat(np.arange(n_classes), size)
    X = rng.normal(size=(len(labels), n_features))
    X[:, :3] = rng.normal(size=(n_classes, 3))[labels] + spread * X[:, :3]
    return X, labels


@pytest.mark.parametrize(
    "problem", [(40, 5, 30, 0.1), (40, 5, 30, 0), (100, 2, 30, 0.1), (10, 3, 2000, 0.1)]
)
@pytest.mark.parametrize("name", ["ols", "aols"])
def test_many_small_classes_keep_the_features_that_tell_them_apart(problem, name):
    X, labels = small_classes(*problem)
    for features in X, np.float32(X), sparse.csr_array(X):
        assert set(GreedySelector(solver=name).fit(features, labels).order_) == {0, 1, 2}
    model = GreedyRegressor(solver=name, shared_support=True)
    assert set(model.fit(X, np.eye(problem[0])[labels]).support_[0]) == {0, 1, 2}
    assert not GreedySelector(solver=name).fit(X[:, 3:], labels.astype(str)).order_.size


def test_small_classes_may_come_as_dummies_or_as_huge_integers():
    X, labels = small_classes(50, 4, 25, 0.15)
    for y in pd.get_dummies(labels), labels + 10**17:
        selector = GreedySelector().fit(sparse.csr_array(X), y)
        assert set(selector.order_) == {0, 1, 2} and selector.target_type_ == "classes"


def test_labels_that_mostly_stand_alone_warn():
    X, labels = small_classes(280, 2, 25, 0.1)
    rows = (labels < 80) | (np.arange(560) % 2 == 0)
    with pytest.warns(UserWarning, match="read as a quantity. Set target_type"):
        GreedySelector().fit(X[rows], labels[rows])


@pytest.mark.parametrize("shape", [(40, 5, 30), (120, 6, 400)])  # the second is reduced
def test_the_criterion_for_small_classes_is_wilks_lambda(shape):
    X, labels = small_classes(*shape, spread=0.5)
    n, rank, Y = len(labels), shape[0] - 1, np.eye(shape[0])[labels]
    model = GreedyRegressor(shared_support=True, criterion="bic").fit(X, Y)
    for k in range(1, 4):
        chosen = X[:, model.support_[0][:k]]
        total, within = chosen - chosen.mean(axis=0), chosen - Y @ (Y.T @ chosen) / shape[1]
        wilks = np.linalg.det(within.T @ within) / np.linalg.det(total.T @ total)
        expected = (n - 1 - (k + rank + 1) / 2) * np.log(wilks) + k * (np.log(n) + 3 * (rank - 1))
        assert model.criterion_path_[0][k] == pytest.approx(expected, abs=1e-2)


@pytest.mark.parametrize("name", ["swap", "bnb"])
def test_a_solver_for_one_target_is_refused_in_the_selectors_terms(name):
    for y, what in (names, "3 classes"), (wines.iloc[:, :2], "2 targets"):
        with pytest.raises(ValueError, match=f"y has {what}; set solver to .*'ols'") as error:
            GreedySelector(3, solver=name).fit(wines, y)
        assert "shared_support" not in str(error.value)


def test_select_from_model_keeps_the_support_with_the_manuals_threshold():
    X, y = load_diabetes(return_X_y=True)
    kept = SelectFromModel(GreedyRegressor(6), threshold=1e-30).fit(np.float32(X), y).get_support()
    assert_array_equal(kept, GreedySelector(6).fit(X, y).get_support())
    assert kept.sum() == 6


def test_each_column_of_a_frame_is_read_on_its_own():
    targets = pd.DataFrame({"kind": names, "alcohol": wines.alcohol})
    expected = GreedySelector(5).fit(wines, np.c_[np.eye(3)[kinds], wines.alcohol]).order_
    assert_array_equal(GreedySelector(5).fit(wines, targets).order_, expected)


def test_two_classes_need_no_shared_support():
    expected = GreedySelector(3, solver="swap").fit(wines, 1.0 * (kinds == 1)).support_
    assert_array_equal(GreedySelector(3, solver="swap").fit(wines, kinds == 1).support_, expected)


def test_names_go_in_and_come_out():
    selector = GreedySelector(3, include=["ash"], exclude=["flavanoids"])
    kept = selector.set_output(transform="pandas").fit_transform(wines, names)
    assert (
        list(kept)
        == list(selector.get_feature_names_out())
        == list(wines.columns[selector.support_])
    )
    assert "ash" in kept and "flavanoids" not in kept and selector.n_features_to_select_ == 3


def test_groups_are_kept_whole():
    X = np.c_[wines.to_numpy()[:, :2], np.eye(3)[kinds]]
    selector = GreedySelector(feature_groups=["a", "b", "c", "c", "c"], n_nonzero_groups=1)
    assert_array_equal(selector.fit(X, wines.proline * 1.0).order_, [2, 3, 4])


def test_the_criterion_drops_features_of_noise():
    X = np.c_[wines.to_numpy(), np.random.default_rng(0).normal(size=(len(wines), 200))]
    selector = GreedySelector().fit(X, names)
    assert selector.n_features_to_select_ >= 3 and selector.order_.max() < 13


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, [None, *names[1:]], "y has a missing label"),
        ({}, pd.Series(names).where(kinds > 0), "y has a missing label"),
        ({}, pd.Series(kinds > 0, dtype="boolean").where(kinds > 0), "y has a missing label"),
        ({}, [f"${p:,.0f}" for p in wines.proline], "numbers as text, such as .*target_type"),
        ({}, wines.alcohol.astype(str), "numbers as text, such as"),
        ({}, None, "requires y to be passed"),
        ({"target_type": "continuous"}, names, "y must hold numbers, not text"),
        ({"target_type": "ranks"}, kinds, "target_type must be one of"),
        ({"n_features_to_select": 0.5}, kinds, "n_features_to_select must be an integer"),
        ({"n_features_to_select": 1, "include": [0, 1]}, kinds, "than n_features_to_select=1"),
    ],
)
def test_bad_input_is_named(options, y, message):
    with pytest.raises((TypeError, ValueError), match=message):
        GreedySelector(**options).fit(wines, y)
