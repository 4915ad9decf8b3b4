"""Every route makes the definition's choices where rounding errors do not cancel, and at ties."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse
from sklearn.datasets import load_sample_image
from sklearn.feature_extraction.image import extract_patches_2d

from sparsegreedy import get_solver
from sparsegreedy._engine import routes
from sparsegreedy._kernels import engine_for
from sparsegreedy.datasets import make_dct_dictionary

from ..reference import BATCH_ROUTES, SINGLE_ROUTES, random_matrix
from .definitions import KINDS, TooClose, near_tie, prune, select, select_for_pruning, structured


def supports_on_every_route(solver, A, y, bound, **options):
    """By the route's name. Under a mask, the first row is there twice and hidden once."""
    found, Y = {}, np.c_[y, y]
    for route in SINGLE_ROUTES:
        with routes.forced(route):
            found[route.__name__] = solver.solve(A, y, bound, **options)
    for route in BATCH_ROUTES:
        with routes.forced(route):
            found[f"batch, {route.__name__}"] = solver.solve_many(A, Y, bound, **options)[1]
    observed = np.ones((len(y) + 1, 2), bool)
    observed[0, 1] = observed[1, 0] = False
    for route in routes.Masked, routes.Float32Masked:
        with routes.forced(route):
            masked = np.r_[A[:1], A], np.r_[Y[:1], Y]
            found[route.__name__] = solver.solve_many(*masked, bound, observed=observed, **options)[
                1
            ]
    found["sparse"] = solver.solve(sparse.csc_array(A), y, bound, **options)
    return {name: solution.support.tolist() for name, solution in found.items()}


def assert_every_route_gives(expected, *problem, **options):
    found = supports_on_every_route(*problem, **options)
    assert found == dict.fromkeys(found, expected)


def check_against_the_definition(A, y, name, size):
    grow = select_for_pruning if name in ("aols", "gomp") else select
    expected = prune(A, y, grow(A, y, size, name in ("ols", "aols")), size)
    for order in "CF":
        assert_every_route_gives(expected, get_solver(name), np.asarray(A, order=order), y, size)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=15)
@given(
    st.sampled_from([64, 100, 300, 1025, 2500]),
    st.sampled_from(["ols", "ols", "omp", "aols", "gomp"]),
    st.sampled_from([1e-3, 1e-4, 1e-5, -1e-5, 1e-6, -1e-6]),
    st.integers(0, 2**16),
)
def test_near_ties_on_structured_columns(kind, n_rows, name, gap, seed):
    A = structured(kind, n_rows, 36, seed)
    try:
        check_against_the_definition(A, near_tie(A, seed, gap), name, 4)
    except TooClose:
        reject()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n_rows", [22_000, 36_000, 270_000, 1_000_000])
def test_near_ties_on_many_rows(kind, n_rows):
    n_checked = 0
    for seed, gap in enumerate([1e-5, 3e-4, -1e-6, -1e-4][: 1 if n_rows > 10**5 else 4]):
        A = structured(kind, n_rows, 12, seed)
        with suppress(TooClose):
            check_against_the_definition(A, near_tie(A, seed, gap), "ols", 4)
            n_checked += 1
    assert n_checked


@pytest.mark.parametrize("n", [20_000, 100_000, pytest.param(10**6, marks=pytest.mark.slow)])
@pytest.mark.parametrize("gap", [1.5e-4, -1.5e-4])
def test_square_waves_beside_an_intercept(n, gap):
    waves = [np.arange(n) // p % 2 for p in (n // 10, n // 100, n // 4, n // 50)]
    A = np.c_[np.ones(n), *waves]
    check_against_the_definition(A, near_tie(A, 0, gap, 1), "ols", 3)


def test_float32_is_kept_from_too_many_rows():
    allows = engine_for(np.dtype(float)).has_few_enough_rows
    for limit, *source in (280_000, True, False), (38_000, False, False), (23_000, False, True):
        assert allows(int(0.95 * limit), *source) and not allows(int(1.05 * limit), *source)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("n_rows", [50, 2000])
@pytest.mark.parametrize("name", ["ols", "omp"])
def test_the_earlier_of_two_multiples_is_taken(simd, dtype, n_rows, name):
    check_multiples(dtype, n_rows, name)


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "name"), [("f4", "ols"), ("f8", "omp"), ("c8", "ols")])
def test_the_earlier_of_two_long_multiples_is_taken(dtype, name):
    check_multiples(dtype, 1_000_000, name)


def check_multiples(dtype, n_rows, name):
    for seed in range(1 if n_rows > 2000 else 3):
        B = random_matrix((n_rows, 7), seed, dtype)
        B = B if seed else (B.real > -0.5).astype(dtype)
        y = (B @ (2.0 ** np.arange(7)) + random_matrix(n_rows, 9)).astype(dtype)
        expected = get_solver(name).solve(B, y, 5).support.tolist()
        for order in "CF":
            A = np.asarray(np.c_[B, 3 * B], order=order)
            assert_every_route_gives(expected, get_solver(name), A, y, 5)


def photograph_patches(count):
    image = load_sample_image("china.jpg").mean(axis=2)
    return extract_patches_2d(image, (8, 8), max_patches=count, random_state=0).reshape(-1, 64).T


@pytest.mark.parametrize("count", [1500, pytest.param(20_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("centred", [False, True])
def test_patches_are_coded_alike_alone_and_in_a_batch(count, centred):
    A, Y, solver = make_dct_dictionary(8, 16), photograph_patches(count), get_solver("aols")
    Y = Y - centred * Y.mean(axis=0)
    alone = [solver.solve(A, y, 10) for y in Y.T]
    for route in routes.Float32Gram, routes.Gram, routes.InStep:
        with routes.forced(route):
            batch = solver.solve_many(A, Y, 10)
        for found, expected in zip(batch, alone, strict=True):
            assert_array_equal(found.support, expected.support, route.__name__)
        assert_allclose(batch.residual_norm, [s.residual_norm for s in alone], atol=1e-9)


def symmetric_problem(dtype):
    """Orthogonal columns with equal coefficients, which the order of choice takes from the top."""
    A = linalg.hadamard(64)[:, :40] * np.linspace(0.3, 3, 40)
    shares = np.zeros(40)
    shares[[5, 9, 17, 21, 26, 33]] = 1, -1, 1, 1, -1, 1
    y = linalg.hadamard(64) @ np.r_[shares, np.linspace(0.1, 0.2, 24)] / 3
    return A.astype(dtype), y.astype(dtype)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("prune_by", ["backward", "magnitude"])
def test_pruning_keeps_the_lowest_of_tied_columns(simd, dtype, prune_by):
    A, y = symmetric_problem(dtype)
    for name in "aols", "gomp":
        assert_every_route_gives([5, 9, 17], get_solver(name, n_select=2, prune=prune_by), A, y, 3)
    mols = get_solver("mols", n_select=2, prune=prune_by)
    assert mols.solve(A, y, 3).support.tolist() == [5, 9, 17]


def test_the_lowest_index_stays_even_if_it_was_chosen_last(simd):
    """Columns 1 and 2 are each a column of the identity; so is 0, but for a part along 3."""
    A, y = np.eye(12)[:, :4], np.array([1.0, 1, 1, 5] + [0.1] * 8)
    A[3, 0] = -0.3
    rotation = np.linalg.qr(random_matrix((12, 12)))[0]
    A, y = rotation @ A, rotation @ y
    assert select(A, y, 2, n_select=2) == [3, 1, 0, 2]
    assert prune(A, y, [3, 1, 0, 2], 2) == [3, 0]
    assert_every_route_gives([3, 0], get_solver("aols", n_select=2), A, y, 2)
    assert get_solver("mols", n_select=2).solve(A, y, 2).support.tolist() == [3, 0]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_ties_with_signs_groups_and_shared_supports(simd, dtype):
    (A, y), solver = symmetric_problem(dtype), get_solver("aols", n_select=2)
    positive = solver.solve(A, y, 2, positive=True)
    assert sorted(positive.support) == [5, 17]
    grouped = solver.solve(A, y, column_groups=np.arange(40) // 2, n_nonzero_groups=3)
    assert sorted(grouped.support // 2)[::2] == [2, 4, 8]
    shared = solver.solve_many(A, np.c_[y, -2 * y], 3, shared_support=True)
    assert sorted(shared[0].support) == [5, 9, 17]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("n_rows", [1000, 20_000])
@pytest.mark.parametrize("name", ["ols", "omp", "aols"])
def test_the_earliest_of_equal_groups_is_taken(dtype, n_rows, name):
    rng, solver = np.random.default_rng(0), get_solver(name)
    B = (rng.random((n_rows, 8)) < 0.8).astype(dtype)
    Y = rng.integers(0, 5, (n_rows, 6)).astype(dtype)
    options = {"column_groups": np.arange(24) // 2, "n_nonzero_groups": 3}
    for order in "CF":
        A = np.asarray(np.c_[B, 3 * B, 7 * B], order=order)
        found = [*solver.solve_many(A, Y, **options), *(solver.solve(A, y, **options) for y in Y.T)]
        found += [solver.solve_many(A, Y[:, :n], 3, shared_support=True)[0] for n in (2, 3, 6)]
        assert max(solution.support.max() for solution in found) < 8


@pytest.mark.parametrize("dtype", ["f8", "c16"])
def test_a_shared_support_has_one_order_for_every_form_of_a(dtype):
    for seed in range(40):
        A, Y = random_matrix((30, 40), seed, dtype), random_matrix((30, 5), seed + 100, dtype)
        Y = 0.1 * Y + A[:, :6] @ random_matrix((6, 5), seed + 200, dtype)
        supports = [
            get_solver("aols").solve_many(form, Y, 6, shared_support=True)[0].support.tolist()
            for form in (A, np.asfortranarray(A), sparse.csc_array(A))
        ]
        assert supports[0] == supports[1] == supports[2]


@pytest.mark.parametrize("route", [routes.Direct, routes.Gram])
def test_no_column_stays_with_a_share_that_is_zero_but_for_rounding(route):
    for seed in range(300):
        rng = np.random.default_rng(seed)
        A, y = rng.integers(0, 2, (8, 12)), rng.integers(0, 4, 8)
        with routes.forced(route):
            solution = get_solver("ols").solve(A, y, 5, positive=True, sum_to=3)
        assert solution.coef[solution.support].min() > 1e-9
        if len(solution.support) < 5:  # so no column is left that would help
            best = get_solver("ols").solve(A, y, positive=True, sum_to=3)
            assert solution.residual_norm == pytest.approx(best.residual_norm, abs=1e-9)
