"""`working_memory` bounds what a call allocates beyond its input and result, on every route."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sparsegreedy import config_context, get_solver, prepare
from sparsegreedy._engine import routes
from sparsegreedy.linear_model import GreedyRegressor, GreedyRegressorCV

from ..reference import BATCH_ROUTES, SINGLE_ROUTES, peak_bytes, random_matrix

MIB = 2**20
OLS = get_solver("ols")
slow = pytest.mark.slow


@cache
def gaussian(n_rows, n_columns, dtype="f8", seed=0):
    return random_matrix((n_rows, n_columns), seed, dtype)


@pytest.fixture(scope="module", autouse=True)
def imported_already():
    """The first batch of a process imports joblib, which is no part of a call's memory."""
    OLS.solve_many(gaussian(9, 9), gaussian(9, 999), 2, n_jobs=2)
    yield
    gaussian.cache_clear()


@pytest.fixture
def taken(monkeypatch):
    """The classes of the routes that calls have taken."""
    found, choose = set(), routes.choose

    def noting(*arguments):
        for route in choose(*arguments):
            found.add(type(route))
            yield route

    monkeypatch.setattr(routes, "choose", noting)
    return found


def within(mebibytes, call):
    """The call's result, once its peak has been held to the budget."""
    with config_context(working_memory=mebibytes):
        result, peak = peak_bytes(call)
    if hasattr(result, "_outcomes"):
        arrays = *result._outcomes, result._offsets, result.is_sparse
    else:
        arrays = [result.coef_ if hasattr(result, "coef_") else result.coef]
    assert (peak - sum(array.nbytes for array in arrays)) / MIB <= mebibytes
    return result


def assert_same_codes(found, expected):
    assert_array_equal(found._outcomes.supports, expected._outcomes.supports)
    assert_allclose(found.coef.data, expected.coef.data, rtol=1e-7)


def least_budget(route, taken, call, first=2):
    """The smallest of a ladder of budgets at which the route fits, each held to its peak."""
    for mebibytes in first * 1.5 ** np.arange(18):
        taken.clear()
        with routes.forced(route):
            result = within(mebibytes, call)
        if route in taken:
            return result
    raise AssertionError("the route never fitted")


@pytest.mark.parametrize("route", SINGLE_ROUTES)
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(256, 1024), (2000, 300), pytest.param((200, 6000), marks=slow)])
def test_one_target_on_every_route(taken, route, order, shape):
    A, y = np.asarray(gaussian(*shape), order=order), random_matrix(shape[0], 1)
    solution = least_budget(route, taken, lambda: OLS.solve(A, y, 20))
    assert_array_equal(solution.support, OLS.solve(A, y, 20).support)


@pytest.mark.parametrize("route", BATCH_ROUTES)
@pytest.mark.parametrize(
    ("shape", "n_targets", "dtype"),
    [
        ((64, 256), 3000, "f8"),
        ((256, 1024), 100, "f8"),
        ((128, 512), 100, "c16"),
        pytest.param((64, 256), 100_000, "f8", marks=slow),
        pytest.param((2560, 1024), 100, "f8", marks=slow),
        pytest.param((128, 6000), 100, "f8", marks=slow),
    ],
)
def test_a_batch_on_every_route(taken, route, shape, n_targets, dtype):
    n_targets = min(n_targets, 300) if route is routes.OneByOne else n_targets
    A, Y = gaussian(*shape, dtype), gaussian(shape[0], n_targets, dtype, 1)
    batch = least_budget(route, taken, lambda: OLS.solve_many(A, Y, 8, n_jobs=5))
    assert_same_codes(batch, OLS.solve_many(A, Y, 8))


@pytest.mark.parametrize("route", [routes.Masked, routes.Float32Masked, routes.OneByOne])
@pytest.mark.parametrize("shape", [(128, 2560), pytest.param((512, 30_000), marks=slow)])
def test_masks_on_every_route(taken, route, shape):
    A, Y = gaussian(*shape), gaussian(shape[0], 6, seed=1)
    observed = gaussian(shape[0], 6, seed=2) > 0

    def call():
        return OLS.solve_many(A, Y, 5, observed=observed, n_jobs=3)

    expected, found = call(), least_budget(route, taken, call, first=shape[1] / 1280)
    assert_same_codes(found, expected)


@pytest.mark.parametrize("dtype", ["f8", "c16"])
@pytest.mark.parametrize("scale", [1, 1e200])
def test_one_mask_copies_neither_the_rows_of_a_nor_those_of_y(dtype, scale):
    A, Y = gaussian(200, 3000, dtype), gaussian(200, 40, dtype, 1)
    observed = np.broadcast_to(np.arange(200)[:, None] % 9 > 0, Y.shape)
    prepared = prepare(scale * A)
    expected = OLS.solve_many(scale * A[observed[:, 0]], Y[observed[:, 0]], 4)
    assert_same_codes(
        within(4, lambda: OLS.solve_many(prepared, Y, 4, observed=observed)), expected
    )
    alone = within(4, lambda: OLS.solve(prepared, Y[:, 0], 4, observed=observed[:, 0]))
    assert_allclose(alone.coef, expected[0].coef)
    many = gaussian(200, 5000, dtype, 1)
    observed = np.broadcast_to(observed[:, :1], many.shape)
    within(4, lambda: OLS.solve_many(A[:, :50], many, 4, observed=observed))


@pytest.mark.parametrize("route", [routes.Direct, routes.Gram])
@pytest.mark.parametrize("name", ["ols", "aols"])
@pytest.mark.parametrize(
    "options",
    [{"positive": True}, {"positive": True, "sum_to": 1}, {"column_groups": np.arange(1000) // 4}],
)
def test_signs_and_groups(route, name, options):
    A, Y = gaussian(50, 1000), gaussian(50, 30, seed=1)
    for mebibytes in 2, 12:
        with routes.forced(route):
            within(mebibytes, lambda: get_solver(name).solve_many(A, Y, 8, n_jobs=4, **options))


@pytest.mark.parametrize(
    ("shape", "n_targets", "mebibytes"),
    [((400, 1500), 40, 16), pytest.param((768, 8300), 10, 64, marks=slow)],
)
def test_supports_that_outgrow_their_workspace(taken, shape, n_targets, mebibytes):
    A, Y = gaussian(*shape), gaussian(shape[0], n_targets, seed=1)

    def call(n_jobs):
        return get_solver("omp").solve_many(A, Y, rtol=0.3, n_jobs=n_jobs)

    with routes.forced(routes.InStep):
        found = within(mebibytes, lambda: call(1))
        assert_array_equal(found.coef.data, within(mebibytes, lambda: call(3)).coef.data)
    assert taken == {routes.InStep} and found._outcomes.sizes.min() > 64
    assert_same_codes(found, call(None))


@pytest.mark.parametrize("route", [routes.LookAhead, routes.Float32LookAhead])
def test_a_long_support_gives_up_its_gram_columns(taken, route):
    A, y = gaussian(200, 12_000), random_matrix(200, 1)
    solution = least_budget(route, taken, lambda: OLS.solve(A, y, rtol=1e-6), 6)
    assert len(solution.support) > 100
    assert_array_equal(solution.support, OLS.solve(A, y, rtol=1e-6).support)


def test_sparse_targets_are_made_dense_a_few_at_a_time():
    A = sparse.random_array((100_000, 40), density=0.01, rng=0, format="csc")
    Y = sparse.random_array((100_000, 120), density=1e-3, rng=1, format="csc")
    for dictionary in A, A.toarray():
        within(32, lambda: OLS.solve_many(dictionary, Y, 3, n_jobs=4))  # noqa: B023


def test_the_norms_of_a_sparse_matrix_and_the_counts_of_masks_are_taken_in_blocks():
    A = sparse.random_array((2000, 2000), density=0.1, rng=0, format="csc")
    solution = within(2, lambda: OLS.solve(A, A[:, [7]].toarray(), 1))
    assert solution.support.tolist() == [7]
    Y = gaussian(8, 100_000, seed=1)
    observed = Y > -1
    within(1, lambda: OLS.solve_many(gaussian(8, 16), Y, 1, observed=observed))


def test_the_result_is_not_held_twice():
    probe = np.empty(0, np.uint8)
    if peak_bytes(lambda: [probe.resize(n * MIB, refcheck=False) for n in (2, 3)])[1] > 4 * MIB:
        pytest.skip("this NumPy reports an array that grows in place at both of its sizes")
    A, Y = gaussian(8, 16), gaussian(8, 300_000, seed=1)
    batch = within(2, lambda: OLS.solve_many(A, Y, 4))
    assert batch.coef.data.nbytes > 4 * 2 * MIB


def test_threads_that_first_use_a_prepared_dictionary_build_its_gram_matrix_once():
    prepared, barrier = prepare(gaussian(128, 2000)), threading.Barrier(7)

    def solve(y):
        barrier.wait()
        return OLS.solve(prepared, y, 5)

    with ThreadPoolExecutor(7) as pool:
        peak = peak_bytes(lambda: list(pool.map(solve, gaussian(7, 128, seed=1))))[1]
    assert 4 * 2000**2 < peak < 1.5 * 4 * 2000**2


def test_a_target_is_solved_however_small_the_budget():
    A, Y = gaussian(256, 1024), gaussian(256, 9, seed=1)
    with config_context(working_memory=1e-3):
        found = get_solver("aols").solve_many(A, Y, 20)
    assert_same_codes(found, get_solver("aols").solve_many(A, Y, 20))


@pytest.mark.parametrize("model", [GreedyRegressor(1), GreedyRegressorCV(n_jobs=4)])
def test_a_regressor_reads_x_in_place_if_a_copy_does_not_fit(model):
    X = gaussian(30_000, 100) + 50
    y, weights = X[:, 7] + random_matrix(30_000, 1), np.arange(30_000) % 3 + 1
    expected = model.fit(X, y, sample_weight=weights).coef_
    assert_allclose(within(12, lambda: model.fit(X, y, sample_weight=weights)).coef_, expected)
