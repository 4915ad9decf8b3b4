"""Threads, processes and Ctrl-C."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from sparsegreedy import Solver, get_solver
from sparsegreedy._engine import routes
from sparsegreedy._runtime.parallel import count_workers

from ..reference import BATCH_ROUTES, random_matrix, run_python

A, Y = random_matrix((40, 150)), random_matrix((40, 900), 1)
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and signals")


def blas_threads():
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {pool["filepath"]: pool["num_threads"] for pool in pools}


def codes(targets=Y, name="aols", **options):
    return get_solver(name).solve_many(A, targets, 5, **options).coef.toarray()


@pytest.mark.parametrize("route", BATCH_ROUTES)
def test_the_result_does_not_depend_on_n_jobs(route):
    for n_jobs in (2, 5, -1, None):
        with routes.forced(route):
            assert_array_equal(codes(n_jobs=n_jobs), codes(n_jobs=1))


@pytest.mark.parametrize("shape", [(70, 9001), (4001, 530), (333, 901)])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_one_large_solve_does_not_depend_on_its_threads(simd, shape, order, dtype):
    matrix, y = np.asarray(random_matrix(shape), dtype, order), random_matrix(shape[0], 1, dtype)
    expected = get_solver("ols").solve(sparse.csc_array(matrix), y, 30)
    for n_threads in (1, 2, 3):
        with threadpool_limits(n_threads):
            solution = get_solver("ols").solve(matrix, y, 30)
        assert_array_equal(solution.support, expected.support)
        assert_allclose(solution.coef, expected.coef, atol=100 * np.finfo(dtype).eps)


def test_overlapping_calls_agree_and_restore_blas():
    before, expected = blas_threads(), codes()
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda _: codes(n_jobs=2), range(16)):
            assert_array_equal(found, expected)
    assert blas_threads() == before


def test_other_threads_can_still_limit_blas_after_a_batch():
    def limited():
        with threadpool_limits(1):
            return set(blas_threads().values())

    codes()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() <= {1}


def test_an_error_in_a_worker_reaches_the_caller_and_restores_blas():
    before, spoilt = blas_threads(), Y.copy()
    spoilt[3, 700] = np.nan
    with pytest.raises(ValueError, match="Y contains NaN"):
        codes(spoilt, n_jobs=2)
    assert blas_threads() == before


def test_sparse_and_memory_mapped_targets(tmp_path):
    np.save(tmp_path / "Y.npy", Y.astype(np.float32))
    mapped = np.load(tmp_path / "Y.npy", mmap_mode="r")
    assert_array_equal(codes(mapped), codes(np.array(mapped, float)))
    assert_array_equal(codes(sparse.coo_matrix(Y)), codes())


def test_default_workers_follow_the_environment(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert count_workers(None) == joblib.cpu_count()
    with joblib.parallel_config(n_jobs=1):
        assert count_workers(None) == 1
    for hint in {"prefer": "threads"}, {"require": "sharedmem"}:
        with joblib.parallel_config(**hint):
            assert count_workers(None) == joblib.cpu_count()
    inside = joblib.Parallel(2, prefer="threads")(joblib.delayed(count_workers)(None) for _ in "ab")
    assert inside == [1, 1]
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert (count_workers(None), count_workers(3)) == (1, 3)


class Witness(Solver):
    """Chooses column 1 if it finds threads beyond its own, and otherwise column 0."""

    def select(self, A, y, n_nonzero_coefs, tol):
        in_main = threading.current_thread() is threading.main_thread()
        return [int(max(blas_threads().values(), default=1) > 1 or not in_main)]


def test_loky_gives_the_same_result_without_oversubscribing():
    with joblib.parallel_config(backend="loky", n_jobs=2):
        assert_array_equal(codes(n_jobs=2), codes(n_jobs=1))
        assert not Witness().solve_many(A, Y[:, :4], n_jobs=2).coef[[1]].nnz
    n_outer = max(2, joblib.cpu_count())
    calls = [joblib.delayed(Witness().solve_many)(A, Y[:, :4]) for _ in range(2)]
    assert not any(batch.coef[[1]].nnz for batch in joblib.Parallel(n_outer)(calls))


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_processes_read_the_transpose_of_a_memory_map(tmp_path, backend):
    for name, array in ("A", A), ("Y", Y):
        np.save(tmp_path / f"{name}.npy", array.T.copy())
    matrix, targets = (np.load(tmp_path / f"{name}.npy", mmap_mode="r").T for name in "AY")
    with joblib.parallel_config(backend=backend, n_jobs=2):
        found = get_solver("aols").solve_many(matrix, targets, 5, n_jobs=2)
    assert_allclose(found.coef.toarray(), codes())


def test_a_blas_that_loads_later_is_held_too():
    script = """
        import sys, threadpoolctl
        from sparsegreedy._runtime import threads
        controller = threadpoolctl.ThreadpoolController
        select = controller.select
        controller.select = lambda self, **_: select(self, prefix="nothing yet")
        with threads.single_threaded_blas():
            controller.select = select
            sys.modules["a library with its own BLAS"] = sys
            before = threadpoolctl.threadpool_info()
            with threads.single_threaded_blas():
                print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()} <= {1})
        print(threadpoolctl.threadpool_info() == before)
    """
    assert run_python(script, OPENBLAS_NUM_THREADS="2").stdout.split() == ["True", "True"]


@posix
def test_a_fork_after_a_solve_does_not_hang():
    script = """
        import multiprocessing, numpy as np, sparsegreedy
        A, solver = np.random.default_rng(0).normal(size=(400, 900)), sparsegreedy.get_solver("ols")
        def work(_):
            many = solver.solve_many(A, A[:, :200] + 1, 5, n_jobs=2).residual_norm.sum()
            return many, solver.solve(A, A.sum(axis=1), 30).residual_norm
        expected = work(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(np.allclose(pool.map(work, range(2)), expected))
    """
    assert run_python(script).stdout.strip() == "True"


@posix
def test_a_fork_while_the_lasso_runs_does_not_hang():
    script = """
        import multiprocessing, numpy as np, sparsegreedy
        from sparsegreedy.solvers import _lasso
        def work(_):
            return sparsegreedy.get_solver("lasso").solve(np.eye(3), [0, 2, 0]).support[0]
        with _lasso._quiet, multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.map_async(work, [0]).get(60)[0])
    """
    assert run_python(script).stdout.strip() == "1"


@posix
@pytest.mark.parametrize(
    "call",
    [
        'get_solver("aols").solve(A, A.sum(axis=1), rtol=0)',
        'get_solver("aols").solve_many(A[:, :3000], A + 1, 1500, n_jobs=2)',
        'get_solver("aols").solve_many(A[:300, :900], np.tile(A[:300], 9) + 1, 250, n_jobs=1)',
        'get_solver("shortlist").solve(A, A.sum(axis=1), rtol=0)',
        'get_solver("shortlist").solve_many(A, A + 1, 500, n_jobs=2)',
        pytest.param(
            'get_solver("mmp-bf").solve_many(A[:900, :900], A[:900] + 1, 500, n_jobs=2)',
            marks=pytest.mark.slow,
        ),
        pytest.param('get_solver("bp").solve(A[:700, :2000], A[:700, -1])', marks=pytest.mark.slow),
    ],
)
def test_ctrl_c_stops_a_long_call(call):
    """A deaf call would be interrupted too, once it ended. So the signal starts a count of
    processor time, and the system kills the process if the call uses two more seconds."""
    script = f"""
        import os, signal, threading, numpy as np, threadpoolctl
        from sparsegreedy import get_solver
        signal.signal(signal.SIGINT, signal.default_int_handler)
        A = np.random.default_rng(0).normal(size=(3000, 5000))
        def threads():
            return [p["num_threads"] for p in threadpoolctl.threadpool_info()]
        def interrupt():
            signal.setitimer(signal.ITIMER_VIRTUAL, 2)
            os.kill(os.getpid(), signal.SIGINT)
        before = threads()
        threading.Timer(0.7, interrupt).start()
        try:
            {call}
        except KeyboardInterrupt:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            print("interrupted", threads() == before)
    """
    assert run_python(script, OPENBLAS_NUM_THREADS="2").stdout.strip() == "interrupted True"


def test_progress_counts_the_targets(capsys):
    codes(progress=True)
    assert "900/900" in capsys.readouterr().err
    get_solver("shortlist", n_candidates=9).solve_many(A, Y, 5, progress=True)
    assert "900/900" in capsys.readouterr().err


def test_the_simd_switch_is_checked():
    script = "from sparsegreedy._kernels import SIMD; print(SIMD)"
    assert run_python(script, SPARSEGREEDY_SIMD="portable").stdout.strip() == "portable"
    assert "must be one of" in run_python(script, check=False, SPARSEGREEDY_SIMD="sse").stderr
