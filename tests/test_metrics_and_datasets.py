from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, sparse

from sparsegreedy import datasets, metrics


def test_recovery_rates_take_batches():
    truth, found = np.array([[1, 2, 0], [1, 0, 0], [0, 3, 0]]), [[5, 2, 0], [4, 1, 0], [0, 0, 0]]
    assert metrics.exact_recovery_rate(truth, sparse.csc_array(found)) == pytest.approx(2 / 3)
    assert metrics.partial_recovery_rate(truth, found) == pytest.approx(2.5 / 3)


def test_accuracy_is_that_of_the_best_relabelling():
    truth, found = np.random.default_rng(0).integers(4, size=(2, 60))
    best = max((np.array(names)[found] == truth).mean() for names in permutations(range(4)))
    assert metrics.clustering_accuracy(truth, found - 7) == pytest.approx(best)


def test_subspace_preservation_equals_its_definition():
    rng = np.random.default_rng(0)
    labels, C = rng.integers(2, size=30), rng.normal(size=(30, 30)) * (rng.random((30, 30)) < 0.1)
    foreign = (abs(C) * (labels[:, None] != labels)).sum(axis=1)
    error = np.mean(foreign / np.maximum(abs(C).sum(axis=1), 1e-300))
    assert metrics.subspace_preserving_error(labels, sparse.csr_matrix(C)) == pytest.approx(error)
    assert metrics.subspace_preserving_rate(labels, C) == pytest.approx(np.mean(foreign == 0))


def test_connectivity_of_rings():
    ring = np.roll(np.eye(12), 1, axis=1)
    graph = sparse.block_diag([sparse.coo_array(ring), 1 - np.eye(5)])
    assert metrics.connectivity([0] * 12 + [1] * 5, graph) == pytest.approx(1 - np.cos(np.pi / 6))
    assert metrics.connectivity([0] * 17, graph) == 0


def test_mismatched_shapes_are_named():
    with pytest.raises(ValueError, match="must have the same shape"):
        metrics.exact_recovery_rate([1, 0], [1, 0, 0])
    with pytest.raises(ValueError, match="labels_true has 2 samples but labels has 1"):
        metrics.clustering_accuracy([1, 0], [1])
    with pytest.raises(ValueError, match="affinity has shape"):
        metrics.connectivity([1, 0], np.eye(3))


def test_dictionaries_follow_the_paper():
    assert datasets.make_gaussian_dictionary(400, 500, random_state=0).var() == pytest.approx(
        1 / 400, rel=0.02
    )
    A = datasets.make_hybrid_dictionary(400, 500, 0.1, random_state=0)
    assert_allclose(np.linalg.norm(A, axis=0), 1)
    shifts = A.mean(axis=0) / A.std(axis=0) / 20  # U(0, T), since the entries have sd 1 / 20
    assert_allclose(np.quantile(shifts, [0.1, 0.5, 0.9]), [0.01, 0.05, 0.09], atol=0.007)


def test_the_square_dct_dictionary_is_scipys():
    waves = fft.idct(np.eye(4), norm="ortho", axis=0)
    assert_allclose(datasets.make_dct_dictionary(4, 4), np.kron(waves, waves), atol=1e-15)


def test_problems_are_seeded():
    first, again, other = (
        datasets.make_sparse_problem(9, 20, 4, values="sign", random_state=s) for s in (1, 1, 2)
    )
    assert_array_equal(first.y, again.y)
    assert not np.array_equal(first.y, other.y)
    assert_array_equal(abs(first.coef[first.support]), np.ones(4))
    with pytest.raises(ValueError, match="n_nonzero_coefs=30 is more than n_columns=20"):
        datasets.make_sparse_problem(9, 20, 30)


def test_a_shift_adds_one_shared_dimension_to_each_subspace():
    for shift, rank in (0, 6), (1, 7):
        X, labels = datasets.make_subspaces(103, shift=shift, random_state=0)
        assert_array_equal(np.bincount(labels), [21, 21, 21, 20, 20])
        assert [np.linalg.matrix_rank(X[labels == i]) for i in range(5)] == [rank] * 5
