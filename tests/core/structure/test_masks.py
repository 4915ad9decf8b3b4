import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from sparsegreedy import get_solver

from .reference import DTYPES, ENGINE_SOLVERS, D, R, accuracy, gaussian, y

S = D[:, :12] @ (gaussian((12, 40), 1) * (R(2).random((12, 40)) < 0.25))
MASK = R(3).random(S.shape) < 0.7


def assert_equals_dropped_rows(solver, A, Y, observed, *bound, form=np.asarray, **options):
    hidden = np.where(observed, Y, np.nan)
    batch = solver.solve_many(form(A), hidden, *bound, observed=observed, **options)
    for found, target, rows in zip(batch, Y.T, observed.T, strict=True):
        expected = solver.solve(A[rows], target[rows], *bound, **options)
        assert_array_equal(found.support, expected.support)
        assert_allclose(found.coef, expected.coef, rtol=accuracy(A.dtype), atol=accuracy(A.dtype))
        assert found.residual_norm == pytest.approx(expected.residual_norm, abs=accuracy(A.dtype))
        assert (found.status, found.coef.dtype) == (expected.status, A.dtype)


@pytest.mark.parametrize("name", ENGINE_SOLVERS)
@pytest.mark.parametrize("dtype", DTYPES)
def test_a_mask_equals_dropping_the_rows(name, dtype, simd):
    A, Y = gaussian((40, 70), 0, dtype), gaussian((40, 12), 1, dtype)
    A *= np.logspace(-1, 1, 70, dtype="f")
    observed = R(2).random(Y.shape) < np.linspace(0.45, 1, 12)
    assert_equals_dropped_rows(get_solver(name), A, Y, observed, 7)


@pytest.mark.parametrize(
    "options",
    [
        {"rtol": 0.3},
        {"n_nonzero_coefs": 5, "include": [9, 4], "exclude": [0, 1]},
        {"n_nonzero_coefs": 4, "positive": True},
        {"positive": True, "sum_to": 2.0},
        {"column_groups": np.arange(50) // 3, "n_nonzero_groups": 2},
        {"column_groups": np.arange(50), "n_nonzero_groups": 2},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["ols", "aols"])
def test_a_mask_combines_with_other_options(name, options):
    Y = gaussian((30, 10), 4)
    assert_equals_dropped_rows(get_solver(name), D, Y, MASK[:, :10], **options)


def test_every_solver_takes_a_mask(solver):
    assert_equals_dropped_rows(solver, D, S[:, 1:3], MASK[:, 1:3], 6)


@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator, np.asfortranarray])
def test_every_form_of_A_takes_a_mask(form):
    Y = gaussian((30, 4), 4)
    assert_equals_dropped_rows(get_solver("ols"), D, Y, MASK[:, :4], 5, form=form)


@pytest.mark.parametrize("name", ["ols", "omp"])
@pytest.mark.parametrize("gap", [0, 1e-9, 1e-5, 1e-2])
def test_columns_that_single_precision_cannot_tell_apart(name, gap, simd):
    A, Y = np.c_[D, D + gap * gaussian(D.shape, 5)], gaussian((30, 12), 4)
    batch = get_solver(name).solve_many(A, Y, 3, exclude=[2], observed=MASK[:, :12])
    for found, target, rows in zip(batch, Y.T, MASK.T, strict=False):
        expected = get_solver(name).solve(A[rows], target[rows], 3, exclude=[2])
        assert_array_equal(found.support, expected.support)
        assert_allclose(found.coef, expected.coef, rtol=1e-5)  # the condition is up to 1e9


@pytest.mark.parametrize("noise", [0, 1e-8, 1e-4])
def test_a_residual_below_single_precision(noise, simd):
    Y = D[:, :2] @ gaussian((2, 12)) + noise * gaussian((30, 12), 4)
    assert_equals_dropped_rows(get_solver("ols"), D, Y, MASK[:, :12], 6)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_one_target_in_extreme_units(unit):
    found = get_solver("ols").solve(unit * D, y, 3, observed=MASK[:, 0])
    assert_allclose(unit * found.coef[[0, 1, 7]], [1, -2, 3])


def test_one_mask_for_all_targets():
    observed = np.broadcast_to(MASK[:, :1], S.shape)
    assert_equals_dropped_rows(get_solver("ols"), D, S + 0.01, observed, 4)


def test_the_workspace_grows_under_masks_of_any_size():
    A, Y = gaussian((200, 220)), gaussian((200, 6), 1)
    observed = R(2).random(Y.shape) < [0.4, 1, 0.5, 0.9, 0.1, 1]
    for options in [{}, {"positive": True}, {"column_groups": np.arange(220) // 2}]:
        assert_equals_dropped_rows(get_solver("ols"), A, Y, observed, rtol=0.02, **options)


@pytest.mark.parametrize("filler", [1e6, np.nan, np.inf])
def test_hidden_entries_do_not_matter(filler):
    solver, filled = get_solver("ols"), np.where(MASK, S, filler)
    expected = solver.solve_many(D, S * MASK, 3, observed=MASK).coef.toarray()
    assert_array_equal(solver.solve_many(D, filled, 3, observed=MASK).coef.toarray(), expected)
    single = solver.solve(D, filled[:, [5]], 3, observed=MASK[:, [5]])
    assert_allclose(single.coef, expected[:, 5], atol=1e-12)
    assert_array_equal(filled, np.where(MASK, S, filler))


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("options", [{}, {"positive": True}, {"column_groups": np.arange(50) % 9}])
def test_a_wholly_hidden_target_has_a_zero_code(form, options):
    observed = MASK[:, :3] & [True, False, True]
    batch = get_solver("aols").solve_many(form(D), S[:, :3] + 1, 6, observed=observed, **options)
    alone = get_solver("aols").solve(form(D), y, 6, observed=observed[:, 1], **options)
    for solution in (batch[1], alone):
        assert (solution.support.size, solution.residual_norm) == (0, 0)
        assert solution.status == "tolerance"


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_wholly_hidden_column_is_never_chosen(dtype):
    A = np.c_[np.eye(30), D].astype(dtype)
    batch = get_solver("ols").solve_many(A, (S + 1).astype(dtype), 30, observed=MASK, include=[0])
    assert not batch.coef.toarray()[:30][~MASK].any()
    assert {solution.status for solution in batch} == {"tolerance"}


def test_a_column_that_is_almost_wholly_hidden_counts_in_full():
    A, observed = D.copy(), MASK[:, :2].copy()
    A[1:, 7], observed[0] = 1e-170 * D[1:, 7], False
    solution = get_solver("ols").solve_many(A, np.c_[y, y], 3, observed=observed)[0]
    assert_allclose(solution.coef[[0, 1, 7]], [1, -2, 3e170])


def test_memory_does_not_hold_a_copy_of_A_for_each_mask():
    A, Y = gaussian((64, 256)), gaussian((64, 3000), 1)
    observed, solver = R(2).random(Y.shape) < 0.5, get_solver("ols")
    solver.solve_many(A, Y[:, :9], 2, observed=observed[:, :9])
    tracemalloc.start()
    solver.solve_many(A, Y, 2, observed=observed, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < Y.nbytes
