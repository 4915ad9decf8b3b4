"""Complex data, sparse matrices and operators give what dense real data would."""

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sparsegreedy import get_solver
from sparsegreedy.datasets import make_sparse_signal

from .. import reference
from ..reference import ENGINE_NAMES, peak_bytes, random_matrix

FORMS = {
    **{
        name: getattr(sparse, f"{name}_array")
        for name in ("csr", "csc", "coo", "lil", "dok", "bsr")
    },
    "csr_matrix": sparse.csr_matrix,
    "scipy operator": aslinearoperator,
    "pylops": lambda A: pylops.MatrixMult(A, dtype=A.dtype),
}


@pytest.mark.parametrize("name", [*ENGINE_NAMES, "mmp-df"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("a_dtype", "y_dtype"), [("f8", "f8"), ("f4", "f4"), ("c16", "f8"), ("f8", "c16")]
)
def test_equals_dense(name, form, a_dtype, y_dtype):
    A = random_matrix((30, 45), 0, a_dtype) * (random_matrix((30, 45), 1) > 0.3)
    A[:, 5] = 0
    Y, solver = random_matrix((30, 8), 2, y_dtype), get_solver(name)
    options = {"n_nonzero_coefs": 3, "include": [2], "exclude": [3]}
    expected = solver.solve_many(A, Y, **options).coef.toarray()
    found = solver.solve_many(FORMS[form](A), Y, **options).coef.toarray()
    alone = solver.solve(FORMS[form](A), Y[:, 0], **options).coef
    assert found.dtype == alone.dtype == expected.dtype
    assert_allclose(found, expected, atol=100 * np.finfo(a_dtype).eps)
    assert_allclose(alone, expected[:, 0], atol=100 * np.finfo(a_dtype).eps)


def test_a_real_matrix_with_a_complex_target_equals_brute_force():
    A, y = random_matrix((20, 30)), random_matrix(20, 1, complex)
    assert_array_equal(get_solver("ols").solve(A, y, 6).support, reference.forward(A, y, 6))


def test_duplicate_entries_are_summed_without_touching_the_caller():
    A = sparse.csc_array(([1.0, 2.0, 5.0], [0, 0, 1], [0, 2, 3]), shape=(2, 2))
    assert_allclose(get_solver("ols").solve(A, [3, 5], 2).coef, [1, 1])
    assert_array_equal(A.data, [1, 2, 5])


def test_a_sparse_matrix_is_never_densified():
    size = 100_000
    A = sparse.diags_array([1.0, 0.5], offsets=[0, 1], shape=(size, size)).tocsr()
    coef = make_sparse_signal(size, 5, random_state=0)
    solution, peak = peak_bytes(lambda: get_solver("aols").solve(A, A @ coef, 5))
    assert_allclose(solution.coef, coef, atol=1e-12)
    assert peak < 1e8


@pytest.mark.parametrize("shape", [(256, 1024), (128, 128)])
def test_subsampled_dct_with_and_without_norms(shape):
    n_rows, n_columns = shape
    rows, calls = np.random.default_rng(0).permutation(n_columns)[:n_rows], []

    def adjoint(y):
        calls.append(1)
        return fft.dct(np.bincount(rows, y, n_columns), norm="ortho")

    A = LinearOperator(shape, lambda x: fft.idct(x, norm="ortho")[rows], adjoint, dtype=float)
    coef = make_sparse_signal(n_columns, 12, random_state=1)
    assert_allclose(get_solver("aols").solve(A, A @ coef).coef, coef, atol=1e-12)
    norms = np.linalg.norm(fft.idct(np.eye(n_columns), norm="ortho", axis=0)[rows], axis=0)
    calls.clear()
    assert_allclose(get_solver("ols").solve(A, A @ coef, column_norms=norms).coef, coef, atol=1e-12)
    assert len(calls) < 30


@pytest.mark.parametrize("name", ENGINE_NAMES)
@pytest.mark.parametrize("factor", [0.8, 1.3])
def test_rough_norms_still_give_a_least_squares_fit(name, factor):
    A, y = reference.unit(random_matrix((30, 45))), random_matrix(30, 1)
    solution = get_solver(name).solve(aslinearoperator(A), y, 8, column_norms=factor)
    assert_allclose(y - A @ solution.coef, reference.residual(A, y, solution.support), atol=1e-12)


def test_bad_operators_and_norms_are_named():
    A, y, solver = random_matrix((5, 8)), random_matrix(5), get_solver("ols")
    with pytest.raises(TypeError, match="without an adjoint"):
        solver.solve(LinearOperator(A.shape, A.dot, dtype=float), y)
    with pytest.raises(ValueError, match="A contains NaN"):
        solver.solve(aslinearoperator(A * np.nan), y)
    with pytest.raises(ValueError, match="A contains NaN"):
        solver.solve(sparse.csr_array(A * np.nan), y)
    with pytest.raises(ValueError, match=r"column_norms must have shape \(8,\) or be one number"):
        solver.solve(aslinearoperator(A), y, column_norms=[1, 2])


@pytest.mark.parametrize("name", ["lasso", "bp", "swap", "reweighted"])
def test_a_refusal_names_a_solver_that_can(name):
    A, y = random_matrix((5, 8)), random_matrix(5)
    for matrix, kind in (
        (A * 1j, "complex"),
        (sparse.csr_array(A), "sparse"),
        (aslinearoperator(A), "operator"),
    ):
        with pytest.raises(TypeError, match=f"cannot take .*{kind}.*use 'aols'"):
            get_solver(name).solve(matrix, y)
