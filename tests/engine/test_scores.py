"""The kernels and the matrix that a stepwise search ranks its candidates with."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsegreedy._dictionary import CentredArray, as_dictionary
from sparsegreedy._engine import score_groups
from sparsegreedy._kernels import Engine

from ..reference import random_matrix


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("groups", [np.arange(12), np.array([0, 1, 1, 2, 0, 3, 4, 4, 4, 5, 6, 7])])
@pytest.mark.parametrize("chosen", [[], [5, 1]])
def test_a_score_is_the_share_of_the_residual_that_a_group_removes(dtype, groups, chosen, simd):
    A, y = random_matrix((50, 12)).astype(dtype), random_matrix(50, 1).astype(dtype)
    A[:, 11] = 2 * A[:, 1]

    def rss(listed):
        columns = A[:, np.isin(groups, listed)].astype(float)
        return np.square(y - columns @ np.linalg.lstsq(columns, y, rcond=None)[0]).sum()

    expected = [1 - rss([*chosen, group]) / rss(chosen) for group in range(groups.max() + 1)]
    for room in 50, 2:
        found = score_groups(as_dictionary(A, y.dtype), y, groups, chosen, room)
        fits = np.bincount(groups) <= room
        assert_allclose(found, expected * fits, atol=1000 * np.finfo(dtype).eps)
        assert not found[chosen].any() and (found[-1] == 0) == bool(chosen)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(1, 1), (63, 5), (64, 6), (200, 15), (129, 70)])
def test_the_weighted_gram_matrix(dtype, shape, simd):
    X, targets = random_matrix(shape).astype(dtype), random_matrix((shape[0], 2), 1)
    shift, roots = random_matrix(shape[1], 2), random_matrix(shape[0], 3)
    Z = np.c_[roots[:, None] * (X - shift), targets]
    for form in X, np.asfortranarray(X), X.repeat(2, axis=1)[:, ::2], X[::-1].copy()[::-1]:
        assert_allclose(Engine.weighted_gram(form, shift, roots, targets), Z.T @ Z, atol=1e-11)
    some, p = np.arange(shape[1])[::-3].copy(), shape[1]
    Z = np.c_[Z[:, :p], Z[:, some], targets]
    expected = Z.T @ Z
    expected[:p, :p] *= np.eye(p)
    assert_allclose(Engine.weighted_gram(X, shift, roots, targets, some), expected, atol=1e-11)
    with pytest.raises(ValueError, match="do not match"):
        Engine.weighted_gram(X, shift, np.r_[roots, 1], targets)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("centres", [True, False])
def test_a_centred_array_is_its_centred_copy(order, centres):
    X = np.asarray(random_matrix((1100, 600)) + 1e6 * centres, order=order)
    weights, x = np.abs(random_matrix(1100, 1)), random_matrix(600, 2)
    mean = X[0] + np.average(X - X[0], 0, weights)
    A = np.sqrt(weights)[:, None] * (X - centres * mean)
    matrix = CentredArray(X, weights, centres, n_threads=2)
    assert_allclose(matrix.column_norms(), np.linalg.norm(A, axis=0))
    assert_allclose(matrix.correlate(A[:, :3]), A.T @ A[:, :3], atol=1e-6)
    assert_allclose(matrix.multiply(x), A @ x, atol=1e-6)
