"""A result says when it has so many columns that any target would have been fitted."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from sparsegreedy import get_solver
from sparsegreedy.datasets import make_sparse_problem

from ..reference import random_matrix

A, y, x = make_sparse_problem(40, 120, 30, random_state=0)
EASY = A[:, 3] - A[:, 9]


@pytest.mark.parametrize("name", ["aols", "omp", "mols", "bp", "lasso", "vamp"])
def test_a_fit_on_all_rows_is_not_sparse(name):
    found, easy = (get_solver(name).solve(A, target) for target in (y, EASY))
    assert np.linalg.norm(found.coef - x) > 0.1 * np.linalg.norm(x)
    assert found.is_sparse is False and "is_sparse=False" in repr(found)
    assert easy.is_sparse is True and "is_sparse" not in repr(easy)
    assert pickle.loads(pickle.dumps(found)).is_sparse is False


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize("rtol", [None, 1e-4, 1e-2])
def test_random_targets_that_meet_the_tolerance_are_never_sparse(dtype, rtol):
    matrix, Y = random_matrix((60, 100), 0, dtype), random_matrix((60, 50), 1, dtype)
    batch = get_solver("aols").solve_many(matrix, Y, rtol=rtol)
    assert {solution.status for solution in batch} == {"tolerance"}
    assert not batch.is_sparse.any() and "n_not_sparse=50" in repr(batch)


def test_a_true_recovery_is_sparse_however_many_columns_it_has():
    matrix = random_matrix((200, 400))
    solution = get_solver("vamp").solve(matrix, matrix[:, :140].sum(axis=1))
    assert len(solution.support) == 140 and solution.is_sparse


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_only_observed_rows_count(form):
    Y, observed = np.c_[y, y, A[:, 3]], np.ones((40, 3), bool)
    observed[12:, 1:] = False
    batch = get_solver("ols").solve_many(A, form(Y), 12, observed=observed)
    assert_array_equal(batch.is_sparse, [True, False, True])
    assert [solution.is_sparse for solution in batch] == [True, False, True]
    assert not get_solver("ols").solve(A, y, observed=observed[:, 1]).is_sparse
