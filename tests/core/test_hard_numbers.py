"""Any input gets a clear error, or a finite answer whose residual and status are true."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator

from sparsegreedy import get_solver, prepare
from sparsegreedy._core import Request, make_plan
from sparsegreedy._dictionary import unit_dictionary
from sparsegreedy._engine import routes
from sparsegreedy._engine.drivers import bind
from sparsegreedy._kernels import Sources, engine_for

from ..reference import BATCH_ROUTES, ENGINE_NAMES, SOLVER_NAMES, random_matrix, run_python, unit

D = unit(random_matrix((30, 50)))
y = D[:, [0, 1, 7]] @ [1, -2, 3]
FORMS = [np.array, sparse.csc_array, aslinearoperator, prepare]


@st.composite
def awkward_problems(draw, dtypes=("f8", "f4", "c16", "c8")):
    """Tied, repeated, constant, zero and dependent columns, at any offset and scale."""
    n_rows, seed = draw(st.integers(1, 12)), draw(st.integers(0, 2**32))
    dtype, rng = np.dtype(draw(st.sampled_from(dtypes))), np.random.default_rng(seed)
    A = random_matrix((n_rows, 5), seed, np.result_type(dtype, float))
    A = np.round(A) if draw(st.booleans()) else A + draw(st.sampled_from([0, 1e3]))
    A = np.c_[A, -2 * A[:, 0], A[:, 1] + A[:, 2], np.ones(n_rows), np.zeros(n_rows)]
    target = A @ rng.integers(-1, 2, 9) + draw(st.sampled_from([0, 0.1])) * rng.normal(size=n_rows)
    reach = 30 if dtype.char in "fF" else 300
    scales = [
        10.0 ** draw(st.sampled_from([0, 0, -reach, -reach // 2, reach // 2, reach])) for _ in "Ay"
    ]
    A = A[:, rng.permutation(9)] * scales[0]
    return A.astype(dtype), (target * scales[1]).astype(dtype), draw(st.sampled_from([None, 1, 3]))


def assert_honest(solve, A, target, bound, means_recovery=False):
    """If "tolerance" `means_recovery`, a fit that any target would get may have another status."""
    try:
        solution = solve()
    except ValueError as error:
        sizes = np.log10([float(np.abs(A).max()), float(np.abs(target).max())])
        assert "rescale" in str(error)
        assert abs(sizes[1] - sizes[0]) > 0.7 * np.log10(np.finfo(A.dtype).max)
        return
    assert np.isfinite(solution.coef).all()
    assert set(np.flatnonzero(solution.coef)) <= set(solution.support)
    assert len(set(solution.support)) == len(solution.support) <= (bound or 9)
    parts, eps = A.astype(complex) * solution.coef, np.finfo(A.dtype).eps
    length, true = linalg.norm(target.astype(complex)), linalg.norm(target - parts.sum(axis=1))
    assert abs(solution.residual_norm - true) <= 300 * eps * (length + np.abs(parts).sum())
    tolerance = (32 if eps > 1e-10 else 1024) * eps * length
    if means_recovery and solution.status != "tolerance" and solution.residual_norm <= tolerance:
        peaks = np.abs(A).max(axis=0)
        rank = np.linalg.matrix_rank(A / np.where(peaks > 0, peaks, 1), np.sqrt(eps))
        assert rank < min(A.shape[1], 2 * len(solution.support))
    elif abs(solution.residual_norm - tolerance) > 1e-3 * tolerance:
        assert (solution.status == "tolerance") == (solution.residual_norm <= tolerance)
    assert solution.status != "n_nonzero_coefs" or len(solution.support) == bound


@pytest.mark.parametrize("name", SOLVER_NAMES)
@settings(max_examples=25)
@given(awkward_problems(("f8", "f4")))
def test_every_solver_is_honest(name, problem):
    assert_honest(lambda: get_solver(name).solve(*problem), *problem, means_recovery=name == "vamp")


@settings(max_examples=150)
@given(
    awkward_problems(),
    st.sampled_from(ENGINE_NAMES),
    st.sampled_from(FORMS),
    st.sampled_from(routes.ROUTES),
)
def test_every_form_and_route_is_honest(problem, name, form, route):
    (A, target, bound), solver = problem, get_solver(name)
    with routes.forced(route):
        assert_honest(lambda: solver.solve(form(A), target, bound), *problem)
        assert_honest(lambda: solver.solve_many(form(A), np.c_[target, target], bound)[1], *problem)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("scale", [1e-300, 1e-170, 1e170, 1e300])
def test_any_scale_of_any_form(form, scale):
    for A in D, D[:, :10]:
        solution = get_solver("ols").solve(form(A * scale), y)
        assert_allclose(solution.coef[[0, 1, 7]] * scale, [1, -2, 3])


@pytest.mark.parametrize("form", FORMS)
def test_one_column_near_the_smallest_float(form):
    A = D * np.where(np.arange(50) == 20, 1e-320, 1)
    assert set(get_solver("ols").solve(form(A), y).support) == {0, 1, 7}


@pytest.mark.parametrize("scales", [(1e-300, 1e300), (1e300, 1e-300)])
def test_coefficients_out_of_range_are_refused(solver, scales):
    A, Y = D[:, :9] * scales[0], np.outer(y, np.full(9, scales[1]))
    for call in lambda: solver.solve(A, Y[:, 0], 3), lambda: solver.solve_many(A, Y, 3):
        with pytest.raises(ValueError, match="too large or too small for float64; rescale"):
            call()


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ([None, *y[1:]], "y contains NaN"),
        (np.array([np.inf, *y[1:]], object), "y contains infinity"),
        ([10**400, *y[1:]], "y has values too large"),
        ([np.ma.masked, *y[1:]], "y has masked entries"),
        (np.array([np.timedelta64(1, "D"), *y[1:]], object), "y must hold numbers, not dates"),
        (pd.DataFrame({"label": ["a"] * 30}), "column 'label' of y must hold numbers, not text"),
    ],
)
def test_targets_are_checked_after_they_are_converted(bad, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        get_solver("ols").solve(D, bad, 2)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e38])
@pytest.mark.parametrize("ols_rule", [True, False])
def test_the_kernels_survive_numbers_that_no_check_has_seen(simd, dtype, bad, ols_rule):
    engine, target = engine_for(np.dtype(dtype)), y.astype(dtype)
    for spoilt in np.s_[3, 7], np.s_[:, 49], np.s_[:]:
        A = D.astype(dtype)
        A[spoilt] = bad
        dictionary = unit_dictionary(A)
        plan = make_plan(dictionary, Request(5, 0.0), ols_rule=ols_rule, rounds=(3, "backward"))
        bound = bind(dictionary, ())
        rounded = engine.Float32Gram(bound)
        rounded.pack(0, 50)
        rounded.fill(0, 50)
        ahead = engine.LookAhead(bound, (8, 1, plan.max_size), False, False)
        for source in None, engine.Gram(bound), ahead:
            path = engine.Float32Path(plan, Sources(bound, None, source, rounded))
            try:
                result = path.attempt(target)
                path.begin(target)
                supports = [path.solve()[1], *([result[1]] if result else [])]
            except ValueError as error:
                assert "too large or too small" in str(error)
            else:
                assert all(len(s) <= 5 and set(s) <= set(range(50)) for s in supports)
    with pytest.raises(ValueError, match="y contains NaN or infinity"):
        path.begin(np.full(30, np.nan, dtype))


@pytest.mark.parametrize("route", BATCH_ROUTES)
def test_a_tolerance_of_the_targets_own_norm_is_met(simd, route):
    with routes.forced(route):
        batch = get_solver("ols").solve_many(D, random_matrix((30, 40), 1), 3, rtol=1)
    assert {(solution.status, len(solution.support)) for solution in batch} == {("tolerance", 0)}


@pytest.mark.parametrize("seed", range(12))
def test_ties_do_not_end_the_lassos_path(seed):
    A, rng = np.c_[np.eye(64), linalg.hadamard(64) / 8], np.random.default_rng(seed)
    support = np.sort(rng.choice(128, 4, replace=False)) if seed else [15, 31, 66, 111]
    target = A[:, support] @ (rng.choice([-1, 1], 4) if seed else [-1, 1, -1, -1])
    for bound in None, 4:
        assert_array_equal(np.sort(get_solver("lasso").solve(A, target, bound).support), support)


def test_a_small_stack_is_enough():
    script = """
        import threading, numpy as np, sparsegreedy
        from sparsegreedy._engine import routes
        threading.stack_size(128 * 1024)
        A = np.random.default_rng(0).normal(size=(512, 1024))
        solver = sparsegreedy.get_solver("aols")
        def work():
            for route in routes.ROUTES:
                with routes.forced(route):
                    print(solver.solve(A, A[:, :9].sum(axis=1)).status)
                    print(solver.solve_many(A[:64, :256], A[:64, :40], 8, n_jobs=2)[0].status)
        thread = threading.Thread(target=work)
        thread.start()
        thread.join()
    """
    assert run_python(script).stdout.split() == ["tolerance"] * 2 * len(routes.ROUTES)
