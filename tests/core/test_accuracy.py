"""Hard numbers: every route must be as good as a QR solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from sparsegreedy import get_solver

from .. import reference
from ..reference import ENGINE_NAMES, random_matrix, unit


def both_ways(solver, A, y, bound, **options):
    yield solver.solve(A, y, bound, **options)
    yield solver.solve_many(A, np.tile(y[:, None], 12), bound, **options)[11]


@pytest.mark.parametrize(("name", "rtol"), [("longley", 1e-9), ("filip", 1e-6)])
def test_certified_coefficients(load, solver, simd, name, rtol):
    data = load(name)
    A = np.c_[np.ones(len(data["X"])), data["X"]]
    for solution in both_ways(solver, A, data["target"], A.shape[1]):
        assert_allclose(solution.coef, data["certified_coef"], rtol=rtol)


def graded(n_rows, n_columns, condition, dtype, seed):
    rank = min(n_rows, n_columns)
    left = np.linalg.qr(random_matrix((n_rows, rank), seed, dtype))[0]
    right = np.linalg.qr(random_matrix((n_columns, rank), seed + 1, dtype))[0]
    return unit(left * np.geomspace(1, 1 / condition, rank) @ right.conj().T).astype(dtype)


@pytest.mark.parametrize("name", ENGINE_NAMES)
@pytest.mark.parametrize("shape", [(12, 12), (60, 25), (3000, 40)])
@pytest.mark.parametrize(
    ("dtype", "condition"),
    [("f8", 1e2), ("f8", 1e4), ("f8", 1e7), ("f8", 1e10), ("c16", 1e7), ("f4", 30), ("f4", 1e3)],
)
def test_fit_is_as_good_as_qr(name, shape, dtype, condition):
    A, coef = graded(*shape, condition, dtype, 0), random_matrix(shape[1], 5, dtype)
    y = A @ coef
    basis, triangle = linalg.qr(A, mode="economic")
    qr_error = np.linalg.norm(linalg.solve_triangular(triangle, basis.conj().T @ y) - coef)
    for solution in both_ways(get_solver(name), A, y, None, rtol=0):
        assert np.linalg.norm(solution.coef - coef) <= 10 * qr_error
        assert solution.residual_norm <= 30 * np.finfo(dtype).eps * np.linalg.norm(y)


@pytest.mark.parametrize("condition", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("shape", [(14, 30), (40, 30), (2500, 30)])
def test_selection_survives_ill_conditioning(simd, shape, condition):
    A, y = graded(*shape, condition, "f8", 2), random_matrix(shape[0], 3)
    size = min(shape) - 3
    expected = reference.forward(A, y, size)
    for solution in both_ways(get_solver("ols"), A, y, size):
        assert_array_equal(solution.support, expected)


@pytest.mark.parametrize("name", ENGINE_NAMES)
@pytest.mark.parametrize("shape", [(60, 90), (300, 400)])
def test_coefficients_spanning_eleven_decades(name, shape):
    A = random_matrix(shape)
    coef = np.r_[np.logspace(0, -11, 8), np.zeros(shape[1] - 8)]
    for solution in both_ways(get_solver(name), A, A @ coef, None):
        assert_array_equal(np.sort(solution.support), range(8))
        assert_allclose(solution.coef, coef, atol=1e-15)


@pytest.mark.parametrize(("dtype", "decades"), [("f8", 170), ("f4", 22)])
@pytest.mark.parametrize("sign", [-1, 1])
def test_squares_out_of_range(solver, dtype, decades, sign):
    A = (random_matrix((30, 40)) * 10.0 ** (sign * decades)).astype(dtype)
    for solution in both_ways(solver, A, 2 * A[:, 3] - A[:, 8], 4):
        assert_allclose(solution.coef[[3, 8]], [2, -1], rtol=1e-5)
        assert len(solution.support) == 2


def test_kahan_matrix_whose_pivots_hide_its_condition():
    size, sine = 50, np.sin(1.2)
    A = sine ** np.arange(size)[:, None] * (np.eye(size) - np.cos(1.2) * np.triu(np.ones(size), 1))
    A, coef = np.linalg.qr(random_matrix((80, size)))[0] @ A, random_matrix(size, 1)
    for solution in both_ways(get_solver("ols"), A, A @ coef, None, include=range(size)):
        assert_allclose(solution.coef, coef, atol=10 * np.linalg.cond(A) * 2e-16)
