"""Refusals, workers, and what holds for every option on any numbers."""

import threading

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator

from sparsegreedy import get_solver, prepare

from ...reference import run_python
from .reference import ENGINE_SOLVERS, D, R, gaussian, y

PAIRS = np.arange(50) // 2
MANY = gaussian((30, 400), 1)
OPTIONS = {
    "positive": {"positive": True},
    "sum_to": {"positive": True, "sum_to": 1.0},
    "observed": {"observed": R(2).random(MANY.shape) < 0.7},
    "column_groups": {"column_groups": PAIRS},
    "shared_support": {"shared_support": True},
}


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"positive": 1}, TypeError, "positive must be True or False"),
        ({"shared_support": "yes"}, TypeError, "shared_support must be True or False"),
        ({"sum_to": 1}, ValueError, "sum_to needs positive=True"),
        ({"positive": True, "sum_to": -1}, ValueError, "sum_to must be in"),
        ({"positive": True, "sum_to": np.nan}, ValueError, "sum_to must be in"),
        ({"positive": True, "sum_to": "1"}, TypeError, "sum_to must be a real number"),
        ({"positive": True, "sum_to": 1, "n_nonzero_coefs": 0}, ValueError, "sum_to cannot be met"),
        ({"positive": True, "sum_to": 1, "exclude": range(50)}, ValueError, "sum_to cannot be met"),
        ({"positive": True, "column_groups": PAIRS}, ValueError, "positive .* column_groups"),
        ({"positive": True, "shared_support": True}, ValueError, "positive .* shared_support"),
        ({"shared_support": True, **OPTIONS["observed"]}, ValueError, "shared_support .* observed"),
        ({"observed": np.ones(MANY.shape)}, TypeError, "observed must be boolean"),
        ({"observed": np.ones(30, bool)}, ValueError, r"observed has shape \(30,\)"),
        ({"n_nonzero_groups": 2}, ValueError, "n_nonzero_groups needs column_groups"),
        ({"column_groups": PAIRS, "n_nonzero_groups": -1}, ValueError, "n_nonzero_groups must"),
        ({"column_groups": PAIRS, "n_nonzero_groups": 1.5}, TypeError, "n_nonzero_groups must"),
        ({"column_groups": PAIRS[1:]}, ValueError, "a label for each of the 50 columns"),
        ({"column_groups": 3}, ValueError, "a label for each of the 50 columns"),
        ({"column_groups": PAIRS[:, None]}, TypeError, "flat list of labels"),
        ({"column_groups": np.r_[np.nan, PAIRS[1:]]}, ValueError, "missing label"),
        ({"column_groups": [pd.NA, *PAIRS[1:]]}, ValueError, "missing label"),
        ({"column_groups": PAIRS, "include": [0], "exclude": [1]}, ValueError, "group of column 0"),
        ({"column_groups": PAIRS, "include": [0], "n_nonzero_coefs": 1}, ValueError, "2 columns"),
        ({"column_groups": PAIRS, "include": [0], "n_nonzero_groups": 0}, ValueError, "1 groups"),
    ],
)
def test_a_bad_request_is_named(options, error, words):
    with pytest.raises(error, match=words):
        get_solver("ols").solve_many(D, MANY, **options)


@pytest.mark.parametrize("name", ["lasso", "mmp", "swap"])
@pytest.mark.parametrize("option", ["positive", "sum_to", "column_groups", "shared_support"])
def test_another_solver_is_refused_by_name(name, option):
    with pytest.raises(ValueError, match=f"cannot take {option}.*'ols'"):
        get_solver(name).solve_many(D, MANY, 3, **OPTIONS[option])


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("unit", [1, 1e-200])
def test_every_form_of_A_with_a_zero_column(option, unit):
    A, solver = unit * D * (np.arange(50) != 3), get_solver("ols")
    options = {k: v[:, :12] if k == "observed" else v for k, v in OPTIONS[option].items()}
    Y = unit * MANY[:, :12] / 9
    expected = solver.solve_many(A, Y, 6, **options).coef.toarray()
    for form in (prepare, sparse.csc_array, aslinearoperator):
        assert_allclose(solver.solve_many(form(A), Y, 6, **options).coef.toarray(), expected)


def test_complex_data_has_no_sign():
    with pytest.raises(ValueError, match="positive cannot be combined with complex"):
        get_solver("ols").solve(D, 1j * y, positive=True)


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("dtype", [float, np.longdouble])
def test_a_nan_that_is_not_hidden_is_refused(option, dtype):
    Y = MANY.astype(dtype)
    Y[:, 333] = np.nan
    with pytest.raises(ValueError, match="Y contains NaN"):
        get_solver("ols").solve_many(D, Y, 4, **OPTIONS[option])


@pytest.mark.parametrize("option", ["positive", "observed", "column_groups", "shared_support"])
@pytest.mark.parametrize("exponent", [-200, 200])
def test_coefficients_out_of_range_are_refused(option, exponent):
    with pytest.raises(ValueError, match="too large or too small for float64"):
        get_solver("ols").solve_many(
            D * 10.0**exponent, MANY / 10.0**exponent, 4, **OPTIONS[option]
        )


@pytest.mark.parametrize("option", OPTIONS)
def test_the_workers_do_not_change_the_result(option):
    def codes(n_jobs):
        batch = get_solver("aols").solve_many(D, MANY, 4, n_jobs=n_jobs, **OPTIONS[option])
        return batch.coef.toarray()

    expected = codes(1)
    assert_array_equal(codes(3), expected)
    found, usual = [], threading.stack_size(128 * 1024)
    try:
        thread = threading.Thread(target=lambda: found.append(codes(1)))
        thread.start()
    finally:
        threading.stack_size(usual)
    thread.join()
    assert_array_equal(found[0], expected)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "dask"])
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_processes_give_the_same_result(backend, request):
    if backend == "dask":
        local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        client = pytest.importorskip("distributed").Client(n_workers=2, **local)
        request.addfinalizer(client.close)
    for name, option in [*(("aols", option) for option in OPTIONS), ("cosamp", "observed")]:
        solve_many, options = get_solver(name).solve_many, OPTIONS[option]
        with joblib.parallel_config(backend=backend):
            found = solve_many(D, MANY, 4, n_jobs=2, **options).coef.toarray()
        assert_array_equal(found, solve_many(D, MANY, 4, n_jobs=1, **options).coef.toarray())


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "positive=True",
        "observed=A[:, :40] > -1",
        "column_groups=np.arange(5000) // 4",
        "shared_support=True",
    ],
)
def test_ctrl_c_stops_a_long_call(options):
    script = f"""
        import os, signal, threading, numpy as np
        from sparsegreedy import get_solver
        signal.signal(signal.SIGINT, signal.default_int_handler)
        A = np.random.default_rng(0).normal(size=(3000, 5040))
        threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            get_solver("ols").solve_many(A[:, 40:], A[:, :40], n_jobs=1, {options})
        except KeyboardInterrupt:
            print("interrupted")
    """
    assert run_python(script).stdout.strip() == "interrupted"


def awkward_problem(rng):
    """Small, often degenerate, in any units, and with options drawn at random."""
    n, m, n_targets = rng.integers(1, 14), rng.integers(1, 20), rng.choice([1, 3, 9])
    A = [
        rng.normal(size=(n, m)),
        rng.integers(-1, 2, (n, m)).astype(float),
        rng.random((n, 2)) @ rng.random((2, m)),
        np.linspace(0.1, 1, n)[:, None] ** np.arange(m) * np.logspace(-3, 3, m),
    ][rng.integers(4)]
    Y = A @ rng.integers(0, 2, (m, n_targets)) + rng.choice([0, 1]) * rng.normal(size=(n, 1))
    of_A = 10.0 ** rng.choice([0, 0, -290, 290])
    of_Y = of_A * 10.0 ** rng.choice([0, -5, 5])
    order, kind = rng.permutation(m), rng.integers(5)
    options = {
        "n_nonzero_coefs": rng.choice([None, *range(1, m + 1)]),
        "rtol": rng.choice([1e-9, 0.0, 0.3]),
        "positive": bool(kind < 2),
        "sum_to": of_Y / of_A if kind == 0 else None,
        "shared_support": bool(kind == 2),
        "exclude": order[1 : 1 + rng.integers(3)],
    }
    if kind == 3 or (kind == 2 and rng.random() < 0.5):
        options["column_groups"] = rng.integers(0, 5, m)
        options["n_nonzero_groups"] = rng.choice([None, 0, 1, 3])
    else:
        options["include"] = order[: rng.integers(2)]
    if kind == 4 or (kind != 2 and rng.random() < 0.4):
        options["observed"] = rng.random(Y.shape) < 0.7
    return A * of_A, Y * of_Y, options


@pytest.mark.parametrize("name", ENGINE_SOLVERS)
def test_the_promises_hold_on_awkward_problems(name, simd):
    for seed in range(60):
        check_promises(get_solver(name), *awkward_problem(R([seed, len(name)])))


def check_promises(solver, A, Y, options):
    observed = options.get("observed", np.ones(Y.shape, bool))
    batch = solver.solve_many(A, Y, **options)
    for found, target, rows in zip(batch, Y.T, observed.T, strict=True):
        size, length = len(found.support), linalg.norm(target[rows])
        rounding = 1e-13 * (length + linalg.norm(abs(A[rows]) @ abs(found.coef)))
        true_norm = linalg.norm(target[rows] - A[rows] @ found.coef)
        assert abs(found.residual_norm - true_norm) <= rounding
        assert size == len(set(found.support)) <= (options["n_nonzero_coefs"] or size)
        assert not found.coef[options["exclude"]].any()
        if abs(true_norm - options["rtol"] * length) > rounding:
            assert (found.status == "tolerance") == (true_norm <= options["rtol"] * length)
        assert found.status != "max_iter"
        if options["positive"]:
            assert found.coef.min() >= 0
        if options["sum_to"]:
            assert found.coef.sum() == pytest.approx(options["sum_to"], rel=1e-12, abs=0)
        if options.get("n_nonzero_groups") is not None:
            assert len(set(options["column_groups"][found.support])) <= options["n_nonzero_groups"]
