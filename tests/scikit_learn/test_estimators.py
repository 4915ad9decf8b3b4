"""The two regressors against scikit-learn's."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import GroupKFold, ShuffleSplit
from sklearn.utils.estimator_checks import parametrize_with_checks

from sparsegreedy.compat import OrthogonalMatchingPursuit, OrthogonalMatchingPursuitCV

from ..reference import random_matrix
from .peer import REAL_DATA, assert_same, both, real_data, unscaled, with_warnings

PLAIN, CV = "OrthogonalMatchingPursuit", "OrthogonalMatchingPursuitCV"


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
    with pytest.warns(RuntimeWarning, match="ended prematurely"):
        model = OrthogonalMatchingPursuit(n_nonzero_coefs=7).fit(X, y)
    assert_array_equal(np.flatnonzero(model.coef_), range(1, 7))


def test_constant_targets_and_more_steps_than_rows():
    X, Y = unscaled((12, 40))
    assert_fits_agree(PLAIN, X, np.full(12, 2.0))
    assert_fits_agree(CV, X, Y[:, 0] + 9 * X[:, 39], max_iter=30, cv=3)
    with pytest.warns(RuntimeWarning, match="ended prematurely"):
        assert_allclose(OrthogonalMatchingPursuitCV().fit(X, np.full(12, 2.0)).predict(X), 2)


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
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(X, Y[:, 0])
    assert not hasattr(model, "n_features_in_")


@pytest.mark.filterwarnings("ignore:Orthogonal matching pursuit ended prematurely")
@parametrize_with_checks([OrthogonalMatchingPursuit(), OrthogonalMatchingPursuitCV(cv=3)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)
