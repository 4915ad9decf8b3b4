"""OMP's rule for the caller's own columns, `normalize=False`."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from sparsegreedy import get_solver, prepare
from sparsegreedy.experiments import run_recovery
from sparsegreedy.linear_model import GreedyRegressor
from sparsegreedy.solvers import OMP

from ..engine.test_routes import assert_routes_agree
from ..reference import forward, random_matrix, unit

RAW = get_solver("omp", normalize=False)


def problem(dtype=float, shape=(50, 130)):
    A = random_matrix(shape, 0, dtype) * np.geomspace(0.5, 2, shape[1]).astype(dtype)
    return A, random_matrix((shape[0], 6), 1, dtype)


def definition(A, Y, size, **options):
    return [forward(A.astype(complex), y, size, "by length", **options) for y in Y.T]


def supports(solutions):
    return [solution.support.tolist() for solution in solutions]


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
def test_every_route_follows_the_definition(simd, dtype):
    A, Y = problem(dtype)
    assert supports(RAW.solve_many(A, Y, 12)) == definition(A, Y, 12)
    assert supports(get_solver("omp").solve_many(A, Y, 12)) != definition(A, Y, 12)
    assert_routes_agree(RAW, A, Y, 12, 1e-4 if dtype in ("f4", "c8") else 1e-10)
    assert_routes_agree(RAW, 3 * unit(A), Y, 12, 1e-4 if dtype in ("f4", "c8") else 1e-10)


@pytest.mark.parametrize("wrap", [sparse.csc_array, aslinearoperator, prepare])
def test_other_kinds_of_dictionary(wrap):
    A, Y = problem(shape=(600, 700))  # large enough for an operator's norms to be estimated
    expected = definition(A, Y[:, :2], 10)
    assert supports(RAW.solve(wrap(A), y, 10) for y in Y.T[:2]) == expected
    assert supports(RAW.solve_many(wrap(A), Y[:, :2], 10)) == expected


def test_masks_include_and_exclude(simd):
    A, Y = problem()
    A, observed = unit(A), random_matrix(Y.shape, 2) > -0.5
    found = supports(RAW.solve_many(A, Y, 8, observed=observed))
    for t, rows in enumerate(observed.T):
        assert [found[t]] == definition(A[rows], Y[rows, t : t + 1], 8)
    A, Y = problem()
    batch = RAW.solve_many(A, Y, 8, include=[3], exclude=range(100, 130))
    assert supports(batch) == definition(A[:, :100], Y, 8, start=[3])


@pytest.mark.parametrize(("dtype", "span"), [("f4", 1e15), ("f8", 1e150)])
def test_lengths_whose_squares_span_more_than_the_dtype(simd, dtype, span):
    A, Y = random_matrix((20, 9)), random_matrix((20, 3), 1)
    lengths = np.repeat([1 / span, 1, span], 3)
    fit = np.linalg.lstsq(A, Y, rcond=None)[0]
    for t, solution in enumerate(RAW.solve_many((A * lengths).astype(dtype), Y.astype(dtype), 9)):
        assert_array_equal(solution.support // 3, [2, 2, 2, 1, 1, 1, 0, 0, 0])
        assert_allclose(solution.coef * lengths, fit[:, t], atol=1e-5)


@pytest.mark.parametrize(("dtype", "unit"), [("f4", 1e-25), ("f4", 1e20), ("f8", 1e-200)])
@pytest.mark.parametrize("part", [np.s_[:], np.s_[:, 0], np.s_[0, 0]])
def test_a_regressor_keeps_the_lengths_of_a_sparse_matrix_with_extreme_entries(dtype, unit, part):
    X, y = random_matrix((60, 30)) * np.geomspace(0.1, 10, 30), random_matrix(60, 1)
    scaled = X.copy()
    scaled[part] *= unit
    model = GreedyRegressor(8, solver=RAW, fit_intercept=False)
    model.fit(sparse.csr_array(scaled.astype(dtype)), y.astype(dtype))
    # The definition needs no such extremes to give the same order.
    X[part] *= np.clip(unit, 1e-6, 1e6)
    support = np.sort(forward(X, y, 8, "by length"))
    assert_array_equal(np.flatnonzero(model.coef_), support)
    fit = X[:, support] @ np.linalg.lstsq(X[:, support], y, rcond=None)[0]
    assert_allclose(scaled @ model.coef_, fit, atol=1e-4)


def test_the_rounding_of_a_long_dependent_column_does_not_beat_a_short_one(simd):
    A, Y = random_matrix((20, 4)), random_matrix((20, 5), 1)
    A = np.c_[A[:, :2] * 1e20, A[:, :2] @ [1e19, 3e19], A[:, 2:]]
    assert_routes_agree(RAW, A, Y, 5)
    assert all(sorted(support)[2:] == [3, 4] for support in supports(RAW.solve_many(A, Y, 5)))


def test_exact_ties_between_columns_of_different_lengths(simd):
    rng = np.random.default_rng(0)
    A, Y = rng.integers(0, 2, (30, 80)) * 0.1, rng.integers(0, 2, (30, 40)) * 1.0
    first = np.argmax(np.round(A.T @ Y, 9), axis=0)
    assert supports(RAW.solve_many(A, Y, 1)) == first[:, None].tolist()
    assert_routes_agree(RAW, A, Y, 4)


@pytest.mark.parametrize(
    "options",
    [{"positive": True}, {"column_groups": np.arange(130) // 2}, {"shared_support": True}],
)
def test_what_it_cannot_take(options):
    with pytest.raises(ValueError, match=f"normalize=False cannot take {next(iter(options))}"):
        RAW.solve_many(*problem(), 4, **options)
    with pytest.raises(TypeError, match="normalize must be True or False"):
        OMP(normalize="no")


def test_the_option_changes_neither_labels_nor_subclasses():
    setting = {"n_rows": 8, "n_columns": 9, "n_nonzero_coefs": 1}
    records = run_recovery([OMP(), RAW], [setting], 1, n_jobs=1, progress=False)
    assert [record["solver"] for record in records] == ["OMP()", "OMP(normalize=False)"]

    @dataclass
    class Tagged(OMP):
        tag: str

    assert Tagged("mine").get_params() == {"tag": "mine", "normalize": True}
