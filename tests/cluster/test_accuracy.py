"""Data on which clustering is known to go wrong, and the real sets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits

from sparsegreedy.datasets import make_subspaces
from sparsegreedy.metrics import clustering_accuracy

from ..reference import random_matrix, unit
from .test_cluster import accuracy, fit


def subspaces(sizes, dimensions, n_features, noise=0.0):
    rng = np.random.default_rng(0)
    parts = [
        unit(rng.normal(size=(rank, size))).T
        @ np.linalg.qr(rng.normal(size=(n_features, rank)))[0].T
        for size, rank in zip(sizes, dimensions, strict=True)
    ]
    X = np.vstack(parts)
    return X + noise * rng.normal(size=X.shape), np.repeat(np.arange(len(sizes)), sizes)


@pytest.mark.parametrize("noise", [0, pytest.param(1e-3, marks=pytest.mark.slow)])
def test_many_points_of_a_plane_stay_together(noise):
    assert accuracy(*subspaces([1800] * 3, [2] * 3, 30, noise)) == 1


@pytest.mark.parametrize(("noise", "n_copies"), [(1e-9, 4), (1e-3, 4), (1e-2, 4), (1e-3, 9)])
def test_near_twins_are_twins(noise, n_copies):
    X, labels = make_subspaces(250, n_features=30, random_state=0)
    X = np.tile(X, (n_copies, 1))
    assert accuracy(X + noise * random_matrix(X.shape), np.tile(labels, n_copies)) == 1


def test_a_near_twin_has_its_own_code():
    X, _ = subspaces([60, 60], [3, 3], 12)
    X = unit(np.vstack([X, X[:10] + 1e-4 * X[10:20]]).T).T
    codes = fit(X, 2, n_subsamples=1).representation_matrix_.toarray()
    assert_allclose(codes @ X, X, atol=1e-10)
    assert not codes[:, 120:].any() and not codes[120:, :10].diagonal().any()


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize(
    ("sizes", "dimensions"),
    [([100] * 3, [1, 4, 4]), ([20, 200, 200], [1, 4, 4]), ([100] * 4, [1, 1, 2, 2])],
)
def test_a_line_is_a_cluster(sizes, dimensions, noise):
    assert accuracy(*subspaces(sizes, dimensions, 12, noise)) == 1


def test_a_much_repeated_point_is_no_cluster():
    X, labels = subspaces([100] * 3, [4] * 3, 12, 0.03)
    rows = np.r_[:300, [0] * 200]
    assert clustering_accuracy(labels, fit(X[rows]).labels_[:300]) > 0.99


def test_a_crumb_takes_no_cluster():
    X, labels = subspaces([150] * 3, [4] * 3, 12, 0.03)
    crumb = np.c_[np.zeros((3, 12)), random_matrix((3, 2))]
    found = fit(np.vstack([np.c_[X, np.zeros((450, 2))], crumb]), 3).labels_
    assert clustering_accuracy(labels, found[:450]) > 0.99
    assert_array_equal(found[450:], 0)


@pytest.mark.parametrize(("noise", "least"), [(0.05, 1), (0.09, 0.98)])
def test_unequal_subspaces(noise, least):
    assert accuracy(*subspaces([1500, 300, 100, 40], [5] * 4, 30, noise)) >= least


def test_digits():
    X, labels = load_digits(return_X_y=True)
    assert accuracy(X, labels) > 0.89
    assert accuracy(X, labels, assign_labels="spectral") > 0.75


@pytest.mark.slow
def test_real_sets(load):
    names = [
        "coil20_32x32",
        "yaleb_32x32",
        "umist_32x32",
        "isolet1",
        "pendigits",
        "alphadigits",
        "cnae9",
    ]
    scores = [accuracy(*load_digits(return_X_y=True))]
    for data in map(load, names):
        size = len(data["X"])
        rows = np.random.default_rng(0).permutation(size)[: 2000 if size > 2500 else size]
        scores.append(accuracy(data["X"][rows], data["labels"][rows]))
    assert np.mean(scores) >= 0.80


@pytest.mark.slow
def test_hopkins(load):
    data, scores = load("hopkins_third"), []
    for name in data["names"]:
        labels = data[f"{name}__labels"]
        options = {"n_components": 4 * len(set(labels)), "n_subsamples": 10, "dropout": 0.6}
        scores.append(accuracy(data[f"{name}__X"], labels, whiten=0.5, **options))
    assert 1 - np.mean(scores) <= 0.01
