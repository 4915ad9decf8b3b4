"""The two regressors against scikit-learn's."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit
from sklearn.utils.estimator_checks import parametrize_with_checks

from sparsegreedy import config_context
from sparsegreedy._inputs import read_splits
from sparsegreedy.compat import OrthogonalMatchingPursuit, OrthogonalMatchingPursuitCV
from sparsegreedy.compat._gram_paths import GramFolds
from sparsegreedy.compat._pursuit import Stop

from ..reference import random_matrix
from .peer import EARLY_END, REAL_DATA, assert_same, both, real_data, unscaled, with_warnings

PLAIN, CV = "OrthogonalMatchingPursuit", "OrthogonalMatchingPursuitCV"


def gram_folds(X, y, cv):
    splits = read_splits(cv.split(X), len(X))
    return GramFolds(OrthogonalMatchingPursuitCV()._pose(X, y, Stop(30), len(splits)), splits)


def assert_fits_agree(name, X, y, tolerance=1e-7, fit_params=None, **options):
    (found, ours), (expected, theirs) = (
        with_warnings(cls(**options).fit, X, y, **(fit_params or {})) for cls in both(name)
    )
    assert ours == theirs
    assert vars(found).keys() == vars(expected).keys()
    assert found.n_nonzero_coefs_ == expected.n_nonzero_coefs_
    assert_same((found.coef_, found.n_iter_), (expected.coef_, expected.n_iter_), tolerance)
    assert_same(found.intercept_, expected.intercept_, 100 * tolerance)
    assert_same(found.predict(X), expected.predict(X), tolerance)


@pytest.mark.parametrize("name", REAL_DATA)
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_real_data(load, name, fit_intercept):
    X, Y = real_data(name, load)
    options = {"fit_intercept": fit_intercept, "tolerance": 1e-6}
    for y in Y[:, 0], Y:
        assert_fits_agree(PLAIN, X, y, n_nonzero_coefs=7, **options)
    tol = 0.8 * len(X) * Y[:, 0].var()
    assert_fits_agree(PLAIN, X, Y[:, 0], tol=tol, **options)
    assert_fits_agree(CV, X, Y[:, 0], max_iter=10, **options)


@pytest.mark.parametrize("shape", [(40, 90), (3000, 20)])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_shapes_dtypes_and_stopping_rules(shape, dtype, fit_intercept):
    X, Y = unscaled(shape, dtype=dtype)
    Y = (X[:, 5:14] @ random_matrix((9, 3), 2, dtype) + Y) * np.array([1, 0.05, 1], dtype) + 1
    options = {"fit_intercept": fit_intercept, "tolerance": 1e-4 if dtype == "f4" else 1e-9}
    for y in Y[:, 0], Y[:, :1], Y:
        for more in {}, {"tol": 3.0 * len(X)}, {"precompute": True}, {"precompute": False}:
            assert_fits_agree(PLAIN, X, y, **more, **options)
    for more in {}, {"max_iter": 0}, {"cv": ShuffleSplit(3, test_size=0.3, random_state=0)}:
        assert_fits_agree(CV, X, Y[:, 0], **more, **options)
    assert_fits_agree(CV, X, Y[:, :1], **options)  # which warns of the column


def test_the_longer_of_two_parallel_features_wins_far_from_zero_too():
    X, Y = unscaled((50, 6))
    celsius = X[:, 0] + 300
    X, y = np.c_[celsius, 1.8 * celsius + 32, X[:, 1:]], 9 * celsius + Y[:, 0]
    assert_fits_agree(PLAIN, X, y, n_nonzero_coefs=3)
    with pytest.warns(EARLY_END, match="ended prematurely"):
        model = OrthogonalMatchingPursuit(n_nonzero_coefs=7).fit(X, y)
    assert_array_equal(np.flatnonzero(model.coef_), range(1, 7))


def test_constant_targets_and_more_steps_than_rows():
    X, Y = unscaled((12, 40))
    assert_fits_agree(PLAIN, X, np.full(12, 2.0))
    assert_fits_agree(CV, X, Y[:, 0] + 9 * X[:, 39], max_iter=30, cv=3)
    with pytest.warns(EARLY_END, match="ended prematurely"):
        assert_allclose(OrthogonalMatchingPursuitCV().fit(X, np.full(12, 2.0)).predict(X), 2)


def tall(change):
    X, Y = unscaled((200, 30))
    y = X[:, 20:26].sum(axis=1) + Y[:, 0]
    if change == "constant columns":
        X[:, 0], X[:, 1] = 0.1, 0
    elif change == "twins":
        X[:, :3] = X[:, 20:23] * [0.9, -2, 0.5]
    elif change == "far from zero":
        X += 1e3
    elif change == "lengths":
        X[:, 0] *= 1e6
    return X, y


@pytest.mark.parametrize(
    ("change", "is_by_gram"),
    [
        ("none", True),
        ("constant columns", True),
        ("twins", True),
        ("far from zero", True),
        ("lengths", False),
    ],
)
@pytest.mark.parametrize(
    "cv", [KFold(4, shuffle=True, random_state=0), ShuffleSplit(3, random_state=0)]
)
def test_gram_matrices_give_the_errors_of_the_columns_or_give_way(simd, change, is_by_gram, cv):
    X, y = tall(change)
    folds = gram_folds(X, y, cv)
    assert (folds.first_features(12) is not None) == is_by_gram
    for (errors,), (train, test) in zip(folds.errors(12), cv.split(X), strict=True):
        for size in 1, 12:
            model = OrthogonalMatchingPursuit(n_nonzero_coefs=size).fit(X[train], y[train])
            assert_allclose(
                errors[size] * folds.units**2, np.mean((model.predict(X[test]) - y[test]) ** 2)
            )
    assert_fits_agree(CV, X, y, max_iter=12, cv=cv, tolerance=1e-5)


def test_columns_too_close_for_a_gram_matrix():
    X, y = tall("none")
    X[:, 0], y = X[:, 29] + 1e-5 * X[:, 0], y + 100 * X[:, 0]
    assert gram_folds(X, y, KFold()).first_features(30) is None
    model = OrthogonalMatchingPursuitCV(max_iter=30).fit(X, y)
    size = model.n_nonzero_coefs_
    assert_allclose(model.coef_, OrthogonalMatchingPursuit(n_nonzero_coefs=size).fit(X, y).coef_)
    used = np.flatnonzero(model.coef_)
    fit = np.linalg.lstsq(X[:, used] - X[:, used].mean(axis=0), y - y.mean(), rcond=None)[0]
    assert used[0] == 0
    assert_allclose(model.coef_[used], fit, rtol=1e-8, atol=1e-8)


def test_cross_validation_of_exact_data_and_in_little_memory():
    X, _ = unscaled((200, 30))
    with pytest.warns(EARLY_END, match="ended prematurely"):
        model = OrthogonalMatchingPursuitCV(max_iter=20).fit(X, X[:, 24:].sum(axis=1) + 3)
    assert_allclose([*model.coef_, model.intercept_], [0] * 24 + [1] * 6 + [3])
    assert model.n_nonzero_coefs_ == 6
    X, Y = unscaled((300, 250))
    with config_context(working_memory=1):
        assert_fits_agree(CV, X, X[:, 240:].sum(axis=1) + Y[:, 0])


def test_groups_are_routed_to_the_splitter():
    (X, Y), groups = unscaled((60, 50)), {"groups": np.arange(60) % 4}
    y = X[:, 47:].sum(axis=1) + Y[:, 0]
    with sklearn.config_context(enable_metadata_routing=True):
        assert_fits_agree(CV, X, y, fit_params=groups, cv=GroupKFold(4))
    with pytest.raises(ValueError, match="groups only if enable_metadata_routing=True"):
        OrthogonalMatchingPursuitCV(cv=GroupKFold(4)).fit(X, y, **groups)


@pytest.mark.parametrize("name", [PLAIN, CV])
def test_frames_pickles_and_a_failed_fit(name):
    (X, Y), (ours, theirs) = unscaled(), both(name)
    frame, y = pd.DataFrame(X).add_prefix("x"), pd.Series(Y[:, 0])
    assert_fits_agree(name, frame, y)
    model = pickle.loads(stored := pickle.dumps(ours().fit(frame, y)))
    assert isinstance(model, theirs) and b"sparsegreedy.compat._" not in stored
    expected = model.predict(frame)
    with pytest.raises(ValueError, match="X contains NaN"):
        model.fit(np.full((40, 3), np.nan), y)
    with pytest.raises(TypeError, match="Sparse data was passed for X"):
        model.fit(sparse.csr_array(X), y)
    assert_array_equal(model.predict(frame), expected)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (OrthogonalMatchingPursuit(n_nonzero_coefs=91), "cannot be more than the number of feat"),
        (OrthogonalMatchingPursuit(tol="1"), "tol must be a real number"),
        (OrthogonalMatchingPursuit(precompute=None), "precompute must be"),
        (OrthogonalMatchingPursuit(fit_intercept=1), "fit_intercept must be True or False"),
        (OrthogonalMatchingPursuitCV(max_iter=91), "cannot be more than the number of features"),
        (OrthogonalMatchingPursuitCV(max_iter=-1), "max_iter must be at least 0"),
    ],
)
def test_bad_parameters(model, message):
    X, Y = unscaled()
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y[:, 0])
    assert not hasattr(model, "n_features_in_")


@pytest.mark.filterwarnings("ignore:Orthogonal matching pursuit ended prematurely")
@parametrize_with_checks([OrthogonalMatchingPursuit(), OrthogonalMatchingPursuitCV(cv=3)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)
