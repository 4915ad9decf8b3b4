"""`shortlist` against its definition, against the exact solvers, and at every budget."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

from sparsegreedy import config_context, get_solver, prepare
from sparsegreedy._core import BoundSolver, Request
from sparsegreedy._dictionary import as_dictionary
from sparsegreedy.datasets import make_hybrid_dictionary
from sparsegreedy.decomposition import GreedyCoder, GreedyDictionaryLearning
from sparsegreedy.linear_model import GreedyRegressor
from sparsegreedy.testing import check_solver

from ..reference import backward, forward, peak_bytes, random_matrix, residual, rss, unit

SHORTLIST, OMP = get_solver("shortlist"), get_solver("omp")
SMALL = get_solver("shortlist", n_candidates=12)  # which takes passes on any dictionary


@cache
def tokens(n_rows=192, n_columns=6000, dtype="f4"):
    """Like embeddings, with a shared direction, clusters and unequal lengths; and 40 targets."""
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(n_columns // 30, n_rows))
    table = centres[rng.integers(len(centres), size=n_columns + 40)]
    table = 0.7 * table + rng.normal(size=table.shape) + 1.5 * rng.normal(size=n_rows)
    table = (table * rng.uniform(0.5, 2, (len(table), 1))).astype(dtype)
    return table[:n_columns].T, table[n_columns:].T


def assert_same(found, expected):
    for a, b in zip(found._outcomes, expected._outcomes, strict=True):
        assert_array_equal(a, b)


@pytest.mark.parametrize("options", [{"n_candidates": 12}, {"n_passes": 9, "n_candidates": 25}])
def test_it_keeps_the_contract_when_it_takes_passes(simd, options):
    check_solver(get_solver("shortlist", **options))


def by_definition(A, y, ends, n_candidates, size):
    support = []
    for end in ends:
        matches = abs(residual(A, y, support).conj() @ unit(A))
        columns = support + list(np.argsort(-matches)[:n_candidates])
        support = [columns[j] for j in forward(A[:, columns], y, end, start=range(len(support)))]
    return backward(A, y, support, size)


@pytest.mark.parametrize(
    ("form", "dtype"), [(np.asarray, "c16"), (sparse.csc_array, "f8"), (aslinearoperator, "f8")]
)
def test_exact_passes_follow_the_definition(simd, form, dtype):
    A, Y = random_matrix((40, 90), 0, dtype), random_matrix((40, 4), 1, dtype)
    solver = get_solver("shortlist", n_passes=3, n_candidates=9)
    ends = solver._plan(as_dictionary(A, A.dtype), Request(8, 0.0)).passes.ends
    assert len(ends) == 3 and ends[-1] == 10
    for solution, y in zip(solver.solve_many(form(A), Y, 8), Y.T, strict=True):
        assert (solution.support.tolist(), solution.n_iter) == (by_definition(A, y, ends, 9, 8), 3)


@pytest.mark.parametrize("seed", range(4))
def test_a_pass_in_8_bits_follows_the_definition_where_its_list_is_clear(simd, seed):
    A, y = random_matrix((400, 900), seed), random_matrix(400, seed + 9)
    A[:, 5::60] += 0.4 * y[:, None]
    solution = get_solver("shortlist", n_passes=1, n_candidates=15).solve(A, y, 8)
    assert solution.support.tolist() == by_definition(A, y, [10], 15, 8)


def test_on_a_small_dictionary_it_is_forward_selection_and_pruning():
    A, y = random_matrix((30, 60)), random_matrix(30, 1)
    assert SHORTLIST.solve(A, y, 8).support.tolist() == backward(A, y, forward(A, y, 10), 8)


@pytest.mark.parametrize("n_rows", [7, 65, 1030, 2100])
@pytest.mark.parametrize("kind", ["gaussian", "hybrid", "constant", "spiky"])
def test_the_ranking_in_8_bits_finds_the_best_column(simd, n_rows, kind):
    """A target that is a column has the largest sums that 16 bits must hold."""
    rng = np.random.default_rng(0)
    A = {
        "gaussian": lambda: rng.normal(size=(n_rows, 333)),
        "hybrid": lambda: make_hybrid_dictionary(n_rows, 333, 10, random_state=0),
        "constant": lambda: rng.choice([-1, 1], (n_rows, 333)) + 1e-3 * rng.random((n_rows, 333)),
        "spiky": lambda: rng.standard_cauchy((n_rows, 333)),
    }[kind]()
    solver = get_solver("shortlist", n_passes=1, n_candidates=330 if kind == "hybrid" else 16)
    batch = solver.solve_many(A, A[:, ::9] * rng.choice([-1, 1], 37), 1)
    assert_array_equal(batch.to_padded()[0][:, 0], np.arange(0, 333, 9))


@pytest.mark.parametrize("size", [4, 24, 48])
def test_it_fits_no_worse_than_omp(simd, size):
    A, Y = tokens()
    found, exact = (solver.solve_many(A, Y, size) for solver in (SHORTLIST, OMP))
    assert found.residual_norm.mean() < exact.residual_norm.mean()
    assert found._outcomes.n_iter.mean() < 0.5 * size + 2
    assert_allclose(found.residual_norm, np.linalg.norm(Y - A @ found.coef, axis=0), rtol=1e-4)
    for solution, y in zip(found, Y.T[:3], strict=False):
        assert (len(solution.support), solution.status) == (size, "n_nonzero_coefs")
        assert_allclose(solution.residual_norm**2, rss(A, y, solution.support), rtol=1e-4)


@pytest.mark.parametrize("bound", [18, None])
def test_it_recovers_as_often_as_omp(bound):
    A, X = random_matrix((128, 5000), 0, "f4"), np.zeros((5000, 60), "f4")
    rng = np.random.default_rng(1)
    for x in X.T:
        x[rng.choice(5000, 18, replace=False)] = rng.normal(size=18)
    ours, exact = (
        np.sum(abs(solver.solve_many(A, A @ X, bound).coef - X).max(axis=0) < 1e-3)
        for solver in (SHORTLIST, OMP)
    )
    assert ours >= exact >= 45


@pytest.mark.parametrize("options", [{}, {"positive": True}, {"rtol": 0.45, "include": [5, 9]}])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_threads_budgets_and_preparing_change_nothing(simd, options, dtype):
    A, Y = tokens(dtype=dtype)
    expected = SHORTLIST.solve_many(A, Y, 20, n_jobs=1, **options)
    assert_same(SHORTLIST.solve_many(A, Y, 20, n_jobs=3, **options), expected)
    prepared = pickle.loads(pickle.dumps(prepare(A)))
    assert_same(SHORTLIST.solve_many(prepared, Y, 20, **options), expected)
    for t, form in enumerate([A, prepared]):
        assert_array_equal(SHORTLIST.solve(form, Y[:, t], 20, **options).coef, expected[t].coef)
    with config_context(working_memory=1):  # too little for the copy in 8 bits
        assert_array_equal(
            SHORTLIST.solve_many(A, Y[:, :3], 20, **options)[2].coef, expected[2].coef
        )
    in_c_order = SHORTLIST.solve_many(np.ascontiguousarray(A), Y, 20, **options)
    assert_allclose(in_c_order.residual_norm.mean(), expected.residual_norm.mean(), rtol=1e-3)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("mebibytes", [5, 16, 2048])
@pytest.mark.parametrize("options", [{"n_nonzero_coefs": 16}, {"rtol": 0.5, "positive": True}])
def test_a_table_is_read_in_place_and_within_the_budget(order, mebibytes, options):
    A, Y = tokens(256, 20_000)
    A, Y = np.asarray(A, order=order), Y[:, :12]
    SHORTLIST.solve_many(A[:, :9], Y, 1)  # which imports joblib
    with config_context(working_memory=mebibytes):
        peak = peak_bytes(lambda: SHORTLIST.solve_many(A, Y, n_jobs=2, **options))[1]
    assert peak < mebibytes * 2**20 and ("rtol" in options or peak < 0.75 * A.nbytes)


@pytest.mark.parametrize("positive", [False, True])
def test_include_and_exclude(simd, positive):
    A, Y = tokens()
    usual = SHORTLIST.solve(A, Y[:, 0], 10, positive=positive).support
    spoilt = A.copy()
    spoilt[:, usual[:5]] = np.nan
    options = {"include": [usual[7], 3], "exclude": usual[:5], "positive": positive}
    solution = SHORTLIST.solve(spoilt, Y[:, 0], 10, **options)
    assert solution.support[0] == usual[7] and not set(solution.support) & set(usual[:5])
    assert solution.status == "n_nonzero_coefs" and len({*solution.support, 3}) == 10


@pytest.mark.parametrize("positive", [False, True])
def test_a_tolerance_is_met_with_no_needless_column(simd, positive):
    A, Y = tokens(dtype="f8")
    A, Y = A - A.mean(axis=1, keepdims=True), Y[:, :5] - A.mean(axis=1, keepdims=True)
    batch = SHORTLIST.solve_many(A, Y, rtol=0.6, positive=positive)
    for solution, y in zip(batch, Y.T, strict=True):
        limit, support = 0.6 * np.linalg.norm(y), list(solution.support)
        assert solution.status == "tolerance" and solution.residual_norm <= limit
        assert rss(A, y, backward(A, y, support, len(support) - 1)) > limit**2


def test_positive_gives_the_non_negative_fit_on_its_support(simd):
    A, Y = tokens(dtype="f8")
    found, exact = (s.solve_many(A, Y, 16, positive=True) for s in (SHORTLIST, OMP))
    assert found.residual_norm.mean() < exact.residual_norm.mean()
    for solution, y in zip(found, Y.T, strict=True):
        assert len(solution.support) == 16
        assert_allclose(
            solution.coef[solution.support], optimize.nnls(A[:, solution.support], y)[0]
        )


@pytest.mark.parametrize("seed", range(4))
def test_without_a_bound_it_ends_at_the_optimum(simd, seed):
    """Near it, what is left of the residual's products is below the errors of 8 bits."""
    A, y = abs(random_matrix((60, 300), seed)), random_matrix(60, seed + 9) + 1
    solution = SMALL.solve(A, y, positive=True)
    assert solution.status == "exhausted"
    assert_allclose(solution.coef, optimize.nnls(A, y)[0], atol=1e-9)
    low = np.c_[A[:, :5] @ random_matrix((5, 299), seed), A[:, :5].sum(axis=1) + 1e-4 * A[:, 5]]
    solution = SMALL.solve(low, y, rtol=0)
    assert (len(solution.support), solution.status) == (6, "exhausted")
    assert_allclose(solution.residual_norm**2, rss(A, y, range(6)))


def test_a_list_of_twins_does_not_end_the_search(simd):
    A = random_matrix((50, 200))
    A[:, 100:] = A[:, [7]]
    solution = SMALL.solve(A, A[:, [7, 20, 30]] @ [9, 2, 1], 3)
    assert solution.support.tolist() == [7, 20, 30]


def test_n_passes_is_a_limit():
    A, Y = tokens()
    fits = [get_solver("shortlist", n_passes=n).solve_many(A, Y, 24) for n in (1, 3, 8)]
    assert [set(fit._outcomes.n_iter) for fit in fits] == [{1}, {3}, {8}]
    assert np.all(np.diff([fit.residual_norm.mean() for fit in fits]) < 0)
    short = get_solver("shortlist", n_passes=2, n_candidates=5).solve(A, Y[:, 0], 24)
    assert short.status == "max_iter" and len(short.support) <= 10


def test_masks_are_the_solves_on_the_observed_rows():
    A, Y = tokens()
    observed = random_matrix((192, 3), 1) > -1
    with config_context(working_memory=4):
        batch = SHORTLIST.solve_many(A, Y[:, :3], 8, observed=observed)
    for solution, y, rows in zip(batch, Y.T, observed.T, strict=False):
        assert_array_equal(solution.coef, SHORTLIST.solve(A[rows], y[rows], 8).coef)


def test_a_target_never_uses_its_own_column():
    A = random_matrix((20, 70))
    bound = BoundSolver(SMALL, A, A.dtype)
    for j, solution in enumerate(bound.solve_many(A, bound.request(4), own=np.arange(70))):
        assert_allclose(solution.coef, SMALL.solve(A, A[:, j], 4, exclude=[j]).coef)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_any_units_give_the_same_support(scale):
    A, Y = tokens(dtype="f8")
    expected = SHORTLIST.solve(A, Y[:, 0], 12)
    assert_allclose(SHORTLIST.solve(A * scale, Y[:, 0] * scale, 12).coef, expected.coef)


@pytest.mark.parametrize("option", ["n_passes", "n_candidates"])
def test_bad_options_are_refused_by_name(option):
    with pytest.raises(ValueError, match=f"{option} must be at least 1"):
        get_solver("shortlist", **{option: 0})
    with pytest.raises(TypeError, match=f"{option} must be an integer"):
        get_solver("shortlist", **{option: 2.5})


@pytest.mark.parametrize(
    "options",
    [{"sum_to": 1, "positive": True}, {"shared_support": True}, {"column_groups": [0, 0]}],
)
def test_what_it_cannot_honour_is_refused_by_name(options):
    with pytest.raises(ValueError, match=f"Shortlist cannot take {next(iter(options))}"):
        SHORTLIST.solve_many(np.eye(2), np.eye(2), 1, **options)


def test_it_serves_the_estimators_by_name():
    A, Y = tokens()
    codes = GreedyCoder(A.T, n_nonzero_coefs=8, solver="shortlist").transform(Y.T)
    assert_array_equal(codes.T, SHORTLIST.solve_many(A, Y, 8).coef.toarray())
    options = {"n_nonzero_coefs": 4, "max_iter": 3, "random_state": 0}
    errors = [
        GreedyDictionaryLearning(200, solver=solver, **options).fit(A.T[:1500]).error_
        for solver in ("ols", "shortlist", SMALL)
    ]
    assert_allclose(errors[1:], errors[:1] * 2, rtol=0.02)
    y = 5 + A[:, [3, 4000]] @ [2, -1]
    model = GreedyRegressor(2, solver="shortlist").fit(A, y)
    assert_allclose([*model.coef_[[3, 4000]], model.intercept_], [2, -1, 5], rtol=1e-4)


@pytest.mark.parametrize(("n_clusters", "spread"), [(20, 0.02), (3, 0.3), (30, 0.1)])
@pytest.mark.parametrize("n_columns", [900, 4200])
def test_columns_in_clusters_are_fitted_as_well_as_by_omp(n_clusters, spread, n_columns):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(128, n_clusters))[:, rng.integers(n_clusters, size=n_columns + 8)]
    A, Y = np.hsplit(table + spread * rng.normal(size=table.shape), [n_columns])
    solver, exact = get_solver("shortlist"), get_solver("omp").solve_many(A, Y, 56).residual_norm
    batch = solver.solve_many(A, Y, 56)
    assert (batch.residual_norm <= 1.05 * exact).all()
    assert_allclose(np.linalg.norm(Y - A @ batch.coef, axis=0), batch.residual_norm)
    assert_allclose(solver.solve(A, Y[:, 0], 56).coef, batch[0].coef, atol=1e-8)
    sizes = np.diff(solver.solve_many(A, Y, atol=exact * 1.001).coef.indptr)
    assert sizes.max() <= 56


def test_omp_does_not_run_on_columns_that_only_share_a_direction(monkeypatch):
    A = random_matrix((128, 4200)) + 3 * random_matrix((128, 1), 1)
    monkeypatch.setattr("sparsegreedy.solvers.OMP._plan", None)
    assert get_solver("shortlist").solve(A, random_matrix(128, 2), 30).n_iter < 30
