"""A ridge penalty gives what stacking its root times the identity under A does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

from sparsegreedy import config_context, get_solver, prepare
from sparsegreedy._engine import routes

from ..reference import BATCH_ROUTES, ENGINE_NAMES, SINGLE_ROUTES, SOLVER_NAMES, random_matrix

OLS = get_solver("ols")


def problem(dtype="f8", shape=(24, 50), count=6):
    """The columns are correlated, and of uneven length."""
    A = (random_matrix(shape, 0, dtype) + 0.5) * np.geomspace(0.2, 2, shape[1])
    Y = A[:, ::9] @ abs(random_matrix((len(A.T[::9]), count), 1))
    return A.astype(dtype), (Y + 0.3 * random_matrix(Y.shape, 2, dtype)).astype(dtype)


def stacked(A, Y, ridge):
    m = A.shape[1]
    below = np.zeros((m, *Y.shape[1:]), Y.dtype)
    return np.r_[A, (ridge**0.5 * np.eye(m)).astype(A.dtype)], np.r_[Y, below]


def assert_same(found, expected, A, Y, is_ordered=True):
    for solution, wanted, y in zip(found, expected, Y.T, strict=False):
        tolerance = float(np.finfo(wanted.coef.dtype).eps) ** 0.5
        if is_ordered:
            assert_array_equal(solution.support, wanted.support)
        assert_allclose(solution.coef, wanted.coef, atol=tolerance * abs(wanted.coef).max())
        assert solution.status == wanted.status
        true = np.linalg.norm(y - A @ solution.coef)
        assert solution.residual_norm == pytest.approx(true, rel=tolerance)


def on_every_route(solver, A, Y, *arguments, **options):
    for route in BATCH_ROUTES:
        with routes.forced(route):
            yield solver.solve_many(A, Y, *arguments, **options)
    for route in SINGLE_ROUTES:
        with routes.forced(route):
            yield [solver.solve(A, y, *arguments, **options) for y in Y.T[:2]]


@pytest.mark.parametrize("name", ENGINE_NAMES)
@pytest.mark.parametrize("dtype", ["f8", "f4", "c16", "c8"])
@pytest.mark.parametrize(("ridge", "size"), [(0.02, 7), (3.0, 7), (3.0, 30)])
def test_every_route_equals_stacked_rows(simd, name, dtype, ridge, size):
    (A, Y), solver = problem(dtype), get_solver(name)
    expected = solver.solve_many(*stacked(A, Y, ridge), size)
    for found in on_every_route(solver, A, Y, size, ridge=ridge):
        assert_same(found, expected, A, Y)


OPTIONS = {
    "include": {"include": [4, 2], "exclude": [0, 45]},
    "positive": {"positive": True},
    "included and positive": {"positive": True, "include": [3]},
    "sum": {"positive": True, "sum_to": 4.0},
    "groups": {"column_groups": np.arange(50) // 3},
    "some groups": {"column_groups": np.arange(50) % 20, "n_nonzero_groups": 2},
}


@pytest.mark.parametrize("name", ENGINE_NAMES)
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("size", [5, 9, 30])
def test_signs_and_groups_equal_stacked_rows(simd, name, option, size):
    (A, Y), solver, options = problem(), get_solver(name), OPTIONS[option]
    expected = solver.solve_many(*stacked(A, Y, 2.0), size, **options)
    for found in on_every_route(solver, A, Y, size, ridge=2.0, **options):
        assert_same(found, expected, A, Y)


@pytest.mark.parametrize("name", ENGINE_NAMES)
@pytest.mark.parametrize("dtype", ["f8", "c16"])
@pytest.mark.parametrize("groups", [None, np.arange(50) // 2])
def test_a_shared_support_equals_stacked_rows(name, dtype, groups):
    (A, Y), solver = problem(dtype), get_solver(name)
    options = {"shared_support": True, "column_groups": groups}
    expected = solver.solve_many(*stacked(A, Y, 2.0), 10, **options)
    assert_same(solver.solve_many(A, Y, 10, ridge=2.0, **options), expected, A, Y)


@pytest.mark.parametrize("name", ["aols", "omp"])
@pytest.mark.parametrize("option", [None, "positive", "sum", "groups"])
@pytest.mark.parametrize("route", [routes.Masked, routes.Float32Masked, routes.OneByOne])
def test_masks_equal_stacked_rows(simd, name, option, route):
    (A, Y), solver, options = problem(), get_solver(name), OPTIONS.get(option, {})
    observed = random_matrix(Y.shape, 3) > -0.7
    with routes.forced(route):
        batch = solver.solve_many(A, Y, 7, ridge=2.0, observed=observed, **options)
    for t, rows in enumerate(observed.T):
        expected = solver.solve(*stacked(A[rows], Y[rows, t], 2.0), 7, **options)
        assert_same([batch[t]], [expected], A[rows], Y[rows, t, None])


@pytest.mark.parametrize("form", [sparse.csc_array, aslinearoperator, prepare])
@pytest.mark.parametrize("shape", [(24, 50), (530, 600)])
def test_every_form_of_the_dictionary(form, shape):
    A, Y = problem(shape=shape, count=2)
    converted = form(A)
    for ridge in 50.0, 50.0, 0.5, 0.0:
        expected = OLS.solve_many(*stacked(A, Y, ridge), 6)
        assert_same([OLS.solve(converted, Y[:, 0], 6, ridge=ridge)], expected, A, Y)
        assert_same(OLS.solve_many(converted, Y, 6, ridge=ridge), expected, A, Y)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("unit", [1e-140, 1e140])
def test_any_units(form, unit):
    A, Y = problem()
    found = OLS.solve(form(A * unit), Y[:, 0], 7, ridge=2 * unit**2)
    assert_allclose(found.coef * unit, OLS.solve(A, Y[:, 0], 7, ridge=2.0).coef)


def test_rows_that_are_read_in_place():
    (A, Y), rows = problem(shape=(300, 900)), np.arange(300) % 4 > 0
    with config_context(working_memory=1):
        found = OLS.solve(A, Y[:, 0], 7, ridge=90.0, observed=rows)
    assert_allclose(found.coef, OLS.solve(*stacked(A[rows], Y[rows, 0], 90.0), 7).coef)


@pytest.mark.parametrize("name", ENGINE_NAMES)
def test_with_every_column_it_is_ridge_regression(name):
    (A, Y), solver = problem(shape=(30, 100)), get_solver(name)
    expected = np.linalg.solve(A.T @ A + 0.5 * np.eye(100), A.T @ Y)
    for options in {}, {"column_groups": np.arange(100) // 4}, {"shared_support": True}:
        found = solver.solve_many(A, Y, rtol=0, ridge=0.5, **options)
        assert_allclose(found.coef.toarray(), expected, atol=1e-9)
    positive = optimize.nnls(*stacked(A, Y[:, 0], 0.5))[0]
    for found in on_every_route(solver, A, Y[:, :2], positive=True, ridge=0.5):
        assert_allclose(found[0].coef, positive, atol=1e-9)


def fit(A, y, support, ridge):
    coef = np.linalg.lstsq(*stacked(A[:, support], y, ridge), rcond=None)[0]
    return np.linalg.norm(y - A[:, support] @ coef)


@pytest.mark.parametrize("dtype", ["f8", "c16"])
def test_a_tolerance_is_that_of_the_true_residual(simd, dtype):
    A, Y = problem(dtype, count=12)
    orders = [solution.support for solution in OLS.solve_many(A, Y, 20, ridge=1.0)]
    sizes = [
        next(size for size in range(20) if fit(A, y, order[:size], 1.0) <= 2)
        for y, order in zip(Y.T, orders, strict=True)
    ]
    for found in on_every_route(OLS, A, Y, atol=2.0, ridge=1.0):
        for solution, order, size in zip(found, orders, sizes, strict=False):
            assert solution.status == "tolerance"
            assert_array_equal(solution.support, order[:size])


@pytest.mark.parametrize("option", [None, "positive", "groups"])
def test_columns_that_the_true_residual_does_not_need_are_dropped(simd, option):
    (A, Y), options = problem(count=30), OPTIONS.get(option, {})
    labels = options.get("column_groups", np.arange(50))
    batches = list(on_every_route(get_solver("aols"), A, Y, atol=2.2, ridge=1.0, **options))
    for found in batches:
        assert_same(found, batches[0], A, Y)
    for solution, y in zip(batches[0], Y.T, strict=True):
        assert (solution.residual_norm <= 2.2) == (solution.status == "tolerance")
        support = solution.support
        others = [support[labels[support] != label] for label in set(labels[support])]
        whole = [stacked(A[:, rest], y, 1.0) for rest in others]
        weakest = others[np.argmin([np.linalg.lstsq(*pair, rcond=None)[1][0] for pair in whole])]
        assert fit(A, y, weakest, 1.0) > 2.2 or option == "positive"


@pytest.mark.parametrize("ridge", [0.1, 80.0])
@pytest.mark.parametrize(("noise", "status"), [(0.1, "noise"), (0, "converged")])
def test_without_a_bound_it_stops_at_the_noise(ridge, noise, status):
    A = random_matrix((80, 200))
    y = A[:, :5].sum(axis=1) + noise * random_matrix(80, 1)
    for found in on_every_route(get_solver("aols"), A, np.c_[y, 3 * A[:, 9], 0 * y], ridge=ridge):
        assert (sorted(found[0].support), found[0].status) == ([0, 1, 2, 3, 4], status)
        assert found[0].residual_norm == pytest.approx(fit(A, y, range(5), ridge))
        assert found[1].support.tolist() == [9]


@pytest.mark.parametrize("ridge", [-1e-9, np.nan, np.inf, "1", [1.0, 2.0], None, True])
def test_a_bad_ridge_is_named(ridge):
    A, Y = problem(count=2)
    with pytest.raises((TypeError, ValueError), match="ridge must be"):
        OLS.solve(A, Y[:, 0], 3, ridge=ridge)
    with pytest.raises((TypeError, ValueError), match="ridge must be"):
        OLS.solve_many(A, Y, 3, ridge=ridge)


@pytest.mark.parametrize("name", sorted(set(SOLVER_NAMES) - set(ENGINE_NAMES)))
def test_the_other_solvers_refuse_it(name):
    (A, Y), solver = problem(), get_solver(name)
    for solve, target in (solver.solve, Y[:, 0]), (solver.solve_many, Y):
        with pytest.raises(ValueError, match="cannot take ridge; use 'aols', 'gomp', 'ols' or"):
            solve(A, target, 3, ridge=1.0)
