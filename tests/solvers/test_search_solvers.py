"""The baselines are fair rivals, and `swap` and `reweighted` go beyond forward selection."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog
from sklearn.linear_model import Lasso

from sparsegreedy import get_solver
from sparsegreedy.datasets import make_sparse_problem

from .. import reference
from ..reference import random_matrix, unit


@pytest.mark.parametrize("name", ["lasso", "bp", "stomp", "cosamp", "sp"])
@pytest.mark.parametrize("bound", [24, None])
def test_baselines_recover_well_inside_their_limits(name, bound):
    for seed in range(3):
        A, y, coef = make_sparse_problem(100, 200, 24, random_state=seed)
        assert_allclose(get_solver(name).solve(A, y, bound).coef, coef, atol=1e-10)


@pytest.mark.parametrize("alpha", [0.002, 0.02, 5])
def test_lasso_keeps_the_support_of_coordinate_descent(alpha):
    A, y, _ = make_sparse_problem(40, 80, 8, noise=0.5, random_state=0)
    expected = Lasso(alpha, fit_intercept=False, tol=1e-12, max_iter=10**5).fit(A, y).coef_
    assert set(get_solver("lasso", alpha=alpha).solve(A, y).support) == set(
        np.flatnonzero(expected)
    )


def test_bp_has_the_least_l1_norm():
    A, y = unit(random_matrix((15, 40))), random_matrix(15, 1)
    least = linprog(np.ones(80), A_eq=np.c_[A, -A], b_eq=y, method="highs-ds").fun
    assert abs(get_solver("bp").solve(A, y, rtol=1e-13).coef).sum() == pytest.approx(least)


def test_a_stage_of_stomp_takes_all_above_the_threshold():
    A, y, _ = make_sparse_problem(100, 200, 20, random_state=0)
    solution = get_solver("stomp", threshold=2, max_iter=1).solve(A, y)
    assert set(solution.support) == set(np.flatnonzero(abs(y @ A) > 2 * np.linalg.norm(y) / 10))
    assert (solution.n_iter, solution.status) == (1, "max_iter")


def correlated(seed, shape=(40, 20)):
    X = random_matrix(shape, seed).cumsum(axis=1)
    return X, X @ random_matrix(shape[1], seed + 100) + random_matrix(shape[0], seed + 200)


def test_swap_equals_exhaustive_search():
    found = [
        set(get_solver("swap").solve(*correlated(seed), 5).support)
        == reference.best_subset(*correlated(seed), 5)
        for seed in range(40)
    ]
    assert np.mean(found) >= 0.9


@pytest.mark.parametrize("seed", range(8))
def test_no_exchange_improves_on_swap_and_it_is_never_worse_than_ols(seed):
    (X, y), options = correlated(seed), {"include": [3], "exclude": [10, 11]}
    solution = get_solver("swap", n_restarts=0).solve(X, y, 5, **options)
    support = list(solution.support)
    assert support[0] == 3 and not {10, 11} & set(support)
    for i in range(1, 5):
        for j in set(range(20)) - {*support, 10, 11}:
            exchanged = [*support[:i], j, *support[i + 1 :]]
            assert reference.rss(X, y, exchanged) >= solution.residual_norm**2 * (1 - 1e-9)
    for stop in {"n_nonzero_coefs": 5}, {"rtol": 0.2}:
        swap, ols = (get_solver(name).solve(X, y, **stop, **options) for name in ("swap", "ols"))
        assert swap.residual_norm <= ols.residual_norm * (1 + 1e-14)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_swap_ends_at_a_local_optimum_among_more_columns_than_its_pool(dtype):
    X = unit(random_matrix((150, 4000)).cumsum(axis=1) + 20 * random_matrix((150, 4000), 1))
    y = X[:, ::500].sum(axis=1) + 0.1 * random_matrix(150, 2)
    solution = get_solver("swap", n_restarts=2).solve(X.astype(dtype), y.astype(dtype), 8)
    assert solution.residual_norm < get_solver("ols").solve(X, y, 8).residual_norm
    for i in range(8):
        kept = np.delete(solution.support, i)
        refilled = get_solver("ols").solve(X, y, 8, include=kept)
        assert refilled.residual_norm >= solution.residual_norm * (1 - 1e-5)


def test_swap_copes_with_nearly_dependent_columns_and_nearly_exact_fits():
    X = np.vander(np.linspace(1, 3, 50), 12)
    for y in np.sin(3 * X[:, -2]), X[:, [2, 9]].sum(axis=1) + 1e-7 * random_matrix(50):
        swap, best = (get_solver(name).solve(X, y, 4) for name in ("swap", "bnb"))
        assert swap.residual_norm <= 1.05 * best.residual_norm


def test_swap_on_real_data(load):
    hitters = load("hitters")
    support = get_solver("swap").solve(*reference.centred(hitters), 7).support
    best = {"Hits", "Walks", "CAtBat", "CHits", "CHmRun", "DivisionW", "PutOuts"}
    assert set(hitters["feature_names"][support]) == best
    for seed in range(5):
        solution = get_solver("swap", random_state=seed).solve(
            *reference.centred(load("gasoline")), 6
        )
        assert solution.residual_norm**2 <= 0.7 * 2.0045424


@pytest.mark.parametrize(("bound", "shift"), [(275, 0), (None, 0), (275, 1)])
def test_reweighted_recovers_where_aols_fails(bound, shift):
    for seed in range(2):
        A, y, coef = make_sparse_problem(512, 1024, 275, shift=shift, random_state=seed)
        assert not np.allclose(get_solver("aols").solve(A, y, 275).coef, coef)
        assert_allclose(get_solver("reweighted").solve(A, y, bound).coef, coef, atol=1e-9)


@pytest.mark.parametrize("bound", [275, None])
def test_reweighted_handles_noise_through_the_tolerance(bound):
    A, y, coef = make_sparse_problem(512, 1024, 275, noise=0.05, random_state=0)
    solution = get_solver("reweighted").solve(A, y, bound, atol=0.05)
    assert solution.status == "tolerance"
    assert np.linalg.norm(solution.coef - coef) < 0.02 * np.linalg.norm(coef)


def test_reweighted_is_aols_where_that_succeeds_and_never_worse():
    for size in (20, 90):
        A, y, _ = make_sparse_problem(100, 200, size, random_state=0)
        ours, aols = (get_solver(name).solve(A, y, size) for name in ("reweighted", "aols"))
        assert ours.residual_norm <= aols.residual_norm + 1e-13
        if size == 20:
            assert_array_equal(ours.support, aols.support)
            assert ours.n_iter == aols.n_iter


def test_swap_may_go_without_a_seed():
    A, y = random_matrix((30, 60)), random_matrix(30, 1)
    found = get_solver("swap", random_state=None).solve(A, y, 6)
    assert found.residual_norm <= get_solver("ols").solve(A, y, 6).residual_norm
