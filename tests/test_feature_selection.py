import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.datasets import load_diabetes, load_wine
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.linear_model import LinearRegression
from sklearn.utils.estimator_checks import parametrize_with_checks

from sparsegreedy.feature_selection import GreedySelector

wines, kinds = load_wine(return_X_y=True, as_frame=True)
names = np.array(["barolo", "grignolino", "barbera"])[kinds]


@pytest.mark.filterwarnings("ignore:sample_weight was read as counts")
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
    ],
)
def test_labels_count_as_one_hot_targets(labels):
    selector = GreedySelector(6).fit(wines, labels)
    assert selector.target_type_ == "classes"
    assert_array_equal(selector.order_, GreedySelector(6).fit(wines, np.eye(3)[kinds]).order_)


def test_the_user_may_say_how_numbers_are_read():
    as_classes, as_numbers = (GreedySelector(6).fit(wines, y).order_ for y in (kinds, 1.0 * kinds))
    assert set(as_classes) != set(as_numbers)
    assert_array_equal(
        GreedySelector(6, target_type="continuous").fit(wines, kinds).order_, as_numbers
    )
    assert_array_equal(
        GreedySelector(6, target_type="classes").fit(wines, 1.0 * kinds).order_, as_classes
    )
    X, y = load_diabetes(return_X_y=True)
    assert GreedySelector(3).fit(X, y.astype(int)).target_type_ == "continuous"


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
