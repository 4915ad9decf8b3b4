"""Operators: the checks on them, and norms that are estimated."""

import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sparsegreedy import Selection, Solver, get_solver

from ..reference import ENGINE_NAMES, random_matrix

A, y = random_matrix((30, 50)), random_matrix(30, 1)
C = random_matrix((30, 50), 0, complex)


@pytest.mark.parametrize(
    ("forth", "back", "cause"),
    [
        (lambda x: (C @ x).conj(), lambda z: C.conj().T @ z.conj(), "not linear over the complex"),
        (lambda x: A @ x + 0.1, A.T.dot, "not linear"),
        (lambda x: A @ abs(x), A.T.dot, "not linear"),
        (C.dot, C.T.dot, "not the adjoint"),
        (A.dot, lambda z: 1.01 * A.T @ z, "not the adjoint"),
        (A.dot, np.linalg.pinv(A).dot, "not the adjoint"),
    ],
)
@pytest.mark.parametrize("norms", [None, 1])
def test_an_operator_that_is_no_matrix_is_refused(forth, back, cause, norms):
    operator = LinearOperator(A.shape, forth, back, dtype=forth(np.ones(50)).dtype)
    with pytest.raises(ValueError, match=f"A is an operator .*{cause}"):
        get_solver("ols").solve(operator, y, 3, column_norms=norms)


def test_an_operator_with_one_buffer_serves_two_threads():
    buffer = np.empty(50)

    def back(z):
        np.dot(z, A, out=buffer)
        time.sleep(1e-5)  # lets the other thread in
        return buffer

    operator, Y = LinearOperator(A.shape, A.dot, back, dtype=float), random_matrix((30, 200), 2)
    found = get_solver("ols").solve_many(operator, Y, 3, n_jobs=2)
    assert_allclose(found.coef.toarray(), get_solver("ols").solve_many(A, Y, 3).coef.toarray())


@pytest.mark.parametrize("name", ENGINE_NAMES)
@pytest.mark.parametrize("dtype", ["f8", "c16"])
def test_estimated_norms_change_nothing_but_the_number_of_products(name, dtype):
    matrix = random_matrix((900, 1000), 0, dtype) * np.r_[0, np.logspace(-3, 3, 999)]
    target = matrix[:, 300:320] @ random_matrix(20, 1) + 0.1 * random_matrix(900, 2)
    calls = []
    operator = LinearOperator(
        matrix.shape,
        lambda x: calls.append(1) or matrix @ x,
        lambda z: calls.append(1) or (z.conj() @ matrix).conj(),
        dtype=dtype,
    )
    options = {"include": [0, 7], "exclude": [301]}
    found, expected = (get_solver(name).solve(X, target, 22, **options) for X in (operator, matrix))
    assert_array_equal(found.support, expected.support)
    assert_allclose(found.coef, expected.coef)
    assert len(calls) < 700


class Landweber(Solver):
    supports = frozenset({"operator"})

    def select(self, A, y, n_nonzero_coefs, tol):
        x = np.zeros(A.shape[1])
        for _ in range(60):
            x += 0.5 * A.rmatvec(y - A.matvec(x))
        return Selection(range(len(x)), n_iter=60, coef=x)


def test_a_plugin_can_take_operators_and_keep_its_coefficients():
    matrix, target = random_matrix((200, 9)) * np.logspace(-2, 2, 9), random_matrix(200, 1)
    solution = Landweber().solve(aslinearoperator(matrix), target, include=[2], exclude=[8])
    assert_allclose(solution.coef[:8], np.linalg.lstsq(matrix[:, :8], target, None)[0])
    assert solution.residual_norm == pytest.approx(np.linalg.norm(target - matrix @ solution.coef))
    assert (solution.support[0], solution.n_iter, solution.status) == (2, 60, "converged")
