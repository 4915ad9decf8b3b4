"""What a call leaves behind: BLAS's thread count, and no threads of its own."""

import os
import sys
from contextlib import nullcontext
from itertools import count
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sparsegreedy import get_solver
from sparsegreedy._runtime import threads

from ..reference import run_python


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def interrupt_at(n_events, function):
    """Raise KeyboardInterrupt at that call, line or return. Returns it, if it came to that."""
    events = count()

    def trace(frame, event, argument):
        if next(events) == n_events:
            raise KeyboardInterrupt
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        function()
    except KeyboardInterrupt as error:
        return error
    finally:
        sys.settrace(previous)


def test_blas_is_restored_by_the_next_call_wherever_ctrl_c_strikes(monkeypatch):
    def limit_twice():
        with threads.single_threaded_blas(), threads.single_threaded_blas():
            pass

    # A trace function can also strike as a lock is released, which a signal cannot.
    monkeypatch.setattr(threads._limit, "lock", nullcontext())
    with threadpool_limits(2):
        limit_twice()
        before, errors = blas_threads(), []  # their tracebacks stay alive, as in a notebook
        while error := interrupt_at(len(errors), limit_twice):
            errors.append(error)
            get_solver("ols").solve([[1.0]], [1.0])
            assert [lib.num_threads for lib in threads._blas().lib_controllers] == before
    assert len(errors) > 50


def test_a_blas_that_cannot_be_seen_leaves_a_solve_its_threads(monkeypatch):
    monkeypatch.setattr(threads, "_blas", lambda: SimpleNamespace(lib_controllers=[]))
    monkeypatch.setattr(threads, "count_cores", lambda: 8)
    for variable in "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS":
        monkeypatch.delenv(variable, raising=False)
    assert (threads.count_threads(5), threads.count_threads(50)) == (5, 8)
    with threads.single_threaded_blas():
        assert threads.count_threads(5) == 1
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "3")
    assert threads.count_threads(5) == 3


@pytest.mark.skipif(not os.path.isdir("/proc/self/task"), reason="it counts threads as Linux does")
def test_no_helper_thread_outlives_a_solve():
    script = """
        import time, numpy as np, sparsegreedy
        def count():
            with open("/proc/self/stat") as file:
                return int(file.read().rpartition(")")[2].split()[17])
        A = np.random.default_rng(0).normal(size=(512, 4200))
        solver = sparsegreedy.get_solver("ols")
        solver.solve(A, A[:, 0] + 1, 5)
        time.sleep(0.1)
        before = count()
        counts = []
        for _ in range(21):
            solver.solve(A, A[:, 0] + 1, 5)
            counts.append(count())
        # The system itself may list an ended thread for a moment.
        print(sorted(counts)[10] == before)
    """
    assert run_python(script, OPENBLAS_NUM_THREADS="2").stdout.split() == ["True"]
