"""One call on both libraries, and the data that they are compared on."""

import warnings

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets, decomposition, linear_model

from sparsegreedy import compat

from ..reference import random_matrix


def both(name):
    """Our function or class, and scikit-learn's."""
    theirs = getattr(linear_model, name, None) or getattr(decomposition, name)
    assert theirs.__module__.startswith("sklearn.")
    return getattr(compat, name), theirs


def with_warnings(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    return result, {(warning.category, str(warning.message)) for warning in caught}


# The class of scikit-learn's warning that OMP has ended early, which changed in 1.10.
((EARLY_END, _),) = with_warnings(linear_model.orthogonal_mp, np.eye(2), np.zeros(2))[1]


def assert_same(found, expected, tolerance):
    if isinstance(expected, tuple):
        assert found[1] == expected[1] and type(found[1]) is type(expected[1])
        found, expected = found[0], expected[0]
    assert type(found) is type(expected)
    found, expected = np.asarray(found), np.asarray(expected)
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    assert_array_equal(found != 0, expected != 0)
    assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max(initial=0))


def assert_calls_agree(name, *arguments, tolerance=1e-7, **options):
    (found, ours), (expected, theirs) = (
        with_warnings(f, *arguments, **options) for f in both(name)
    )
    assert_same(found, expected, tolerance)
    assert ours == theirs


def unscaled(shape=(40, 90), n_targets=3, dtype=float):
    X = random_matrix(shape) * np.geomspace(0.3, 3, shape[1])
    return X.astype(dtype), random_matrix((shape[0], n_targets), 1, dtype)


def real_data(name, load):
    """X and two targets, as they come: neither centred nor scaled."""
    if name == "wine":
        data = datasets.load_wine().data
        return data[:, 2:], data[:, :2]
    if name == "digits":
        images = datasets.load_digits().data
        return images[:300].T, images[300:302].T
    data = load(name)
    X, y = data["X"].astype(float), data["target"].astype(float)
    return X, np.c_[y, y**2 / y.max()]


REAL_DATA = ["wine", "digits", "hitters", "diabetes64", "gasoline"]
