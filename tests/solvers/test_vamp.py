"""`vamp` recovers what greedy and convex solvers cannot, and is honest where it fails."""

import gc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, sparse, stats
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.datasets import load_sample_image
from sklearn.linear_model import lars_path

from sparsegreedy import Selection, Solver, get_solver
from sparsegreedy.datasets import make_hybrid_dictionary, make_sparse_problem
from sparsegreedy.solvers import _vamp
from sparsegreedy.solvers._shared.propagation import factorise
from sparsegreedy.solvers._vamp import VAMP, systems
from sparsegreedy.solvers._vamp.mixture import Mixture
from sparsegreedy.testing import check_solver

from ..reference import random_matrix, unit

G = random_matrix((128, 256))
DECAYING = np.random.default_rng(1).permutation(random_matrix(256, 2) / np.arange(1, 257))


def signal(kind, size, n_columns=256, seed=0):
    rng = np.random.default_rng(seed)
    values = {
        "normal": rng.normal(size=size),
        "sign": 7 * rng.choice([-1, 1], size),
        "equal": np.full(size, -0.2),
        "uniform": rng.random(size),
    }[kind]
    return rng.permutation(np.r_[values, np.zeros(n_columns - size)])


def error(solution, x):
    return np.linalg.norm(solution.coef - x) / np.linalg.norm(x)


def least_squares(A, y, support):
    coef = np.zeros(A.shape[1])
    coef[support] = np.linalg.lstsq(A[:, support], y, rcond=None)[0]
    return coef


def gain_over_lasso(A, x):
    """In dB, over the best point of the lasso's path."""
    path = lars_path(A, A @ x, method="lasso", max_iter=len(A))[2]
    lasso = np.linalg.norm(path - x[:, None], axis=0).min() / np.linalg.norm(x)
    return 20 * np.log10(lasso / error(VAMP().solve(A, A @ x), x))


def subsampled_dct(n_rows, n_columns):
    rows = np.random.default_rng(0).choice(n_columns, n_rows, replace=False)
    return LinearOperator(
        (n_rows, n_columns),
        lambda x: fft.dct(x, norm="ortho")[rows],
        lambda y: fft.idct(np.bincount(rows, y, n_columns), norm="ortho"),
        dtype=float,
    )


@pytest.fixture
def never_formed(monkeypatch):
    monkeypatch.setattr(_vamp, "_SMALL_ENTRIES", 0)


def test_the_prior_gives_the_moments_of_bayes_rule():
    weights, means, variances = [0.6, 0.3, 0.1], [0, 1, -2], [0, 0.2, 3]
    view, scales, blur = np.array([-4, 0.1, 0.7, 2]), np.array([1, 2, 0.5, 1]), 0.3
    grid = np.linspace(-15, 15, 3001)
    masses = sum(
        weights[i] * stats.norm.pdf(grid, means[i], variances[i] ** 0.5) * 0.01 for i in (1, 2)
    )
    masses[1500] += weights[0]
    values = scales[:, None] * grid
    posterior = masses * stats.norm.pdf(view[:, None], values, blur**0.5)
    expected = np.average(values, 1, posterior)
    mean, variance, _ = Mixture(weights, means, variances, scales).denoise(view, blur)
    assert_allclose(mean, expected, atol=1e-9)
    assert variance == pytest.approx(np.mean(np.average(values**2, 1, posterior) - expected**2))


def test_the_step_from_products_agrees_with_the_exact_one():
    A, y = unit(G), random_matrix(128, 1) / 128**0.5
    operator, guess = aslinearoperator(A), np.zeros(256)
    exact = systems.MatrixSystem(factorise(A), y, 1e-3, False).view(guess, 0)
    system = systems.OperatorSystem(operator, systems.analyse(operator, operator), y, 1e-3, False)
    view, blur = system.view(guess, 0)
    assert np.linalg.norm(view - exact[0]) < 0.1 * np.linalg.norm(exact[0])
    assert blur == pytest.approx(exact[1], rel=0.2)


@pytest.mark.parametrize(
    ("kind", "size"), [("sign", 46), ("equal", 84), ("uniform", 80), ("normal", 64)]
)
def test_it_recovers_where_aols_fails(kind, size):
    X = np.array([signal(kind, size, seed=seed) for seed in range(5)]).T
    for found, x in zip(VAMP().solve_many(G, G @ X, n_jobs=1), X.T, strict=True):
        assert (found.status, len(found.support)) == ("tolerance", size)
        assert error(found, x) < 1e-12
    greedy = get_solver("aols").solve_many(G, G @ X)
    assert sum(len(found.support) == size for found in greedy) <= 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "size"), [("sign", 220), ("equal", 420), ("uniform", 360), ("normal", 290)]
)
def test_the_limits_of_the_manual(kind, size):
    A = random_matrix((512, 1024))
    X = np.array([signal(kind, size, 1024, seed) for seed in range(20)]).T
    errors = abs(VAMP().solve_many(A, A @ X, n_jobs=1).coef - X).max(axis=0)
    assert np.count_nonzero(errors < 1e-9) >= 18


def test_shaking_recovers_what_settling_misses():
    X = np.array([signal("sign", 60, seed=seed) for seed in range(4)]).T
    n_iter = [s.n_iter for s in VAMP().solve_many(G, G @ X, n_jobs=1) if len(s.support) == 60]
    assert max(n_iter) > 200


@pytest.mark.parametrize("bound", [None, 90, 100, 10**30])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_an_exact_fit_has_only_its_own_columns(bound, dtype):
    x = signal("equal", 90)
    solution = VAMP().solve(G.astype(dtype), (G @ x).astype(dtype), bound)
    assert (solution.status, solution.coef.dtype) == ("tolerance", dtype)
    assert_array_equal(np.sort(solution.support), np.flatnonzero(x))


@pytest.mark.parametrize("x", [DECAYING, signal("uniform", 80)])
def test_units_and_the_order_of_the_columns_do_not_matter(x):
    rng = np.random.default_rng(0)
    order, scales = rng.permutation(256), 10 ** rng.uniform(-8, 8, 256)
    moved = VAMP().solve(G[:, order] * scales, G @ x * -1e-30).coef
    assert_allclose(moved * scales * -1e30, VAMP().solve(G, G @ x).coef[order], atol=1e-9)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_nearly_sparse_signal_gets_a_dense_answer(dtype):
    A, y = G.astype(dtype), (G @ DECAYING).astype(dtype)
    solution = VAMP().solve(A, y)
    assert (solution.status, len(solution.support)) == ("converged", 256)
    assert solution.support[0] == abs(DECAYING).argmax()
    assert solution.residual_norm == pytest.approx(np.linalg.norm(y - A @ solution.coef), abs=1e-5)
    assert error(solution, DECAYING) < 0.8 * error(get_solver("aols").solve(A, y), DECAYING)


def test_a_bound_gives_least_squares_on_the_clearest_columns():
    y = G @ DECAYING
    solution = VAMP().solve(G, y, 50)
    assert solution.status == "n_nonzero_coefs"
    assert set(solution.support) == set(VAMP().solve(G, y).support[:50])
    assert_allclose(solution.coef, least_squares(G, y, solution.support), atol=1e-12)


def test_a_dense_answer_honours_include_and_exclude():
    solution = VAMP().solve(G, G @ DECAYING, include=[9], exclude=[4])
    assert (solution.support[0], solution.coef[4]) == (9, 0)
    assert error(solution, DECAYING) < 0.2


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_it_beats_the_best_lasso_on_a_photograph():
    photo, A = load_sample_image("china.jpg").mean(axis=2), unit(random_matrix((96, 256)))
    blocks = [photo[40 * i : 40 * i + 16, 200:216] for i in range(10)]
    gains = [gain_over_lasso(A, fft.dctn(block, norm="ortho").ravel()) for block in blocks]
    assert np.mean(gains) > 0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_it_beats_the_best_lasso_on_an_ecg(load):
    windows, A = load("ecg")["signal"].reshape(16, 1024), unit(random_matrix((384, 1024)))
    assert np.mean([gain_over_lasso(A, fft.dct(1.0 * w, norm="ortho")) for w in windows]) > 1


@pytest.mark.parametrize(
    "A",
    [G, G.T, G[:, :128], np.linalg.qr(G.T)[0].T],
    ids=["wide", "tall", "square", "orthonormal rows"],
)
def test_the_noise_is_learned(A):
    x = signal("normal", 15, A.shape[1])
    y = A @ x + 0.02 * np.std(A @ x) * random_matrix(len(A), 1)
    oracle = np.linalg.norm(least_squares(A, y, np.flatnonzero(x)) - x) / np.linalg.norm(x)
    solution = VAMP().solve(A, y)
    assert solution.status == "converged"
    assert error(solution, x) < 1.7 * oracle


def test_a_tolerance_that_a_sparse_fit_meets_gives_that_fit():
    x, noise = signal("sign", 44), random_matrix(128, 1)
    solution = VAMP().solve(G, G @ x + noise, atol=np.linalg.norm(noise))
    assert solution.status == "tolerance"
    assert set(solution.support) == set(np.flatnonzero(x))


def test_a_square_system_without_noise_is_solved():
    x = random_matrix(128, 1)
    assert error(VAMP().solve(G[:, :128], G[:, :128] @ x, rtol=2e-13), x) < 1e-10


def awkward_matrices():
    left, _, rows = np.linalg.svd(G, full_matrices=False)
    return {
        "hybrid": make_hybrid_dictionary(128, 256, 10, random_state=0),
        "0/1": 1.0 * (G > 0),
        "mean 1": G + 1,
        "condition 1e4": left * np.geomspace(1, 1e-4, 128) @ rows,
        "repeated rows": np.r_[G, G],
    }


@pytest.mark.parametrize("name", awkward_matrices())
def test_awkward_matrices_are_recovered(name):
    A, x = awkward_matrices()[name], signal("uniform", 70)
    assert error(VAMP().solve(A, A @ x), x) < 1e-8


@pytest.mark.usefixtures("never_formed")
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize(
    "A",
    [np.cumsum(G, axis=1), G[:, :40] @ G[:40], G[:, :5] @ G[:5], np.triu(np.ones((128, 256)))],
    ids=["random walks", "rank 40", "rank 5", "steps"],
)
def test_an_unsuitable_matrix_ends_finite_and_honest(A, form):
    y = A @ signal("sign", 70)
    solution = VAMP(max_iter=60).solve(form(A), y)
    residual_norm = np.linalg.norm(y - A @ solution.coef)
    assert residual_norm < np.linalg.norm(y)
    assert solution.residual_norm == pytest.approx(residual_norm, abs=1e-9)
    # An exact fit proves something only where the distinct columns are independent.
    is_determined = np.linalg.matrix_rank(A) == np.unique(A, axis=1).shape[1]
    is_exact = residual_norm < 2.3e-13 * np.linalg.norm(y)
    assert (solution.status == "tolerance") == (is_exact and is_determined)


@pytest.mark.parametrize("options", [{}, {"rtol": 1e-4}, {"n_nonzero_coefs": 12}])
@pytest.mark.parametrize("shape", [(12, 64, 8), (15, 200, 11), (20, 400, 16)])
def test_a_fit_that_any_target_would_get_is_not_called_tolerance(shape, options):
    A, y, x = make_sparse_problem(*shape, random_state=0)
    solution = VAMP().solve(A, y, **options)
    assert error(solution, x) > 0.1 and solution.status != "tolerance"
    assert VAMP().solve_many(A, y[:, None], **options)[0].status == solution.status


def test_a_small_problem_that_is_solved_says_so():
    for shape in (12, 64, 2), (12, 12, 12), (30, 8, 8):
        A, y, x = make_sparse_problem(*shape, random_state=0)
        solution = VAMP().solve(A, y, rtol=2e-13 if shape[0] == shape[2] else None)
        assert error(solution, x) < 1e-8 and solution.status == "tolerance"


@pytest.mark.usefixtures("never_formed")
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("huge", [[1e6], [-1e9], [1e9, 0, -3e5, 1e5]])
def test_huge_coefficients_do_not_hide_the_rest(form, huge):
    rows, t = np.random.default_rng(0).choice(1024, 200, replace=False), np.arange(1024)
    A = fft.idct(np.eye(1024), axis=0, norm="ortho")[rows]
    x = fft.dct(np.sin(0.21 * t) + 0.5 * np.sin(1.3 * t), norm="ortho")
    shifted = x + 32 * np.pad(huge, (0, 1024 - len(huge)))
    plain, found = (np.linalg.norm(VAMP().solve(form(A), A @ v).coef - v) for v in (x, shifted))
    assert found < 1.3 * plain


@pytest.mark.parametrize("max_iter", [1, 2, 7])
def test_max_iter_ends_it(max_iter):
    solution = VAMP(max_iter=max_iter).solve(G, G @ DECAYING)
    assert (solution.status, solution.n_iter) == ("max_iter", max_iter)


def test_what_it_cannot_take_is_refused_by_name():
    with pytest.raises(TypeError, match="VAMP cannot take complex data"):
        VAMP().solve(G, 1j * G[:, 0])
    with pytest.raises(ValueError, match="max_iter must be at least 1"):
        VAMP(max_iter=0)


def test_a_batch_factorises_once_and_keeps_nothing(monkeypatch):
    calls = []
    monkeypatch.setattr(systems, "factorise", lambda A: calls.append(1) or factorise(A))
    Y = G @ np.array([np.roll(DECAYING, shift) for shift in range(4)]).T
    batch = VAMP().solve_many(G, Y, n_jobs=1)
    gc.collect()
    assert (len(calls), systems._analyses) == (1, {})
    assert_array_equal(batch.coef.toarray(), VAMP().solve_many(G, Y, n_jobs=2).coef.toarray())


@pytest.mark.usefixtures("never_formed")
@pytest.mark.parametrize(
    ("A", "form"),
    [(G * (abs(G) > 1.2), sparse.csr_array), (G + 1, aslinearoperator), (G.T, aslinearoperator)],
    ids=["sparse", "mean 1", "tall"],
)
def test_products_alone_are_enough(A, form):
    x = signal("uniform", 70, A.shape[1])
    assert error(VAMP().solve(form(A), A @ x), x) < 1e-12
    y = A @ x + 0.01 * random_matrix(len(A), 1)
    assert error(VAMP().solve(form(A), y), x) < 2 * error(VAMP().solve(A, y), x)


def test_a_large_support_of_an_operator_is_fitted_without_its_columns():
    A, x = subsampled_dct(4096, 8192), signal("sign", 1600, 8192)
    solution = VAMP().solve(A, A @ x, column_norms=0.5**0.5)
    assert (solution.status, len(solution.support)) == ("tolerance", 1600)
    assert error(solution, x) < 1e-12
    bounded = VAMP().solve(A, A @ x, 1500, column_norms=0.5**0.5)
    assert (bounded.status, len(bounded.support)) == ("n_nonzero_coefs", 1500)
    assert_allclose(A.rmatvec(A @ (x - bounded.coef))[bounded.support], 0, atol=1e-10)


def test_a_matrix_too_sparse_for_message_passing_is_left_to_aols():
    rng, x = np.random.default_rng(0), signal("normal", 30, 1500)
    rows, columns = rng.integers(500, size=4500), np.repeat(np.arange(1500), 3)
    A = sparse.csr_array((rng.normal(size=4500), (rows, columns)), shape=(500, 1500))
    assert VAMP(max_iter=20).solve(A, A @ x).status == "tolerance"


def test_equal_nonzeros_are_found_where_their_mean_is_not_measured():
    A, x = random_matrix((512, 1024)), signal("equal", 280, 1024)
    A = unit(A) - unit(A).mean(axis=1, keepdims=True)
    assert error(VAMP().solve(A, A @ x), x) < 1e-12


def test_the_order_is_used_only_where_it_tells_and_is_allowed():
    x, blind = random_matrix(256, 2) / np.arange(1, 257), VAMP(use_order=False)
    assert error(VAMP().solve(G, G @ x), x) < 0.9 * error(blind.solve(G, G @ x), x)
    assert_array_equal(VAMP().solve(G, G @ DECAYING).coef, blind.solve(G, G @ DECAYING).coef)
    order = np.random.default_rng(0).permutation(256)
    moved = blind.solve(G[:, order], G @ x).coef
    assert_allclose(moved, blind.solve(G, G @ x).coef[order], atol=1e-9)
    scaled = VAMP().solve(G * np.logspace(-5, 5, 256), G @ x).coef * np.logspace(-5, 5, 256)
    assert_allclose(scaled, VAMP().solve(G, G @ x).coef, atol=1e-9)


class Shrinking(Solver):
    def select(self, A, y, n_nonzero_coefs, tol):
        fit = get_solver("ols").solve(A, y, n_nonzero_coefs, rtol=0.0, atol=tol)
        coef = None if fit.status == "tolerance" else 0.9 * fit.coef[fit.support]
        return Selection(fit.support, coef=coef)


@pytest.mark.parametrize("solver", [VAMP(), Shrinking()])
def test_check_solver_allows_coefficients_that_are_not_least_squares(solver):
    check_solver(solver)
