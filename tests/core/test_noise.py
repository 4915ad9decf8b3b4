"""With no bound and no tolerance, neither noise nor rounding is fitted."""

import pickle
from itertools import combinations
from math import comb, log

import ml_dtypes
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.linalg import convolution_matrix
from scipy.sparse.linalg import aslinearoperator

from sparsegreedy import Selection, Solver, get_solver
from sparsegreedy.datasets import make_sparse_problem

from ..engine.test_routes import assert_routes_agree
from ..reference import ENGINE_NAMES, random_matrix, rss

AOLS, OLS = get_solver("aols"), get_solver("ols")
DTYPES = ["f4", "f8", "c8", "c16"]


def noisy(shape, size, count, noise, dtype="f8"):
    """A, the targets, and the true coefficients."""
    A, X = random_matrix(shape, 0, dtype), random_matrix((shape[1], count), 1, dtype)
    X *= np.argsort(random_matrix(X.shape, 2), axis=0) < size
    return A, A @ X + noise * random_matrix((shape[0], count), 3, dtype), X


def ricker(n):
    t = np.arange(-20, 21) * 0.1 * np.pi
    return convolution_matrix((1 - 2 * t * t) * np.exp(-t * t), n, "same")


@pytest.mark.parametrize("name", [*ENGINE_NAMES, "shortlist"])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("shape", "size"), [((96, 300), 12), ((300, 60), 8), ((80, 80), 20)])
def test_the_error_is_near_that_of_a_solve_that_is_told_the_size(name, dtype, shape, size):
    (A, Y, X), solver = noisy(shape, size, 20, 0.1, dtype), get_solver(name)
    told, untold = (solver.solve_many(A, Y, bound) for bound in (size, None))
    assert np.linalg.norm(untold.coef - X) < 1.5 * np.linalg.norm(told.coef - X)
    assert {solution.status for solution in untold} == {"noise"} and not untold.is_sparse.any()
    assert_allclose(untold.residual_norm, np.linalg.norm(Y - A @ untold.coef, axis=0), rtol=1e-3)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(20, 50), (64, 256), (32, 3000), (200, 40), (50, 50)])
def test_pure_noise_gives_an_empty_support(dtype, shape):
    A, Y, _ = noisy(shape, 0, 200, 1, dtype)
    assert np.mean(np.diff(AOLS.solve_many(A, Y).coef.indptr) == 0) >= 0.9


def test_every_solver_stops(solver):
    A = random_matrix((40, 70))
    y = A[:, [3, 30, 66]] @ [2, -3, 2.5] + 0.05 * random_matrix(40, 1)
    for found in solver.solve(A, y), solver.solve_many(A, np.c_[y, y])[1]:
        assert_array_equal(np.flatnonzero(abs(found.coef) > 0.1), [3, 30, 66])
        # vamp estimates the noise itself, and its answer is dense.
        assert (found.status, len(found.support)) in [("noise", 3), ("converged", 70)]


@pytest.mark.parametrize("seed", range(5))
def test_the_size_is_that_of_the_least_extended_bic(seed):
    n, m = 30, 10
    A = random_matrix((n, m), seed)
    y = A[:, :4] @ [3, 1, 0.5, 0.3] + random_matrix(n, seed + 9)

    def ebic(support):
        k = len(support)
        penalty = k * log(n) + 2 * log(comb(m, min(k, m // 2)))
        return n * log(rss(A, y, support)) + penalty * n / (n - k - 1)

    best = min((s for k in range(m + 1) for s in combinations(range(m), k)), key=ebic)
    found = OLS.solve(A, y)
    assert sorted(found.support) == list(best)
    assert_allclose(found.coef[list(best)], np.linalg.lstsq(A[:, best], y, rcond=None)[0])


@pytest.mark.parametrize("name", ["aols", "omp"])
@pytest.mark.parametrize("shape", [(40, 90), (120, 30)])
def test_every_route(simd, name, shape):
    A, Y, _ = noisy(shape, 5, 8, 0.05)
    assert_routes_agree(get_solver(name), A, Y)


def test_other_forms_and_options():
    A, Y, _ = noisy((60, 120), 5, 4, 0.05)
    expected = AOLS.solve_many(A, Y).coef.toarray()
    for form in sparse.csc_array, aslinearoperator:
        assert_allclose(AOLS.solve(form(A), Y[:, 0]).coef, expected[:, 0])
    assert_allclose(get_solver("shortlist", n_candidates=20).solve(A, Y[:, 0]).coef, expected[:, 0])
    assert_allclose(AOLS.solve(A * 1e-120, Y[:, 0] * 1e100).coef, expected[:, 0] * 1e220)
    observed = random_matrix(Y.shape, 5) > -1
    for found, y, rows in zip(
        AOLS.solve_many(A, Y, observed=observed), Y.T, observed.T, strict=True
    ):
        assert_allclose(found.coef, AOLS.solve(A[rows], y[rows]).coef)
    assert pickle.loads(pickle.dumps(found)).status == "noise"


@pytest.mark.parametrize("name", ["aols", "sp", "mmp-df"])
def test_included_columns_stay(name):
    A = random_matrix((50, 90))
    y = 2 * A[:, 4] + 0.1 * random_matrix(50, 1)
    found = get_solver(name).solve(A, y, include=[7, 8], exclude=[0])
    assert (found.support.tolist(), found.status) == ([7, 8, 4], "noise")


@pytest.mark.parametrize("name", ENGINE_NAMES)
@pytest.mark.parametrize("shape", [(60, 120), (200, 48)])
def test_groups_and_shared_supports_are_cut_whole(name, shape):
    A, solver, noise = random_matrix(shape), get_solver(name), random_matrix((shape[0], 4), 2)
    Y, groups = A[:, 3:9] @ (2 + random_matrix((6, 4), 1)) + 0.1 * noise, np.arange(shape[1]) // 3
    for options in (
        {"column_groups": groups},
        {"shared_support": True},
        {"column_groups": groups, "shared_support": True},
    ):
        for found in solver.solve_many(A, Y, **options):
            assert (sorted(found.support), found.status) == (list(range(3, 9)), "noise")
        assert solver.solve_many(A, noise, **options).coef.nnz == 0


@pytest.mark.parametrize("name", ENGINE_NAMES)
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("ratio", [30, 1e4])
def test_targets_that_share_a_support_may_have_any_units(name, dtype, ratio):
    A, noise = random_matrix((60, 120), 0, dtype), 0.02 * random_matrix((60, 3), 1, dtype)
    Y = np.c_[A[:, :3].sum(axis=1), A[:, 10], A[:, 11]] + noise
    Y = np.c_[Y * [ratio, 1, 1 / ratio], np.zeros(60)].astype(dtype)
    batch, support = get_solver(name).solve_many(A, Y, shared_support=True), [0, 1, 2, 10, 11]
    assert (sorted(batch[0].support), batch[0].coef.dtype) == (support, dtype)
    expected, squares = np.linalg.lstsq(A[:, support], Y, rcond=None)[:2]
    assert (abs(batch.coef.toarray()[support] - expected) <= 1e-5 * abs(Y).max(axis=0)).all()
    assert_allclose(batch.residual_norm, np.sqrt(squares), rtol=1e-3)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_the_rounding_of_exact_targets_speaks_for_no_column_of_a_noisy_one(dtype, form):
    supports = []
    for seed in range(10):
        A = (random_matrix((120, 200), seed) + 1).astype(dtype)
        Y = A[:, :4] @ (2 + random_matrix((4, 5), seed + 20, dtype))
        Y[:, 1] += 0.05 * random_matrix(120, seed + 40)
        supports.append(sorted(AOLS.solve_many(form(A), Y, shared_support=True)[0].support))
    assert supports == [[0, 1, 2, 3]] * 10


@pytest.mark.parametrize("groups", [None, np.arange(40) // 2])
@pytest.mark.parametrize("options", [{}, {"rtol": 1e-9}])
def test_an_exact_fit_is_found_as_often_as_with_every_pick(groups, options):
    A, X = random_matrix((16, 40)), random_matrix((40, 300), 1)
    X *= np.repeat(np.argsort(random_matrix((20, 300), 2), axis=0) < 3, 2, axis=0)
    own, with_every_pick = (
        abs(s.solve_many(A, A @ X, column_groups=groups, **options).coef - X).max(axis=0) < 1e-8
        for s in (AOLS, get_solver("aols", prune="magnitude"))
    )
    assert 100 < with_every_pick.sum() <= own.sum() < 300


def test_a_hard_exact_problem_is_still_solved():
    A, y, x = make_sparse_problem(128, 256, 52, random_state=1)
    found = OLS.solve(A, y)
    assert found.n_iter > 52 and found.status == "tolerance"
    assert_allclose(found.coef, x, atol=1e-12)
    B, Y = A[:64], A[:64, :56] @ random_matrix((56, 32))
    assert sorted(AOLS.solve_many(B, Y, shared_support=True)[0].support) == list(range(56))


def test_any_other_rule_for_stopping_turns_it_off():
    A, y = random_matrix((20, 50)), random_matrix(20, 1)
    for options in {"rtol": 0}, {"atol": 1e-12}, {"n_nonzero_coefs": 20}, {"positive": True}:
        found = OLS.solve(A, y, **options)
        assert len(found.support) == 20 and found.residual_norm < 1e-12


def test_least_squares_on_a_tall_matrix_stays_whole_if_most_columns_matter():
    A = random_matrix((100, 8))
    y = A[:, :6].sum(axis=1) + 0.1 * random_matrix(100, 1)
    found = OLS.solve(A, y)
    assert found.status == "exhausted"
    assert_allclose(found.coef, np.linalg.lstsq(A, y, rcond=None)[0])


def test_a_plugin_that_ends_by_its_own_rule_or_has_its_own_coefficients_is_not_cut():
    class First(Solver):
        def __init__(self, count, has_coef):
            self.count, self.has_coef = count, has_coef

        def select(self, A, y, n_nonzero_coefs, tol):
            return Selection(range(self.count), coef=np.ones(self.count) if self.has_coef else None)

    A, y = random_matrix((20, 50)), random_matrix(20, 1)
    sizes = [len(First(*case).solve(A, y).support) for case in [(4, 0), (20, 1), (20, 0)]]
    assert sizes == [4, 20, 0]


def test_spikes_among_overlapping_columns_are_not_lost():
    A, x = ricker(200), np.zeros(200)
    x[[20, 50, 90, 130, 170]] = 1, -1, 0.6, 1.4, -0.8
    Y = (A @ x)[:, None] + 0.01 * random_matrix((200, 10))
    assert abs(AOLS.solve_many(A, Y).coef - x[:, None]).max() < 0.05


def wide_peaks(width, count, dtype="f8"):
    A = np.exp(-0.5 * ((np.arange(300)[:, None] - np.arange(300)) / width) ** 2)
    X = np.zeros((300, count))
    X[[40, 100, 160, 220, 270]] = 1 + np.random.default_rng(0).random((5, count))
    return A.astype(dtype), (A @ X + 0.02 * random_matrix((300, count), 1, dtype)).astype(dtype), X


@pytest.mark.parametrize("name", ENGINE_NAMES)
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("width", [10, 20])
def test_wide_peaks_get_no_coefficients_that_cancel(name, dtype, width):
    (A, Y, X), solver = wide_peaks(width, 20, dtype), get_solver(name)
    untold, told = solver.solve_many(A, Y), get_solver("ols").solve_many(A, Y, 5)
    assert np.linalg.norm(untold.coef - X) < 1.5 * np.linalg.norm(told.coef - X)
    assert {solution.status for solution in untold} == {"noise"}
    assert_allclose(untold.residual_norm, np.linalg.norm(Y - A @ untold.coef, axis=0), rtol=1e-3)


def test_a_second_search_keeps_to_the_options_on_every_route(simd):
    A, Y, _ = wide_peaks(10, 3)
    assert_routes_agree(AOLS, A, Y)
    A, Y, _ = wide_peaks(20, 3)
    rows, options = np.arange(300) % 7 > 0, {"include": [5], "exclude": range(95, 105)}
    masks = np.c_[rows, rows, ~rows]
    for found in AOLS.solve_many(A, Y, **options), AOLS.solve_many(A, Y, observed=masks, **options):
        assert found[0].support[0] == 5 and not found.coef[95:105].nnz
        assert abs(found[0].coef).max() < 10


@pytest.mark.parametrize("name", ["aols", "ols"])
@pytest.mark.parametrize("dtype", [np.float32, np.float16, ml_dtypes.bfloat16, np.complex64])
@pytest.mark.parametrize("bound", [None, 10])
def test_the_rounding_of_a_narrow_target_is_not_fitted(name, dtype, bound):
    A, x = ricker(200), np.zeros(200)
    x[[20, 77, 140, 180]] = 1, -2, 1.5, 0.7
    y, solver = (A @ x).astype(dtype), get_solver(name)
    for found in solver.solve(A, y, bound), solver.solve_many(A, y[:, None], bound)[0]:
        assert (sorted(found.support), found.status) == ([20, 77, 140, 180], "tolerance")
        assert_allclose(found.coef, x, atol=2 * float(ml_dtypes.finfo(dtype).eps))


def test_nor_is_that_of_a_narrow_dictionary():
    A, y, x = make_sparse_problem(60, 120, 6, random_state=0)
    assert_array_equal(np.sort(AOLS.solve(A.astype("f4"), y).support), np.flatnonzero(x))


@pytest.mark.parametrize("name", [*ENGINE_NAMES, "shortlist"])
@pytest.mark.parametrize(("n", "rank", "m"), [(96, 24, 4200), (40, 5, 500), (150, 64, 600)])
@pytest.mark.parametrize("dtype", ["f4", "c8"])
def test_no_column_is_taken_for_its_rounding_errors(name, n, rank, m, dtype):
    A = random_matrix((n, rank), 0, dtype) @ random_matrix((rank, m), 1, dtype)
    Y = random_matrix((n, 12), 2, dtype)
    batch = get_solver(name).solve_many(A, Y, rank + 8)
    assert np.diff(batch.coef.indptr).max() <= rank and abs(batch.coef).max() < 100
    true = np.linalg.norm(Y - A.astype(complex) @ batch.coef, axis=0)
    assert_allclose(batch.residual_norm, true, rtol=1e-4)


@pytest.mark.parametrize("name", ["aols", "gomp"])
@pytest.mark.parametrize(
    "options", [{"atol": 0.03 * 200**0.5}, {"n_nonzero_coefs": 4}, {}], ids=["atol", "k", "neither"]
)
def test_near_copies_do_not_give_coefficients_that_cancel(name, options):
    A, rng = ricker(200), np.random.default_rng(0)
    X = (np.argsort(rng.random((200, 300)), axis=0) < 4) * rng.uniform(0.3, 1.5, (200, 300))
    Y = A @ (X * rng.choice([-1, 1], X.shape)) + 0.03 * rng.normal(size=X.shape)
    assert abs(get_solver(name).solve_many(A, Y, **options).coef).max() < 4


@pytest.mark.parametrize("shape", [(2, 1), (10, 8), (40, 30), (100, 90)])
@pytest.mark.parametrize("options", [{}, {"shared_support": True}])
def test_a_few_spare_rows_show_that_a_dense_solution_is_no_noise(shape, options):
    A, Y, _ = noisy(shape, shape[1], 3, 0.001)
    found = AOLS.solve_many(A, Y + A.sum(axis=1)[:, None] * 5, **options)
    expected = np.linalg.lstsq(A, Y, rcond=None)[0] + 5
    assert_allclose(found.coef.toarray(), expected)


@pytest.mark.parametrize("name", ["aols", "omp", "sp"])
@pytest.mark.parametrize(
    ("dtype", "noise"), [("f8", 1e-9), ("f8", 1e-11), ("f4", 1e-3), ("f4", 3e-5), ("f2", 0.01)]
)
def test_faint_noise_is_not_fitted_down_to_the_tolerance(name, dtype, noise):
    A = random_matrix((60, 120)).astype("f8" if dtype == "f8" else "f4")
    Y = (
        A[:, :5] @ (2 + random_matrix((5, 20), 1) / 3) + noise * random_matrix((60, 20), 2)
    ).astype(dtype)
    batch = get_solver(name).solve_many(A, Y)
    assert np.median(np.diff(batch.coef.indptr)) == 5 and batch.coef.nnz < 150
    assert {solution.status for solution in batch} == {"noise"}


@pytest.mark.parametrize("bound", [5, None])
def test_decay_curves_get_no_larger_coefficients_than_from_ols(bound):
    A, rng = (
        np.exp(-np.outer(np.linspace(0, 1, 128), np.geomspace(0.1, 100, 100))),
        np.random.default_rng(0),
    )
    X = (np.argsort(rng.random((100, 200)), axis=0) < 5) * rng.uniform(1, 2, (100, 200))
    Y = A @ X + 0.02 * rng.normal(size=(128, 200))
    counts = [
        (abs(s.solve_many(A, Y, bound).coef).max(axis=0).toarray() > 1000).sum()
        for s in (AOLS, OLS)
    ]
    assert counts[0] <= counts[1] + 2


def test_decay_curves_get_modest_coefficients_without_a_bound():
    A = np.exp(-np.outer(np.linspace(0, 1, 128), np.geomspace(0.1, 100, 100)))
    X = (np.argsort(random_matrix((100, 500)), axis=0) < 5) * 1.5
    assert abs(AOLS.solve_many(A, A @ X + 0.02 * random_matrix((128, 500), 1)).coef).max() < 100


def test_a_polynomial_keeps_the_huge_coefficients_that_it_needs(load):
    data = load("filip")
    found = OLS.solve(np.c_[np.ones(82), data["X"]], data["target"])
    assert len(found.support) >= 8 and found.residual_norm < 0.04


@pytest.mark.parametrize("name", ENGINE_NAMES)
@pytest.mark.parametrize(("n", "noise"), [(30, 0.05), (50, 0.05), (100, 0.3)])
def test_a_signal_that_only_huge_coefficients_can_fit_is_not_taken_for_noise(name, n, noise):
    t = np.linspace(0, 1, n)
    A, Y = np.vander(t, 15), np.sin(8 * np.pi * t)[:, None] + noise * random_matrix((n, 10))
    least = np.sqrt(np.linalg.lstsq(A, Y, rcond=0)[1])
    for options in {}, {"shared_support": True}, {"column_groups": np.arange(15) // 2}:
        assert (get_solver(name).solve_many(A, Y, **options).residual_norm < 1.5 * least).all()


def test_longley_keeps_its_intercept(load):
    data = load("longley")
    A, y = np.c_[np.ones(16), data["X"]], data["target"]
    found = AOLS.solve(A, y)
    assert 0 in found.support and found.residual_norm**2 < 2 * rss(A, y, range(7))


@pytest.mark.parametrize("name", ENGINE_NAMES)
@pytest.mark.parametrize("dtype", ["f8", "c16"])
def test_groups_and_shared_supports_of_wide_peaks_get_no_huge_coefficients(name, dtype):
    (A, Y, X), solver = wide_peaks(20, 10, dtype), get_solver(name)
    batches = [solver.solve_many(A, Y, column_groups=np.arange(300) // 2)]
    batches.append(solver.solve_many(A, np.c_[Y[:, 0], A @ X[:, 1]], shared_support=True))
    for batch in batches:
        assert abs(batch.coef).max() < 200 and batch.residual_norm.max() < 0.6
