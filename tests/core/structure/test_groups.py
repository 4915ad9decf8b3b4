import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from sparsegreedy import get_solver
from sparsegreedy._core import BoundSolver

from .reference import (
    DTYPES,
    ENGINE_SOLVERS,
    D,
    R,
    accuracy,
    assert_true_residuals,
    forward_groups,
    gaussian,
    labels_in_order,
    residual,
    y,
)

LABELS = R(1).integers(0, 16, 50)
OLS = get_solver("ols")


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("rule", ["ols", "omp"])
def test_groups_follow_their_definition(rule, dtype, simd):
    A = gaussian((40, 50), 0, dtype) + gaussian((40, 1), 1, dtype)
    Y = gaussian((40, 3), 2, dtype)
    batch = get_solver(rule).solve_many(A, Y, column_groups=LABELS, n_nonzero_groups=4)
    assert_true_residuals(A, Y, batch)
    for target, found in zip(Y.T, batch, strict=True):
        order = forward_groups(A, target, LABELS, 4, rule)
        assert labels_in_order(LABELS, found.support) == order
        assert sorted(found.support) == np.flatnonzero(np.isin(LABELS, order)).tolist()
        left = residual(A, target, found.support)
        assert_allclose(target - A @ found.coef, left, atol=accuracy(dtype))
        assert (found.status, found.coef.dtype) == ("n_nonzero_groups", dtype)


def test_groups_of_nearly_dependent_columns():
    x, labels = R(0).random((60, 5)), np.arange(40) // 8
    A, target = (x[:, :, None] ** np.arange(1, 9)).reshape(60, 40), gaussian(60, 1)
    found = OLS.solve(A, target, column_groups=labels, n_nonzero_groups=4)
    assert labels_in_order(labels, found.support) == forward_groups(A, target, labels, 4)


def test_groups_that_are_larger_than_a_block_or_the_rank():
    A, labels = gaussian((20, 700)), np.r_[np.zeros(600, int), 1 + np.arange(100) // 2]
    target = gaussian(20, 1)
    found = OLS.solve(A, target, rtol=1e-13, column_groups=labels)
    assert (found.support.tolist(), found.status) == (list(range(20)), "tolerance")
    assert OLS.solve(A, target, 10, column_groups=labels).support.min() >= 600


def test_birthwt(load):
    data = load("birthwt")
    X, target = data["X"].astype(float), data["target"].astype(float)
    X, target = X - X.mean(axis=0), target - target.mean()
    fits = [
        OLS.solve(X, target, column_groups=data["groups"], n_nonzero_groups=k) for k in range(1, 9)
    ]
    assert labels_in_order(data["groups"], fits[-1].support) == [6, 2, 3, 0, 1, 5, 4, 7]
    expected = [91.91062, 87.19419, 81.06968, 77.64960, 74.38634, 70.70675, 68.77508, 68.14478]
    assert_allclose([fit.residual_norm**2 for fit in fits], expected, atol=1e-5)


@pytest.mark.parametrize("name", ENGINE_SOLVERS)
def test_labels_and_the_order_of_the_columns_do_not_matter(name):
    A, labels, shuffle = D[:, :12], np.arange(12) % 4, R(0).permutation(12)
    target, text = gaussian(30, 1), np.array(list("dbca"))[labels]
    solve = get_solver(name).solve
    expected = solve(A, target, column_groups=labels, n_nonzero_groups=2).coef
    for given in (text, text.tolist(), text.astype(object), labels - 0.5):
        assert_array_equal(solve(A, target, column_groups=given, n_nonzero_groups=2).coef, expected)
    found = solve(A[:, shuffle], target, column_groups=labels[shuffle], n_nonzero_groups=2)
    assert_allclose(found.coef, expected[shuffle])


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_four_dummies_beside_an_intercept_have_three_degrees_of_freedom(dtype):
    level = np.arange(40) % 4
    A = np.c_[np.ones(40), np.eye(5)[level], gaussian((40, 2))].astype(dtype)
    target, labels = (level**2 + gaussian(40, 1)).astype(dtype), [0, 1, 1, 1, 1, 1, 2, 3]
    found = OLS.solve(A, target, 4, column_groups=labels, include=[0])
    assert (found.support.tolist(), found.status) == ([0, 1, 2, 3], "n_nonzero_coefs")


@pytest.mark.parametrize("name", ENGINE_SOLVERS)
@pytest.mark.parametrize("k", [0, 1, 4, 9, 14])
def test_n_nonzero_coefs_bounds_the_columns_of_whole_groups(name, k):
    Y = gaussian((30, 6), 2)
    batch = get_solver(name).solve_many(D, Y, k, column_groups=LABELS)
    assert_true_residuals(D, Y, batch)
    for found in batch:
        is_used = np.isin(LABELS, LABELS[found.support])
        assert sorted(found.support) == np.flatnonzero(is_used).tolist()
        smallest_left = np.bincount(LABELS)[LABELS[~is_used]].min()
        assert k - smallest_left < len(found.support) <= k
        assert found.status == "n_nonzero_coefs"


@pytest.mark.parametrize("name", ENGINE_SOLVERS)
def test_include_and_exclude_take_their_groups(name):
    options = {"include": [20], "exclude": [7], "column_groups": LABELS, "n_nonzero_groups": 3}
    order = labels_in_order(LABELS, get_solver(name).solve(D, y, **options).support)
    assert order[0] == LABELS[20] and len(order) == 3 and LABELS[7] not in order
    if name == "ols":
        kept = LABELS[7] != LABELS
        assert order == forward_groups(D[:, kept], y, LABELS[kept], 3, first=[LABELS[20]])


@pytest.mark.parametrize("name", ENGINE_SOLVERS)
@pytest.mark.parametrize("n_groups", [None, 2, 5])
def test_an_exact_fit_keeps_only_the_groups_that_it_needs(name, n_groups):
    labels = np.arange(50) // 2
    found = get_solver(name).solve(D, y, column_groups=labels, n_nonzero_groups=n_groups)
    assert (sorted(found.support), found.status) == ([0, 1, 6, 7], "tolerance")


@pytest.mark.parametrize("prune", ["backward", "magnitude"])
def test_pruning_recovers_groups_that_forward_selection_misses(prune):
    A, labels, X = gaussian((48, 120)), np.arange(120) // 3, np.zeros((120, 40))
    for x, rng in zip(X.T, map(R, range(40)), strict=True):
        x[np.isin(labels, rng.choice(40, 7, replace=False))] = rng.choice([-1, 1], 21)
    n_recovered = []
    for solver in (OLS, get_solver("aols", prune=prune)):
        coef = solver.solve_many(A, A @ X, column_groups=labels, n_nonzero_groups=7).coef
        assert np.diff(coef.indptr).max() == 21
        n_recovered.append((abs(coef - X).max(axis=0) < 1e-9).sum())
    assert n_recovered[1] >= n_recovered[0] + 5


@pytest.mark.parametrize("name", ENGINE_SOLVERS)
def test_groups_of_one_column_are_the_plain_problem(name):
    solver, target = get_solver(name), gaussian(30, 1)
    found = solver.solve(D, target, column_groups=np.arange(50)[::-1], n_nonzero_groups=6)
    assert_array_equal(found.coef, solver.solve(D, target, 6).coef)
    assert found.status == "n_nonzero_groups"


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
def test_sparse_matrices_and_operators(form):
    solver, options = get_solver("aols"), {"column_groups": LABELS, "n_nonzero_groups": 2}
    assert_allclose(solver.solve(form(D), y, **options).coef, solver.solve(D, y, **options).coef)


@pytest.mark.parametrize("shared", [False, True])
def test_keep_order_gives_nested_paths(shared):
    A = np.c_[y + 0.01 * gaussian(30), gaussian(30, 1), D]  # a decoy that ends up needless
    bound, Y = BoundSolver(OLS, A, A.dtype), np.c_[y, 2 * y]
    options = {"column_groups": np.arange(52) // 2, "shared_support": shared, "keep_order": True}
    supports = [
        bound.solve_many(Y, bound.request(n_nonzero_groups=k, **options))[0].support.tolist()
        for k in range(1, 12)
    ]
    assert supports[0] == [0, 1]
    assert all(support == supports[-1][: len(support)] for support in supports)
