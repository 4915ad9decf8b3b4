"""Every route gives the answer of the plain one, at every SIMD level."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

from sparsegreedy import get_solver
from sparsegreedy._core import BoundSolver, Request, batch, engine, make_plan, routes
from sparsegreedy._dictionary import Dictionary
from sparsegreedy.datasets import make_dct_dictionary, make_hybrid_dictionary

from ..reference import ENGINE_NAMES, backward, forward, random_matrix, unit

BATCH_ROUTES = ["screen", "gram", "rows", "in step"]
SINGLE_ROUTES = ["screen", "screen ahead", "look-ahead", "gram"]


def sparse_targets(A, size, count, noise, seed=1):
    rng = np.random.default_rng(seed)
    supports = [rng.choice(A.shape[1], size, replace=False) for _ in range(count)]
    Y = np.array([unit(A)[:, s] @ rng.normal(size=size) for s in supports]).T
    return (Y + noise * random_matrix(Y.shape, seed, A.dtype)).astype(A.dtype)


def assert_routes_agree(solver, A, Y, bound=None, tolerance=1e-9, **options):
    with routes.forced("direct"):
        plain = [solver.solve(A, y, bound, **options) for y in Y.T]
    found = {}
    for name in BATCH_ROUTES:
        with routes.forced(name):
            found[f"batch, {name}"] = solver.solve_many(A, Y, bound, **options)
    for name in SINGLE_ROUTES:
        with routes.forced(name):
            found[name] = [solver.solve(A, y, bound, **options) for y in Y.T[:3]]
    for name, solutions in found.items():
        for solution, expected, y in zip(solutions, plain, Y.T, strict=False):
            assert_array_equal(solution.support, expected.support, name)
            assert (solution.status, solution.n_iter) == (expected.status, expected.n_iter), name
            error = np.abs(solution.coef - expected.coef).max()
            assert error <= tolerance * np.abs(expected.coef).max(), name
            true = np.linalg.norm(y - A @ solution.coef)
            assert abs(solution.residual_norm - true) <= tolerance * np.linalg.norm(y), name


@pytest.fixture
def screened(monkeypatch):
    """Counts the targets of batches that the screen has decided."""
    counts, run = [], batch.Compiled.run

    def counting(job, task):
        outcomes = run(job, task)
        counts.append(job._local.batch.n_screened)
        return outcomes

    monkeypatch.setattr(batch.Compiled, "run", counting)
    return counts


@pytest.mark.parametrize("name", ENGINE_NAMES)
@pytest.mark.parametrize("noise", [0, 1e-7, 1e-2])
@pytest.mark.parametrize("dtype", ["f8", "c16"])
def test_gaussian_problems_are_screened_to_full_accuracy(simd, screened, name, noise, dtype):
    A = random_matrix((61, 131), 0, dtype) * np.logspace(-3, 3, 131)
    assert_routes_agree(get_solver(name), A, sparse_targets(A, 7, 12, noise), 7, 1e-10)
    assert sum(screened) >= 10


@pytest.mark.parametrize("name", ["ols", "aols"])
@pytest.mark.parametrize("dtype", ["f4", "c8"])
def test_single_precision(simd, screened, name, dtype):
    A = random_matrix((61, 131), 0, dtype)
    assert_routes_agree(get_solver(name), A, sparse_targets(A, 5, 12, 0.03), 5, 1e-4)
    assert sum(screened) >= 10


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
def test_the_workspace_of_the_screen_grows(simd, name):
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
def test_real_patches(simd, screened, name):
    image = load_sample_image("china.jpg").mean(axis=2)
    Y = extract_patches_2d(image, (8, 8), max_patches=200, random_state=0).reshape(200, 64).T
    # Some columns of the DCT tie exactly, and rounding decides. Learned atoms do not.
    A = make_dct_dictionary(8, 16) + 0.01 * random_matrix((64, 256))
    assert_routes_agree(get_solver(name), A, Y - Y.mean(axis=0), 6, 1e-8)
    assert sum(screened) >= 100


def test_the_screen_follows_the_definition(simd, screened):
    A, Y = random_matrix((30, 45)), random_matrix((30, 3), 1)
    with routes.forced("screen"):
        found = get_solver("aols").solve_many(A, Y, 4)
    assert sum(screened) == 3
    for solution, y in zip(found, Y.T, strict=True):
        support = backward(A, y, forward(A, y, 12, n_select=3), 4)
        assert solution.support.tolist() == support
        assert_allclose(solution.coef[support], np.linalg.lstsq(A[:, support], y)[0], rtol=1e-13)


@pytest.mark.parametrize("name", ["ols", "aols"])
@pytest.mark.parametrize(("shift", "dtype"), [(0, "f8"), (1, "f8"), (0, "f4"), (1, "c16")])
@pytest.mark.parametrize("order", "CF")
def test_looking_ahead_never_changes_the_answer(monkeypatch, simd, name, shift, dtype, order):
    A = make_hybrid_dictionary(210, 901, shift, random_state=0)
    A = (A + random_matrix(A.shape, 1, dtype) / 50).astype(dtype, order=order)
    y, solver = random_matrix(210, 2, dtype), get_solver(name)
    with routes.forced("direct"):
        plain = solver.solve(A, y, 45)
    for n_bytes in routes.LOOK_AHEAD_BYTES, 1:  # the second is always evicting
        monkeypatch.setattr(routes, "LOOK_AHEAD_BYTES", n_bytes)
        for route in "look-ahead", "screen ahead":
            with routes.forced(route):
                solution = solver.solve(A, y, 45)
            assert_array_equal(solution.support, plain.support)
            assert_allclose(solution.coef, plain.coef, rtol=np.finfo(dtype).eps ** 0.4)


@pytest.mark.parametrize("order", "CF")
def test_a_large_solve_is_decided_by_the_screen(monkeypatch, simd, order):
    A = np.asarray(random_matrix((1100, 203)), order=order)
    y = sparse_targets(A, 60, 1, 0.01)[:, 0]
    with routes.forced("direct"):
        plain = get_solver("ols").solve(A, y, 60)
    monkeypatch.delattr(engine, "finish")  # which every other route ends with
    assert_allclose(get_solver("ols").solve(A, y, 60).coef, plain.coef, rtol=1e-12)


@pytest.mark.parametrize("route", [*BATCH_ROUTES, "one by one"])
def test_a_target_never_uses_its_own_column(simd, route):
    A = random_matrix((20, 70)) * np.logspace(-1, 1, 70)
    bound = BoundSolver(get_solver("ols"), A, A.dtype)
    with routes.forced(route):
        found = bound.solve_many(A, bound.request(4), own=np.arange(70))
    for j, solution in enumerate(found):
        assert_allclose(solution.coef, get_solver("ols").solve(A, A[:, j], 4, exclude=[j]).coef)


@pytest.mark.parametrize(
    ("route", "options"),
    [("gram", {"positive": True}), ("screen", {"observed": random_matrix((30, 9), 2) > -1})],
)
def test_the_routes_of_structured_batches(simd, route, options):
    A, Y = random_matrix((30, 70)), random_matrix((30, 9), 1)
    codes = []
    for name in route, "direct":
        with routes.forced(name):
            codes.append(get_solver("ols").solve_many(A, Y, 5, **options).coef.toarray())
    assert_allclose(*codes, rtol=1e-10)


@pytest.mark.parametrize("shape", [(16, 10**6), (64, 4000), (64, 5700), (2000, 4000), (10**5, 90)])
@pytest.mark.parametrize("n_targets", [20, 10**5])
def test_no_route_needs_more_than_the_stated_memory(shape, n_targets):
    dictionary = Dictionary(np.broadcast_to(0.0, shape), np.ones(shape[1]))
    plan = make_plan(dictionary, Request(8, 0.0), ols_rule=True)
    route = routes.for_many(dictionary, plan, n_targets)
    limit = routes.GRAM_BYTES if route.name in ("screen", "gram") else routes.IN_STEP_BYTES
    assert route.n_bytes <= limit + routes.COPY_BYTES
