from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator
from threadpoolctl import threadpool_limits

from sparsegreedy import get_solver
from sparsegreedy._engine import routes

from .reference import ENGINE_SOLVERS, D, R, assert_true_residuals, bells, gaussian, simplex_fit

SPECTRA = R(5).random((20, 4))
DICTIONARIES = {
    "wide": D,
    "tall": gaussian((60, 25)),
    "positive": abs(D) * np.logspace(-2, 2, 50),
    "bells": bells(100, 60, 0.05),
    "broad bells": bells(100, 60, 0.2),
    "twins": np.c_[D[:, :9], 2 * D[:, :9], -D[:, :4], np.zeros(30), D[:, 0] + D[:, 1]],
    "one row": D[:1],
    "one column": D[:, :1],
}


def noisy_targets(A, count=10):
    shares = R(1).random((A.shape[1], count)) * (R(2).random((A.shape[1], count)) < 0.2)
    return A @ shares + np.logspace(-7, 0, count) * gaussian((len(A), count), 3)


def on_both_routes(solver, A, Y, *bound, **options):
    """Each target with its solution from a batch, and then from a solve of its own."""
    batch = solver.solve_many(A, Y, *bound, **options)
    assert_true_residuals(A, Y, batch)
    yield from zip(Y.T, batch, strict=True)
    yield from ((y, solver.solve(A, y, *bound, **options)) for y in Y.T)


@pytest.mark.parametrize("kind", DICTIONARIES)
@pytest.mark.parametrize("name", ["aols", "ols", "omp"])
def test_no_bound_reaches_the_optimum_of_nnls(name, kind, simd):
    A = DICTIONARIES[kind]
    for y, found in on_both_routes(get_solver(name), A, noisy_targets(A), positive=True):
        least = np.linalg.norm(y - A @ nnls(A, y, maxiter=10**4)[0])
        assert np.linalg.norm(y - A @ found.coef) <= least + 1e-11 * np.linalg.norm(y)
        assert (found.coef[found.support] > 0).all()
        assert np.count_nonzero(found.coef) == len(found.support)
        assert found.status in ("exhausted", "tolerance")


@pytest.mark.parametrize("kind", DICTIONARIES)
def test_single_precision_comes_close_to_nnls(kind, simd):
    A = DICTIONARIES[kind].astype("f")
    Y = noisy_targets(A).astype("f")
    for y, found in on_both_routes(get_solver("ols"), A, Y, positive=True):
        least = nnls(DICTIONARIES[kind], y, maxiter=10**4)[1]
        assert found.residual_norm <= least + 1e-4 * np.linalg.norm(y)
        assert found.coef.dtype == "f" and found.coef.min() >= 0


@pytest.mark.parametrize("kind", DICTIONARIES)
@pytest.mark.parametrize("name", ["ols", "omp"])
def test_no_bound_reaches_the_optimum_with_a_sum(name, kind, simd):
    A, options = DICTIONARIES[kind], {"positive": True, "sum_to": 3.5}
    for y, found in on_both_routes(get_solver(name), A, noisy_targets(A), **options):
        least = np.linalg.norm(y - A @ simplex_fit(A, y, 3.5))
        assert np.linalg.norm(y - A @ found.coef) <= least + 1e-10 * (1 + np.linalg.norm(y))
        assert found.coef.min() >= 0
        assert found.coef.sum() == pytest.approx(3.5, rel=1e-14)


def test_ols_adds_the_column_that_helps_most():
    y, support = gaussian(30, 1), []
    for _ in range(4):
        fits = {j: nnls(D[:, [*support, j]], y)[1] for j in range(50) if j not in support}
        support.append(min(fits, key=fits.get))
    found = get_solver("ols").solve(D, y, 4, positive=True)
    assert (found.support.tolist(), found.status) == (support, "n_nonzero_coefs")


@pytest.mark.parametrize("total", [None, 1.0])
@pytest.mark.parametrize(
    "solver",
    [*map(get_solver, ENGINE_SOLVERS), get_solver("aols", prune="magnitude")],
    ids=repr,
)
def test_a_bounded_answer_is_the_optimum_on_its_support(solver, total):
    A = bells(40, 60, 0.06)
    Y = noisy_targets(A) / 6
    for y, found in on_both_routes(solver, A, Y, 4, positive=True, sum_to=total):
        chosen = A[:, found.support]
        expected = nnls(chosen, y)[0] if total is None else simplex_fit(chosen, y)
        assert len(found.support) <= 4
        assert_allclose(found.coef[found.support], expected, atol=1e-7)


def test_aols_finds_best_subsets_that_ols_misses():
    A, n_best = bells(40, 14, 0.12), {"aols": 0, "ols": 0}
    for y in noisy_targets(A, 12).T + A[:, 4:7].mean(axis=1):
        least = min(nnls(A[:, list(pair)], y)[1] for pair in combinations(range(14), 2))
        found = {name: get_solver(name).solve(A, y, 2, positive=True) for name in n_best}
        assert found["aols"].residual_norm <= found["ols"].residual_norm * (1 + 1e-9)
        for name in n_best:
            n_best[name] += found[name].residual_norm <= least * (1 + 1e-9)
    assert n_best["aols"] >= 10 and n_best["aols"] > n_best["ols"]


@pytest.mark.parametrize("bound", [60, None])
@pytest.mark.parametrize("spread", [0, 1])
def test_aols_recovers_60_of_256_from_128_rows(bound, spread):
    n_recovered = 0
    for rng in map(R, range(10)):
        A, x = rng.normal(size=(128, 256)), np.zeros(256)
        x[rng.choice(256, 60, replace=False)] = np.exp(spread * rng.normal(size=60))
        found = get_solver("aols").solve(A, A @ x, bound, positive=True)
        n_recovered += np.allclose(found.coef, x)
    assert n_recovered >= 9


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("masked", [False, True])
def test_aols_recovers_equal_coefficients_in_a_batch(dtype, masked):
    A, X = gaussian((66, 128), 0, dtype), (R(1).random((128, 20)).argsort(axis=0) < 26)
    observed = R(2).random((66, 20)).argsort(axis=0) >= 4 if masked else None
    batch = get_solver("aols").solve_many(A, A @ X, 26, positive=True, observed=observed)
    assert (abs(batch.coef - X).max(axis=0) < 1e-3).sum() >= 18


@pytest.mark.parametrize("name", ENGINE_SOLVERS)
@pytest.mark.parametrize("total", [None, 6])
def test_the_tolerance_ends_it(name, total):
    y = abs(D[:, [0, 1, 7]]) @ [1, 2, 3] + 1e-3 * gaussian(30)
    found = get_solver(name).solve(abs(D), y, atol=0.01, positive=True, sum_to=total)
    assert found.status == "tolerance" and found.residual_norm <= 0.01
    assert {0, 1, 7} <= set(found.support)
    assert name != "aols" or len(found.support) == 3


@pytest.mark.parametrize("name", ENGINE_SOLVERS)
@pytest.mark.parametrize(("of_A", "of_y"), [(1, 1), (1e-21, 1e-8), (1e300, 1e290), (1e-300, 1e-99)])
def test_units_do_not_matter(name, of_A, of_y):
    A, y = abs(D) * of_A, abs(D[:, [0, 1, 7]]) @ [1, 2, 3] * of_y
    for total in (None, 6 * of_y / of_A):
        found = get_solver(name).solve(A, y, positive=True, sum_to=total)
        assert (sorted(found.support), found.status) == ([0, 1, 7], "tolerance")
        assert_allclose(found.coef[[0, 1, 7]], np.array([1, 2, 3]) * of_y / of_A)


def test_a_negated_target_gives_zeros():
    A = bells(100, 60, 0.05)
    found = get_solver("aols").solve(A, -A.sum(axis=1), positive=True)
    assert (found.support.size, found.status) == (0, "exhausted")
    assert found.residual_norm == pytest.approx(np.linalg.norm(A.sum(axis=1)))


@pytest.mark.parametrize("name", ENGINE_SOLVERS)
@pytest.mark.parametrize("unit", [1, 1e-9, 1e4, 1e-300, 1e300])
def test_a_zero_column_is_shade(name, unit):
    A = np.c_[SPECTRA, np.zeros(20)] * unit
    Y = np.c_[np.tile(A[:, :2] @ [[0.5], [0.2]], 9), np.zeros(20)]
    coef = get_solver(name).solve_many(A, Y, positive=True, sum_to=1).coef.toarray()
    alone = get_solver(name).solve(A, Y[:, 0], 3, positive=True, sum_to=1).coef
    assert_allclose([coef[:, 0], alone], [[0.5, 0.2, 0, 0, 0.3]] * 2, atol=1e-12)
    assert_array_equal(coef[:, 9], [0, 0, 0, 0, 1])


@pytest.mark.parametrize("options", [{"rtol": 1e9}, {"n_nonzero_coefs": 1}])
def test_a_sum_needs_one_column_at_least(options):
    y = SPECTRA @ [0.1, 0.1, 0.7, 0.1]
    found = get_solver("aols").solve(SPECTRA, y, positive=True, sum_to=1, **options)
    assert_array_equal(found.coef, [0, 0, 1, 0])
    assert found.residual_norm == pytest.approx(np.linalg.norm(y - SPECTRA[:, 2]))


@pytest.mark.parametrize("name", ["aols", "ols"])
@pytest.mark.parametrize("total", [None, 2.0])
def test_included_columns_keep_their_places_and_their_signs(name, total):
    options = {"positive": True, "sum_to": total, "include": [3, 4], "exclude": range(10, 30)}
    for y, found in on_both_routes(get_solver(name), D, gaussian((30, 10), 1), 4, **options):
        allowed = sorted({3, 4, *found.support})
        chosen = D[:, allowed]
        expected = nnls(chosen, y)[0] if total is None else simplex_fit(chosen, y, total)
        assert len(allowed) <= 4 and not found.coef[10:30].any()
        assert_allclose(found.coef[allowed], expected, atol=1e-7)


@pytest.mark.parametrize("form", [sparse.csc_array, aslinearoperator])
@pytest.mark.parametrize("total", [None, 2.0])
def test_sparse_matrices_and_operators(form, total):
    solver, Y, options = get_solver("aols"), gaussian((30, 3)), {"positive": True, "sum_to": total}
    expected = solver.solve_many(D, Y, 5, **options).coef.toarray()
    assert_allclose(solver.solve_many(form(D), Y, 5, **options).coef.toarray(), expected)


def test_aols_unmixes_the_usgs_library_better_than_the_full_fit(load):
    workloads = pytest.importorskip("asv_benches.workloads.structure")
    A = workloads.spectral_library(load("usgs_1995"))
    Y, shares = workloads.mixed_pixels(A, 500, seed=1)
    full, sparse_fit = (
        get_solver("aols").solve_many(A, Y, k, positive=True, sum_to=1).coef for k in (None, 3)
    )
    assert workloads.decibels(shares, sparse_fit) > workloads.decibels(shares, full) + 3


def test_samson_equals_the_best_of_all_faces(load):
    scene = load("samson")
    Y, E = scene["X"][::9].T / float(scene["scale"]), scene["endmembers"].astype(float)
    E = E if len(E) == len(Y) else E.T
    coef = get_solver("ols").solve_many(E, Y, positive=True, sum_to=1).coef.toarray()
    assert_allclose(coef.T, [simplex_fit(E, y) for y in Y.T], atol=1e-7)


@pytest.mark.parametrize("name", ["ols", "aols"])
@pytest.mark.parametrize(("n", "m", "width"), [(150, 3000, 0.02), (120, 600, 0.05)])
def test_overlapping_peaks_take_about_as_many_steps_as_omp(simd, name, n, m, width):
    A = np.exp(-(((np.linspace(0, 1, n)[:, None] - np.linspace(0, 1, m)) / width) ** 2))
    spikes = A[:, m // 7 :: m // 5].sum(axis=1) + 0.01 * np.random.default_rng(0).normal(size=n)
    for y in A.sum(axis=1), spikes:
        found, by_omp = (get_solver(s).solve(A, y, positive=True) for s in (name, "omp"))
        assert found.n_iter < 2 * by_omp.n_iter and found.coef.min() == 0
        least = nnls(A, y, maxiter=10**5)[1]
        assert found.residual_norm == pytest.approx(least, abs=1e-11 * np.linalg.norm(y))


@pytest.mark.parametrize("name", ["omp", "ols"])
@pytest.mark.parametrize("seed", [1, 9])
def test_a_batch_in_float32_reaches_the_optimum_on_similar_columns(name, seed):
    rng = R(seed)
    A = np.cumsum(rng.normal(size=(128, 200)), axis=0).astype("f4")
    y = (A[:, :5] @ (1 + rng.random(5)) + 0.02 * rng.normal(size=128)).astype("f4")
    batch = get_solver(name).solve_many(A, np.c_[y, y], positive=True)
    assert_allclose(batch.residual_norm, nnls(A.astype(float), y)[1], rtol=0.01)


def test_threads_that_share_a_long_basis_do_not_change_the_fit(simd):
    A = np.exp(-(((np.linspace(0, 1, 1210)[:, None] - np.linspace(0, 1, 250)) / 0.02) ** 2))
    y, fits = A.sum(axis=1), []
    for n_threads in 1, 2:
        with threadpool_limits(n_threads), routes.forced(routes.Direct):
            fits.append(get_solver("ols").solve(A, y, positive=True))
    assert len(fits[0].support) > 100
    assert np.linalg.norm(y - A @ fits[0].coef) < 1e-12 * np.linalg.norm(y)
    assert_array_equal(fits[0].coef, fits[1].coef)
