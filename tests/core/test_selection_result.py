"""What `select` may return."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsegreedy import Selection, Solver

from ..reference import random_matrix

A, y = random_matrix((20, 8)) * np.arange(1, 9), random_matrix(20, 1)


class Fixed(Solver):
    def __init__(self, result):
        self.result = result

    def select(self, A, y, n_nonzero_coefs, tol):
        return self.result


@pytest.mark.parametrize(
    ("said", "bound", "status"),
    [
        ("converged", 3, "converged"),
        ("converged", 2, "n_nonzero_coefs"),
        ("max_iter", 2, "max_iter"),
        ("optimal", 2, "optimal"),
        ("tolerance", 3, "converged"),  # which it has not met
        ("n_nonzero_coefs", 3, "converged"),
    ],
)
def test_the_search_gives_its_account_and_the_fit_checks_it(said, bound, status):
    solution = Fixed(Selection([0, 4], n_iter=7, status=said)).solve(A, y, bound)
    assert (solution.support.tolist(), solution.n_iter, solution.status) == ([0, 4], 7, status)
    assert_allclose(solution.coef[[0, 4]], np.linalg.lstsq(A[:, [0, 4]], y, None)[0])


def test_coefficients_are_kept_in_the_callers_units():
    solution = Fixed(Selection([4, 1, 2], coef=[2.0, 0, -1])).solve(A, y)
    assert solution.support.tolist() == [4, 2]
    assert_allclose(solution.coef[[4, 2]] * np.linalg.norm(A[:, [4, 2]], axis=0), [2, -1])
    assert solution.residual_norm == pytest.approx(np.linalg.norm(y - A @ solution.coef))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Selection([0], status="done"), "status must be one of"),
        (lambda: Selection([0], n_iter=-1), "n_iter must be at least 0"),
        (lambda: Selection([0, 1], coef=[1]), "coef has shape"),
        (lambda: Selection([0, 0], coef=[1, 1]), "the same column twice"),
        (lambda: Selection([0, 1, 2], coef=[1, 1, 1]), "more nonzero coefficients than"),
        (lambda: Selection([0], coef=[np.nan]), "contains NaN"),
        (lambda: Selection([8]), "out of range"),
    ],
)
def test_a_bad_selection_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        Fixed(make()).solve(A, y, 2)


def test_a_selection_pickles_whole():
    copy = pickle.loads(pickle.dumps(Selection([3, 1], 5, "max_iter", [1.0, 2.0])))
    assert (copy.tolist(), copy.n_iter, copy.status) == ([3, 1], 5, "max_iter")
    assert copy.coef.tolist() == [1, 2]
