"""Every route gives the answer of the plain one, at every SIMD level."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

from sparsegreedy import get_solver
from sparsegreedy._core import BoundSolver
from sparsegreedy._engine import drivers, routes
from sparsegreedy.datasets import make_dct_dictionary, make_hybrid_dictionary

from ..reference import (
    BATCH_ROUTES,
    ENGINE_NAMES,
    SINGLE_ROUTES,
    backward,
    random_matrix,
    unit,
)
from .definitions import select_for_pruning


def sparse_targets(A, size, count, noise, seed=1):
    rng = np.random.default_rng(seed)
    supports = [rng.choice(A.shape[1], size, replace=False) for _ in range(count)]
    Y = np.array([unit(A)[:, s] @ rng.normal(size=size) for s in supports]).T
    return (Y + noise * random_matrix(Y.shape, seed, A.dtype)).astype(A.dtype)


def assert_routes_agree(solver, A, Y, bound=None, tolerance=1e-9, **options):
    with routes.forced(routes.Direct):
        plain = [solver.solve(A, y, bound, **options) for y in Y.T]
    found = {}
    for name in BATCH_ROUTES:
        with routes.forced(name):
            found[f"batch, {name.__name__}"] = solver.solve_many(A, Y, bound, **options)
    for name in SINGLE_ROUTES:
        with routes.forced(name):
            found[name.__name__] = [solver.solve(A, y, bound, **options) for y in Y.T[:3]]
    for name, solutions in found.items():
        for solution, expected, y in zip(solutions, plain, Y.T, strict=False):
            assert_array_equal(solution.support, expected.support, name)
            assert (solution.status, solution.n_iter) == (expected.status, expected.n_iter), name
            error = np.abs(solution.coef - expected.coef).max()
            assert error <= tolerance * np.abs(expected.coef).max(), name
            true = np.linalg.norm(y - A @ solution.coef)
            assert abs(solution.residual_norm - true) <= tolerance * np.linalg.norm(y), name


@pytest.fixture
def decided(monkeypatch):
    """Counts the targets of batches that are decided in float32."""
    counts, call = [], drivers.CompiledDriver.__call__

    def counting(driver, targets):
        outcomes = call(driver, targets)
        counts.append(getattr(driver.coder, "n_decided", 0))
        return outcomes

    monkeypatch.setattr(drivers.CompiledDriver, "__call__", counting)
    return counts


@pytest.mark.parametrize("name", ENGINE_NAMES)
@pytest.mark.parametrize("noise", [0, 1e-7, 1e-2])
@pytest.mark.parametrize("dtype", ["f8", "c16"])
def test_gaussian_problems_are_ranked_in_float32_to_full_accuracy(
    simd, decided, name, noise, dtype
):
    A = random_matrix((61, 131), 0, dtype) * np.logspace(-3, 3, 131)
    assert_routes_agree(get_solver(name), A, sparse_targets(A, 7, 12, noise), 7, 1e-10)
    assert sum(decided) >= 10


@pytest.mark.parametrize("name", ["ols", "aols"])
@pytest.mark.parametrize("dtype", ["f4", "c8"])
def test_single_precision(simd, decided, name, dtype):
    A = random_matrix((61, 131), 0, dtype)
    assert_routes_agree(get_solver(name), A, sparse_targets(A, 5, 12, 0.03), 5, 1e-4)
    assert sum(decided) >= 10


@pytest.mark.parametrize("name", ["ols", "aols"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rtol": 0.2},
        {"atol": 0.5, "exclude": range(0, 150, 3)},
        {"rtol": 1},
        {"include": [4], "rtol": 0.2},
    ],
)
def test_stopping_rules_and_constraints(simd, name, options):
    A = np.asfortranarray(random_matrix((90, 150)))
    Y = sparse_targets(A, 9, 8, 0.01 if options else 0) * np.logspace(-2, 2, 8)
    assert_routes_agree(get_solver(name), A, np.c_[Y, 0 * Y[:, 0]], **options)


@pytest.mark.parametrize("n_select", [2, 5, 8, 9])
@pytest.mark.parametrize("prune", ["backward", "magnitude", None])
def test_the_options_of_aols(simd, n_select, prune):
    A, solver = random_matrix((120, 200)), get_solver("aols", n_select=n_select, prune=prune)
    assert_routes_agree(solver, A, sparse_targets(A, 10, 5, 0.05), 10)


@pytest.mark.parametrize("name", ["ols", "aols"])
def test_the_workspace_in_float32_grows(simd, name):
    A = random_matrix((400, 300))
    assert_routes_agree(get_solver(name), A, sparse_targets(A, 140, 2, 0))


@pytest.mark.parametrize("name", ["ols", "omp", "aols"])
@pytest.mark.parametrize("gap", [1e-4, 1e-7, 0])
def test_columns_that_differ_by_little_or_nothing(simd, name, gap):
    A = random_matrix((50, 40))
    A = np.c_[A, A + gap * random_matrix(A.shape, 2)]
    assert_routes_agree(get_solver(name), A, sparse_targets(A, 5, 20, 0.01), 5, 1e-6)


def test_both_of_a_close_pair_are_taken_without_blurring_the_others():
    """The Gram route takes such a pair, and then gives way to the explicit one."""
    A = random_matrix((124, 84))
    A = np.c_[A, A + 1e-4 * random_matrix(A.shape, 2)]
    assert_routes_agree(get_solver("ols"), A, sparse_targets(A, 31, 150, 0.1), 31, 1e-6)


@pytest.mark.parametrize("name", ["ols", "omp", "aols"])
@pytest.mark.parametrize("shift", [0.1, 1, 10])
def test_hybrid_dictionaries(simd, name, shift):
    A = make_hybrid_dictionary(64, 128, shift, random_state=0)
    assert_routes_agree(get_solver(name), A, sparse_targets(A, 8, 20, 1e-3), 8)


@pytest.mark.parametrize("name", ["ols", "aols"])
def test_real_patches(simd, decided, name):
    image = load_sample_image("china.jpg").mean(axis=2)
    Y = extract_patches_2d(image, (8, 8), max_patches=200, random_state=0).reshape(200, 64).T
    # Some columns of the DCT tie exactly, and rounding decides. Learned atoms do not.
    A = make_dct_dictionary(8, 16) + 0.01 * random_matrix((64, 256))
    assert_routes_agree(get_solver(name), A, Y - Y.mean(axis=0), 6, 1e-8)
    assert sum(decided) >= 100


def test_ranking_in_float32_follows_the_definition(simd, decided):
    A, Y = random_matrix((30, 45)), random_matrix((30, 3), 1)
    with routes.forced(routes.Float32Gram):
        found = get_solver("aols").solve_many(A, Y, 4)
    assert sum(decided) == 3
    for solution, y in zip(found, Y.T, strict=True):
        support = backward(A, y, select_for_pruning(A, y, 4), 4)
        assert solution.support.tolist() == support
        expected = np.linalg.lstsq(A[:, support], y, None)[0]
        assert_allclose(solution.coef[support], expected, rtol=1e-13)


@pytest.mark.parametrize("name", ["ols", "aols"])
@pytest.mark.parametrize(("shift", "dtype"), [(0, "f8"), (1, "f8"), (0, "f4"), (1, "c16")])
@pytest.mark.parametrize("order", "CF")
def test_looking_ahead_never_changes_the_answer(monkeypatch, simd, name, shift, dtype, order):
    A = make_hybrid_dictionary(210, 901, shift, random_state=0)
    A = (A + random_matrix(A.shape, 1, dtype) / 50).astype(dtype, order=order)
    y, solver = random_matrix(210, 2, dtype), get_solver(name)
    with routes.forced(routes.Direct):
        plain = solver.solve(A, y, 45)
    for shape in (48, 2), (8, 1):  # the second is always evicting
        monkeypatch.setattr(
            routes.LookAhead,
            "shape",
            property(lambda route, s=shape: (min(s[0], route.wanted_width()), s[1])),
        )
        for route in routes.LookAhead, routes.Float32LookAhead:
            with routes.forced(route):
                solution = solver.solve(A, y, 45)
            assert_array_equal(solution.support, plain.support)
            assert_allclose(solution.coef, plain.coef, rtol=np.finfo(dtype).eps ** 0.4)


@pytest.mark.parametrize("order", "CF")
def test_a_large_solve_is_decided_in_float32(monkeypatch, simd, order):
    A = np.asarray(random_matrix((1100, 203)), order=order)
    y = sparse_targets(A, 60, 1, 0.01)[:, 0]
    with routes.forced(routes.Direct):
        plain = get_solver("ols").solve(A, y, 60)
    for route in set(routes.ROUTES) - {routes.Float32LookAhead}:
        monkeypatch.setattr(route, "suits", lambda route, _: route.is_float32)
    monkeypatch.setattr(routes.Float32Gram, "suits", lambda *_: False)
    assert_allclose(get_solver("ols").solve(A, y, 60).coef, plain.coef, rtol=1e-12)


@pytest.mark.parametrize("route", BATCH_ROUTES)
def test_a_target_never_uses_its_own_column(simd, route):
    A = random_matrix((20, 70)) * np.logspace(-1, 1, 70)
    bound = BoundSolver(get_solver("ols"), A, A.dtype)
    with routes.forced(route):
        found = bound.solve_many(A, bound.request(4), own=np.arange(70))
    for j, solution in enumerate(found):
        assert_allclose(solution.coef, get_solver("ols").solve(A, A[:, j], 4, exclude=[j]).coef)


@pytest.mark.parametrize(
    ("route", "options"),
    [
        (routes.Gram, {"positive": True}),
        (routes.Masked, {"observed": random_matrix((30, 9), 2) > -1}),
        (routes.Float32Masked, {"observed": random_matrix((30, 9), 2) > -1}),
    ],
)
def test_the_routes_of_structured_batches(simd, route, options):
    A, Y = random_matrix((30, 70)), random_matrix((30, 9), 1)
    codes = []
    for name in route, routes.OneByOne:
        with routes.forced(name):
            codes.append(get_solver("ols").solve_many(A, Y, 5, **options).coef.toarray())
    assert_allclose(*codes, rtol=1e-10)
