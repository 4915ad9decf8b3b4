"""A result says when it has so many columns that any target would have been fitted."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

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
@pytest.mark.parametrize("rtol", [4e-6, 1e-4, 1e-2])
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


def _more_rows(A):
    mixed = random_matrix((15, len(A)), 1) @ A
    yield "repeated", np.r_[A, A[:10]]
    yield "doubled", np.r_[A, 3 * A]
    yield "tall", np.r_[A, A, A, -A]
    yield "combined", np.r_[A, mixed]
    yield "zero", np.r_[A, np.zeros_like(A)]
    yield "shifted", np.r_[A, A[:10]] + 5


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, aslinearoperator])
@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("kind", dict(_more_rows(A)))
def test_rows_that_follow_from_others_prove_nothing(form, dtype, kind):
    B, solver = dict(_more_rows(A))[kind].astype(dtype), get_solver("aols")
    Y = np.c_[B @ random_matrix(120, 2, dtype), B[:, 3] + B[:, 9]]
    cut = "tolerance" if kind == "tall" else "noise"
    for options, status in ({}, cut), ({"rtol": 1e-5}, "tolerance"):
        alone = [solver.solve(form(B), target, **options) for target in Y.T]
        for failed, easy in alone, solver.solve_many(form(B), Y, **options):
            assert (failed.is_sparse, failed.status) == (False, status)
            assert (easy.is_sparse, easy.status, len(easy.support)) == (True, "tolerance", 2)


def test_rows_are_counted_among_those_that_are_observed():
    B = np.r_[A, A[:10], random_matrix((30, 120), 1)]
    found = get_solver("aols").solve(B, B @ x, rtol=1e-12, observed=np.arange(80) < 50)
    assert (found.status, found.is_sparse) == ("tolerance", False)


def test_an_exact_fit_on_a_tall_matrix_stands_though_its_columns_are_repeated():
    B, coef = random_matrix((100, 20)), random_matrix(20, 1)
    whole, repeated = (get_solver("ols").solve(M, B @ coef) for M in (B, np.c_[B, B]))
    assert whole.is_sparse and whole.status == repeated.status == "tolerance"
    assert_allclose(repeated.coef[:20], coef)


def test_a_recovery_on_correlated_columns_is_sparse():
    B, target, coef = make_sparse_problem(128, 256, 45, shift=10, random_state=0)
    found = get_solver("aols").solve(B, target)
    assert found.is_sparse and np.allclose(found.coef, coef)


def test_a_sum_on_columns_of_zeros():
    found = get_solver("ols").solve(np.zeros((6, 3)), np.zeros(6), positive=True, sum_to=1)
    assert (found.coef.tolist(), found.status) == ([1, 0, 0], "tolerance")


def test_repeated_rows_are_not_counted_for_a_fit_that_ends_at_its_bound():
    B, target = np.tile(A, (3, 1)), np.tile(random_matrix(40, 1), 3)
    assert not get_solver("aols").solve(B, target, 36).is_sparse
    assert not get_solver("aols").solve_many(B, np.c_[target, target], 36).is_sparse.any()


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_nor_for_one_that_runs_out_of_independent_columns(dtype):
    B, solver = np.tile(A, (6, 1)).astype(dtype), get_solver("aols")
    target = B @ random_matrix(120, 1, dtype)
    for found in solver.solve(B, target, rtol=0), solver.solve_many(B, target[:, None], rtol=0)[0]:
        assert (len(found.support), found.status, found.is_sparse) == (40, "exhausted", False)


def test_a_regression_with_a_dependent_column_is_no_luck():
    B, target = random_matrix((200, 8)), random_matrix(200, 1)
    found = get_solver("ols").solve(np.c_[B, B[:, 0] + B[:, 1]], target + B.sum(axis=1), rtol=0)
    assert (len(found.support), found.status, found.is_sparse) == (8, "exhausted", True)
