"""The pool that serves many short rounds of work."""

import threading

import pytest

from sparsegreedy import config_context, get_config
from sparsegreedy._runtime.threads import thread_pool


def test_results_are_in_order_and_every_thread_has_the_callers_settings():
    meeting = threading.Barrier(2, timeout=60)  # so each thread takes one item of each pair

    def work(item):
        meeting.wait()
        return item, get_config()["working_memory"]

    n_threads = threading.active_count()
    with config_context(working_memory=7), thread_pool(2) as pool:
        assert pool(work, range(6)) == [(item, 7) for item in range(6)]
    assert threading.active_count() <= n_threads


def test_an_error_in_any_item_reaches_the_caller():
    with thread_pool(2) as pool:
        for bad in range(4):
            with pytest.raises(ZeroDivisionError):
                pool(lambda item: 1 / item, [item - bad for item in range(4)])
