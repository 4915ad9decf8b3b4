import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import sparsegreedy
from sparsegreedy import get_solver, prepare

from ..reference import random_matrix

A, Y = random_matrix((40, 90)) * np.logspace(-2, 2, 90), random_matrix((40, 30), 1)


def assert_same(found, expected):
    assert_array_equal(found.support, expected.support)
    assert_allclose(found.coef, expected.coef, rtol=1e-9)
    assert (found.status, found.coef.dtype) == (expected.status, expected.coef.dtype)


def test_every_solver_gives_what_it_does_on_the_matrix(solver):
    prepared = prepare(A[:12, :20])
    found, expected = (solver.solve(X, Y[:12, 0], 3) for X in (prepared, A[:12, :20]))
    assert_allclose(found.coef, expected.coef)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("name", ["ols", "aols"])
def test_calls_with_changing_options_do_not_disturb_each_other(simd, form, name):
    prepared, solver = prepare(form(A)), get_solver(name)
    calls = [{}, {"exclude": range(45)}, {"include": [3]}, {"rtol": 0.9}, {"positive": True}]
    calls += [{"positive": True, "sum_to": 1}, {"column_groups": np.arange(90) // 2}, {}]
    for size, options in enumerate(calls, 2):
        batch = solver.solve_many(prepared, Y, size, **options)
        for y, found in zip(Y.T[:3], batch, strict=False):
            assert_same(found, solver.solve(A, y, size, **options))
            assert_same(solver.solve(prepared, y, size, **options), found)


@pytest.mark.parametrize("dtypes", [("f4", "f4"), ("f4", "f8"), ("f8", "c8"), ("i8", "f4")])
def test_dtypes_promote_as_for_the_matrix(dtypes):
    matrix, y = (100 * A).astype(dtypes[0]), random_matrix(40, 2, dtypes[1])
    found, expected = (get_solver("ols").solve(X, y, 4) for X in (prepare(matrix), matrix))
    assert found.coef.dtype == expected.coef.dtype
    assert_allclose(found.coef, expected.coef, rtol=np.finfo(found.coef.dtype).eps ** 0.5)


@pytest.mark.parametrize("form", [np.asfortranarray, sparse.csc_array])
def test_it_has_its_own_copy(form):
    matrix = form(A.copy())
    prepared = prepare(matrix)
    matrix *= 0
    assert_same(
        get_solver("ols").solve(prepared, Y[:, 0], 5), get_solver("ols").solve(A, Y[:, 0], 5)
    )


def test_threads_share_it_and_it_pickles_without_its_caches():
    prepared, solver = prepare(A), get_solver("aols")
    size = len(pickle.dumps(prepared))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda y: solver.solve(prepared, y, 5), Y.T))
    assert len(pickle.dumps(prepared)) == size < 1.1 * A.nbytes
    copy = pickle.loads(pickle.dumps(prepared))
    assert isinstance(copy, sparsegreedy.PreparedDictionary)
    assert (copy.shape, copy.dtype) == (A.shape, A.dtype)
    for solution, y in zip(found, Y.T, strict=True):
        assert_array_equal(solution.coef, solver.solve(copy, y, 5).coef)


def test_bad_input_is_refused_when_it_is_prepared():
    with pytest.raises(ValueError, match="A contains NaN"):
        prepare(np.where(A > 50, np.nan, A))
    with pytest.raises(ValueError, match="2-dimensional"):
        prepare(A[0])
    with pytest.raises(ValueError, match="column_norms is only for operators"):
        get_solver("ols").solve(prepare(A), Y[:, 0], column_norms=1)
    with pytest.raises(TypeError, match="cannot take a sparse matrix"):
        get_solver("lasso").solve(prepare(sparse.csr_array(A)), Y[:, 0])
