"""The exact solvers on coherent and on large dictionaries: their answers, and their products."""

from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

from sparsegreedy import config_context, get_solver
from sparsegreedy._engine import routes
from sparsegreedy.datasets import make_dct_dictionary

from ..reference import forward, peak_bytes, random_matrix
from . import definitions
from .test_routes import assert_routes_agree, sparse_targets


def patches(count):
    image = load_sample_image("china.jpg").mean(axis=2)
    Y = extract_patches_2d(image, (8, 8), max_patches=count, random_state=1).reshape(count, 64).T
    return Y - Y.mean(axis=0)


@pytest.mark.parametrize("route", [routes.Gram, routes.Float32Gram])
def test_patches_on_the_dct_follow_the_definition(simd, route):
    A, Y, n_checked = make_dct_dictionary(8, 16), patches(20), 0
    with routes.forced(route):
        batch = get_solver("aols").solve_many(A, Y, 8)
    for t, y in enumerate(Y.T):
        with suppress(definitions.TooClose):
            taken = definitions.select_for_pruning(A, y, 8)
            assert batch[t].support.tolist() == definitions.prune(A, y, taken, 8)
            n_checked += 1
    assert n_checked >= 15


def test_the_papers_rounds_on_the_dct_follow_the_definition():
    """They take columns that are nearly parallel, and some that are exactly dependent."""
    A, Y, n_dependent = make_dct_dictionary(8, 16), patches(40), 0
    with routes.forced(routes.Gram):
        batch = get_solver("aols", prune=None).solve_many(A, Y, 24)
    for t, y in enumerate(Y.T):
        with suppress(definitions.TooClose):
            taken = definitions.select(A, y, 8, n_select=3)
            assert batch[t].support[: len(taken)].tolist() == taken
            n_dependent += len(taken) < 24
    assert n_dependent


def test_many_patches_get_the_answer_of_the_explicit_basis(simd):
    A, Y, batches = make_dct_dictionary(8, 16), patches(1500), []
    for route in routes.Gram, routes.Direct:
        with routes.forced(route):
            batches.append(get_solver("aols").solve_many(A, Y, 8))
    assert_array_equal(*(batch.to_padded()[0] for batch in batches))
    assert_allclose(*(batch.coef.data for batch in batches), rtol=1e-8)


@pytest.mark.parametrize("dtype", ["f8", "c16"])
@pytest.mark.parametrize("gap", [1e-3, 1e-5])
def test_pruning_after_nearly_parallel_columns(simd, dtype, gap):
    A = random_matrix((60, 30), 0, dtype)
    A = np.c_[A, A + gap * random_matrix(A.shape, 1, dtype)]
    assert_routes_agree(get_solver("aols"), A, random_matrix((60, 25), 2, dtype), 7, 1e-6)


@pytest.mark.parametrize("name", ["aols", "gomp"])
def test_pruning_several_pairs_that_differ_in_their_last_digits(simd, name):
    """Dropping one of a pair cancels nearly all digits of the other's coefficient."""
    A, Y = random_matrix((64, 20)), random_matrix((64, 30), 1)
    A = np.c_[A, A + 3e-6 * random_matrix(A.shape, 2)]
    Y = A[:, :4] @ random_matrix((4, 30), 3) + Y
    single = get_solver(name).solve_many(A.astype("f4"), Y.astype("f4"), 6)
    double = get_solver(name).solve_many(A, Y, 6)
    assert_allclose(single.residual_norm, double.residual_norm, rtol=0.1)


@pytest.mark.parametrize(("dtype", "positive"), [("f4", True), ("f4", False), ("c8", False)])
def test_pruning_columns_whose_overlaps_underflow(simd, dtype, positive):
    rng = np.random.default_rng(0)
    A = np.exp(-(((np.arange(100)[:, None] - rng.uniform(0, 100, 300)) / 2) ** 2))
    Y, solver = random_matrix((100, 200), 1), get_solver("aols")
    with routes.forced(routes.Gram):
        batch = solver.solve_many(A.astype(dtype), Y.astype(dtype), 4, positive=positive)
    expected = solver.solve_many(A, Y, 4, positive=positive)
    assert batch.to_padded()[0].shape == (200, 4)
    assert_allclose(batch.residual_norm, expected.residual_norm, rtol=0.02)


@pytest.mark.parametrize("n_targets", [1, 12])
def test_gomp_takes_one_product_a_round(n_targets):
    A, Y, counts = random_matrix((60, 200)), random_matrix((60, n_targets), 1), []

    def correlate(vector):
        counts.append(1)
        return A.T @ vector

    operator = LinearOperator(A.shape, A.__matmul__, correlate, dtype=float)
    solver, norms = get_solver("gomp", n_select=4, prune=None), np.linalg.norm(A, axis=0)
    solver.solve_many(operator, Y, 4, column_norms=norms)
    n_for_one_round = len(counts)
    batch = solver.solve_many(operator, Y, 20, column_norms=norms)
    assert len(counts) - 2 * n_for_one_round == 4 * n_targets + 1  # one is for `is_sparse`
    for solution, y in zip(batch, Y.T, strict=True):
        assert solution.support.tolist() == forward(A, y, 20, "omp", n_select=4)


@pytest.mark.parametrize("name", ["ols", "aols"])
@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("route", [routes.LookAhead, routes.Float32LookAhead])
def test_a_look_ahead_that_gives_up_keeps_the_answer(monkeypatch, simd, name, dtype, route):
    A, y = random_matrix((150, 1001), 0, dtype), random_matrix(150, 1, dtype)
    with routes.forced(routes.Direct):
        plain = get_solver(name).solve(A, y, 30)
    monkeypatch.setattr(routes.LookAhead, "break_even", lambda _: np.inf)
    with routes.forced(route):
        assert_array_equal(get_solver(name).solve(A, y, 30).support, plain.support)


@pytest.mark.parametrize("n_twins", [0, 10, 1000])
@pytest.mark.parametrize(("dtype", "mebibytes"), [("f8", 36), ("f4", 30)])
def test_a_gram_matrix_in_float32_needs_no_second_one(n_twins, dtype, mebibytes):
    """Twins tie, so that targets are given back: some, or so many that float32 is given up."""
    A = np.asfortranarray(random_matrix((64, 2000), 0, dtype))
    A[:, 1000 : 1000 + n_twins] = A[:, :n_twins]
    Y, solver = sparse_targets(A, 6, 400, 0.01), get_solver("ols")
    with routes.forced(routes.Direct):
        expected = solver.solve_many(A, Y, 6)
    with config_context(working_memory=mebibytes), routes.forced(routes.Float32Gram):
        batch, peak = peak_bytes(lambda: solver.solve_many(A, Y, 6, n_jobs=2))
        alone = solver.solve_many(A, Y, 6, n_jobs=1)
    assert 4 * 2000**2 < peak < mebibytes * 2**20
    assert_array_equal(batch.to_padded()[0], expected.to_padded()[0])
    assert_array_equal(batch.coef.data, alone.coef.data)


def test_aols_fits_real_signals_as_well_as_ols(load):
    def ratio(A, Y, size):
        fits = [get_solver(s).solve_many(A, Y, size).residual_norm for s in ("aols", "ols")]
        return fits[0].mean() / fits[1].mean()

    for size in 3, 8, 16:
        assert ratio(make_dct_dictionary(8, 16), patches(2000), size) < 1.005
    spectra = load("usgs_1995")["spectra"].astype(float).T
    assert ratio(spectra[:, ::2], spectra[:, 1::2], 10) < 0.95
