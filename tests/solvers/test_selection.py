"""The greedy solvers choose what their definitions, their peers and published tables do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import orthogonal_mp

from sparsegreedy import get_solver
from sparsegreedy.datasets import make_sparse_problem

from .. import reference
from ..engine.definitions import select_for_pruning
from ..reference import random_matrix, unit


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("rule", ["ols", "omp"])
def test_forward_selection_equals_brute_force(simd, rule, order, dtype):
    A = np.asarray(random_matrix((25, 70), 1, dtype) + 1, order=order)
    y = random_matrix(25, 2, dtype)
    solution = get_solver(rule).solve(A, y, 9)
    wide = np.result_type(dtype, float)
    expected = reference.forward(A.astype(wide), y.astype(wide), 9, rule)
    assert_array_equal(solution.support, expected)
    coef = np.linalg.lstsq(A[:, expected], y, rcond=None)[0]
    assert_allclose(solution.coef[expected], coef, atol=200 * np.finfo(dtype).eps)
    assert (solution.coef.dtype, solution.n_iter, solution.status) == (dtype, 9, "n_nonzero_coefs")


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(("name", "rule"), [("aols", "ols"), ("mols", "ols"), ("gomp", "omp")])
def test_rounds_and_pruning_equal_brute_force(name, rule, dtype):
    A, y = (random_matrix((30, 45), 3, dtype) + 0.7) * np.logspace(-1, 1, 45), random_matrix(30, 4)
    grown = reference.forward(A, y, 15, rule, n_select=3)
    sizes = abs(np.linalg.lstsq(unit(A)[:, grown], y, rcond=None)[0])
    expected = {
        None: grown[:5],
        "magnitude": [grown[i] for i in np.sort(np.argsort(-sizes)[:5])],
        "backward": reference.backward(A, y, select_for_pruning(A, y, 5, rule == "ols"), 5),
    }
    for prune, support in expected.items():
        assert_array_equal(get_solver(name, prune=prune).solve(A, y, 5).support, support)


def test_included_columns_come_first_and_excluded_never():
    A, y = random_matrix((20, 30), 5), random_matrix(20, 6)
    banned = reference.forward(A, y, 4, start=[9, 2])[2:]
    allowed = np.delete(np.arange(30), banned)
    expected = reference.forward(A[:, allowed], y, 6, start=np.searchsorted(allowed, [9, 2]))
    for solver in (get_solver("ols"), get_solver("mols", n_select=1)):
        solution = solver.solve(A, y, 6, include=[9, 2], exclude=banned)
        assert_array_equal(solution.support, allowed[expected])


def test_omp_equals_scikit_learn():
    A, y = unit(random_matrix((150, 600))), random_matrix(150, 1)
    expected = orthogonal_mp(A, y, n_nonzero_coefs=60)
    assert_allclose(get_solver("omp").solve(A, y, 60).coef, expected, atol=1e-11)


@pytest.mark.parametrize("n_select", [1, 3, 5])
@pytest.mark.parametrize("prune", ["backward", "magnitude", None])
@pytest.mark.parametrize(("shift", "noise"), [(0, 0), (0, 0.5), (10, 0), (10, 0.01)])
def test_aols_equals_mols(n_select, prune, shift, noise):
    A, y, _ = make_sparse_problem(200, 400, 30, shift=shift, noise=noise, random_state=n_select)
    fast, classical = (
        get_solver(name, n_select=n_select, prune=prune).solve(A, y, 30)
        for name in ("aols", "mols")
    )
    assert_array_equal(fast.support, classical.support)
    assert_allclose(fast.coef, classical.coef, atol=1e-9)
    assert (fast.n_iter, fast.status) == (classical.n_iter, classical.status)


@pytest.mark.parametrize("name", ["aols", "gomp", "mols"])
def test_a_single_column_is_the_best_one(name):
    A, Y = unit(random_matrix((8, 30)) + 0.5), random_matrix((8, 300), 1)
    indices = get_solver(name).solve_many(A, Y, 1).to_padded()[0]
    assert_array_equal(indices[:, 0], abs(A.T @ Y).argmax(axis=0))


def test_hitters_order_is_that_of_r(load):
    data = load("hitters")
    assert_array_equal(
        get_solver("ols").solve(*reference.centred(data), rtol=0).support, data["forward_order"]
    )


def test_gasoline(load):
    X, y = reference.centred(load("gasoline"))
    forward = get_solver("ols").solve(X, y, 6)
    assert_array_equal(forward.support, [154, 148, 38, 396, 35, 153])
    assert forward.residual_norm**2 == pytest.approx(2.0045424, rel=1e-6)
    ratios = {
        prune: (get_solver("aols", prune=prune).solve(X, y, 6).residual_norm ** 2) / 2.0045424
        for prune in ("backward", "magnitude")
    }
    defined = reference.backward(X, y, select_for_pruning(X, y, 6), 6)
    assert ratios["backward"] == pytest.approx(reference.rss(X, y, defined) / 2.0045424)
    assert ratios == pytest.approx({"backward": 0.93, "magnitude": 4.7}, rel=0.02)


@pytest.mark.parametrize("name", ["mmp-bf", "mmp-df"])
def test_mmp_with_one_child_is_omp(name):
    A, y = random_matrix((30, 80)), random_matrix(30, 1)
    found, omp = get_solver(name, n_children=1).solve(A, y, 12), get_solver("omp").solve(A, y, 12)
    assert_array_equal(found.support, omp.support)
    assert_allclose(found.coef, omp.coef, atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dtype", [float, complex])
def test_mmp_equals_its_definition(seed, dtype):
    A, y = random_matrix((15, 40), seed, dtype) + 0.5, random_matrix(15, seed + 9, dtype)

    def rss(support):
        return reference.rss(A, y, support)

    paths = {frozenset()}
    for _ in range(5):
        grown = {p | {j} for p in paths for j in reference.best_next(A, y, p, "omp")[:3]}
        paths = sorted(grown, key=rss)[:7]
    assert set(get_solver("mmp-bf", n_children=3, max_paths=7).solve(A, y, 5).support) == paths[0]

    leaves = [[] for _ in range(20)]
    for number, leaf in enumerate(leaves):
        for depth in range(5):
            leaf.append(reference.best_next(A, y, leaf, "omp")[number // 3**depth % 3])
    found = get_solver("mmp-df", n_children=3, max_paths=20).solve(A, y, 5)
    assert set(found.support) == set(min(leaves, key=rss))


def count_recoveries(name, *sizes, n_trials=12, **options):
    problems = (make_sparse_problem(*sizes, random_state=i, **options) for i in range(n_trials))
    solver = get_solver(name)
    return sum(set(solver.solve(p.A, p.y, sizes[2]).support) == set(p.support) for p in problems)


@pytest.mark.parametrize("name", ["mmp-bf", "mmp-df"])
def test_mmp_finds_supports_that_omp_misses(name):
    omp = count_recoveries("omp", 40, 100, 13, n_trials=60)
    assert count_recoveries(name, 40, 100, 13, n_trials=60) >= omp + 10


def test_the_papers_recovery_rates():
    assert count_recoveries("aols", 512, 1024, 200, n_trials=20) >= 19
    assert count_recoveries("omp", 512, 1024, 200, n_trials=20) < 2
    assert count_recoveries("aols", 512, 1024, 150, n_trials=20, shift=10) >= 18
