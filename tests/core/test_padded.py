"""`BatchSolution.to_padded`."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sparsegreedy import get_solver

from ..compat.test_released import VERSIONS, load
from ..reference import random_matrix


def assert_padded(batch):
    indices, values = batch.to_padded()
    width = max(len(solution.support) for solution in batch)
    assert indices.dtype == np.int64 and values.dtype == batch.coef.dtype
    for row, weights, solution in zip(indices, values, batch, strict=True):
        n_spare = width - len(solution.support)
        assert row.tolist() == [*solution.support, *[-1] * n_spare]
        assert weights.tolist() == [*solution.coef[solution.support], *[0] * n_spare]


def test_rows_are_in_the_order_chosen():
    Y = np.array([[1.0, 0, -5, 3], [0, 0, 0, 0], [0, 2, 0, 0]]).T
    indices, values = get_solver("ols").solve_many(np.eye(4), Y).to_padded()
    assert_array_equal(indices, [[2, 3, 0], [-1, -1, -1], [1, -1, -1]])
    assert_array_equal(values, [[-5, 3, 1], [0, 0, 0], [2, 0, 0]])


@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize("options", [{}, {"include": [9, 2]}, {"shared_support": True}])
def test_it_agrees_with_each_solution(dtype, options):
    A, Y = random_matrix((20, 40), 0, dtype), random_matrix((20, 12), 1, dtype)
    Y[:, 3] = 0
    assert_padded(get_solver("aols").solve_many(A, Y, rtol=0.3, **options))


@pytest.mark.parametrize("n_targets", [0, 3])
def test_no_targets_or_no_columns(n_targets):
    batch = get_solver("ols").solve_many(np.eye(4), np.zeros((4, n_targets)))
    assert [array.shape for array in batch.to_padded()] == [(n_targets, 0)] * 2


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", ["batch", "batch-read"])
def test_a_batch_from_an_older_release(version, name):
    assert_padded(load(f"{version}/{name}"))
