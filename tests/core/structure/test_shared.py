import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from sparsegreedy import get_solver

from .reference import (
    DTYPES,
    ENGINE_SOLVERS,
    D,
    R,
    accuracy,
    assert_true_residuals,
    bells,
    forward_groups,
    gaussian,
    labels_in_order,
    residual,
    y,
)

OLS = get_solver("ols")


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("rule", ["ols", "omp"])
@pytest.mark.parametrize(("n_targets", "group_size"), [(2, 1), (70, 1), (5, 3)])
def test_a_shared_support_follows_its_definition(rule, dtype, n_targets, group_size, simd):
    A = gaussian((24, 30), 0, dtype) + gaussian((24, 1), 1, dtype)
    Y = gaussian((24, n_targets), 2, dtype) * np.linspace(1, 2, n_targets, dtype="f")
    labels = np.arange(30) // group_size
    batch = get_solver(rule).solve_many(
        A, Y, 5 * group_size, shared_support=True, column_groups=labels if group_size > 1 else None
    )
    support = batch[0].support
    assert labels_in_order(labels, support) == forward_groups(A, Y, labels, 5, rule)
    assert_allclose(Y - A @ batch.coef.toarray(), residual(A, Y, support), atol=accuracy(dtype))
    assert_true_residuals(A, Y, batch)
    assert batch.coef.dtype == dtype
    assert all(np.array_equal(found.support, support) for found in batch)


@pytest.mark.parametrize("order", "CF")
def test_either_layout_of_awkward_sizes(order, simd):
    A, Y = np.asarray(gaussian((27, 37)), order=order), gaussian((27, 5), 1)
    support = OLS.solve_many(A, Y, 6, shared_support=True)[0].support
    assert support.tolist() == forward_groups(A, Y, np.arange(37), 6)


def test_the_definition_holds_while_the_residual_falls_by_many_digits():
    A = bells(40, 30, 0.06)
    Y = A[:, ::3] @ (gaussian((10, 6)) * np.logspace(0, -8, 10)[:, None]) + 1e-9 * gaussian((40, 6))
    support = OLS.solve_many(A, Y, 12, shared_support=True)[0].support
    assert support.tolist() == forward_groups(A, Y, np.arange(30), 12)


@pytest.mark.parametrize("name", ENGINE_SOLVERS)
@pytest.mark.parametrize("k", [None, 3, 10])
@pytest.mark.parametrize("factors", [[1, -1], [1, 0], [0, 1, 2, 0], [1], [1e300, 1e-300, 1]])
def test_targets_that_cancel_or_vanish(name, k, factors):
    batch = get_solver(name).solve_many(D, np.outer(y, factors), k, shared_support=True)
    for found, factor in zip(batch, factors, strict=True):
        assert (sorted(found.support), found.status) == ([0, 1, 7], "tolerance")
        assert_allclose(found.coef[[0, 1, 7]], np.multiply([1, -2, 3], factor))


@pytest.mark.parametrize("name", ENGINE_SOLVERS)
@pytest.mark.parametrize("copies", [1, 3])
def test_a_tiny_target_gets_its_columns_too(name, copies):
    Y = np.c_[np.outer(y, np.ones(copies)), 1e-200 * (D[:, 20] - D[:, 30])]
    batch = get_solver(name).solve_many(D, Y, shared_support=True)
    assert sorted(batch[0].support) == [0, 1, 7, 20, 30]


def test_zero_targets_and_no_targets():
    batch = get_solver("aols").solve_many(D, np.zeros((30, 3)), 4, shared_support=True)
    assert batch.coef.nnz == 0 and batch[2].status == "tolerance"
    assert OLS.solve_many(D, np.zeros((30, 0)), 4, shared_support=True).coef.shape == (50, 0)


@pytest.mark.parametrize("name", ENGINE_SOLVERS)
def test_the_tolerance_and_the_status_are_each_targets_own(name):
    solver, Y = get_solver(name), np.c_[10 * y, D[:, 9] + D[:, 20], gaussian(30)]
    batch = solver.solve_many(D, Y, atol=0.5, shared_support=True)
    assert (batch.residual_norm <= 0.5).all()
    statuses = [found.status for found in solver.solve_many(D, Y, 3, shared_support=True)]
    assert statuses == ["tolerance", "n_nonzero_coefs", "n_nonzero_coefs"]


@pytest.mark.parametrize("name", ENGINE_SOLVERS)
def test_include_and_exclude(name):
    options = {"shared_support": True, "include": [9, 4], "exclude": [7]}
    support = get_solver(name).solve_many(D, np.c_[y, y + 1, -y], 6, **options)[0].support
    assert support[:2].tolist() == [9, 4] and len(support) == 6 and 7 not in support


@pytest.mark.parametrize("dtype", DTYPES)
def test_aols_uses_the_rank_of_the_targets(dtype):
    n_recovered = {"aols": 0, "ols": 0}
    for seed in range(5):
        A, support = gaussian((64, 256), seed, dtype), R(seed).choice(256, 56, replace=False)
        Y = A[:, support] @ gaussian((56, 32), 9 + seed, dtype)
        for name in n_recovered:
            found = get_solver(name).solve_many(A, Y, 56, shared_support=True)[0]
            n_recovered[name] += set(found.support) == set(support)
    assert n_recovered["aols"] == 5
    assert n_recovered["ols"] < 5 or "complex" in dtype  # complex data is easier


@pytest.mark.parametrize(("k", "noise"), [(62, 0), (48, 0.3)])
def test_aols_near_the_limit_and_in_noise(k, noise):
    for seed in range(4):
        A, support = gaussian((64, 256), seed), R(seed).choice(256, k, replace=False)
        Y = A[:, support] @ gaussian((k, 32), 9 + seed) + noise * gaussian((64, 32), 99)
        found = get_solver("aols").solve_many(A, Y, k, shared_support=True)[0]
        assert set(found.support) == set(support)


def test_aols_is_no_worse_than_ols_on_noise():
    for seed in range(5):
        Y = gaussian((30, 8), seed)
        fits = [
            get_solver(name).solve_many(D, Y, 9, shared_support=True) for name in ENGINE_SOLVERS
        ]
        assert np.linalg.norm(fits[0].residual_norm) <= np.linalg.norm(fits[1].residual_norm) + 1e-9


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator])
def test_sparse_matrices_and_operators(form):
    solver, Y = get_solver("aols"), gaussian((30, 4))
    expected = solver.solve_many(D, Y, 5, shared_support=True).coef.toarray()
    found = solver.solve_many(form(D), sparse.csr_array(Y), 5, shared_support=True)
    assert_allclose(found.coef.toarray(), expected)


def test_one_mask_for_all_targets():
    Y, rows = gaussian((30, 4)), R(0).random(30) < 0.7
    observed = np.broadcast_to(rows[:, None], Y.shape)
    found = OLS.solve_many(D, Y, 5, shared_support=True, observed=observed)
    expected = OLS.solve_many(D[rows], Y[rows], 5, shared_support=True)
    assert_array_equal(found.coef.toarray(), expected.coef.toarray())
