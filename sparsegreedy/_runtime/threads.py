"""Plain threads that share the machine with BLAS and stop on Ctrl-C."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")

_local = threading.local()


def cancellation() -> threading.Event | None:
    """In a thread started here, the event that asks it to stop."""
    return getattr(_local, "cancelled", None)


def check_cancelled() -> None:
    if (cancelled := cancellation()) and cancelled.is_set():
        raise KeyboardInterrupt


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _limit_blas() -> Any:
    """Set BLAS to one thread, and return the limiter that restores it."""
    limiter = _blas().limit(limits=1)
    # From threadpoolctl 3.8 on, a thread that sets a limit shuts out all other threads
    # until it leaves a `with` block, but another thread may be the one to restore it.
    with _blas().limit(limits=None):
        return limiter


def _restore_blas(limiter: Any) -> None:
    with limiter:
        pass


class _BlasLimit:
    """Holds BLAS to one thread until the last of any overlapping users has left."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.n_users = 0
        self.limiter: Any = None

    @contextmanager
    def hold(self) -> Iterator[None]:
        with self.lock:
            if self.n_users == 0:
                self.limiter = _limit_blas()
            self.n_users += 1
        try:
            yield
        finally:
            with self.lock:
                self.n_users -= 1
                if self.n_users == 0:
                    _restore_blas(self.limiter)

    def join(self) -> None:
        """For a new thread: MKL and OpenMP builds keep the limit by thread."""
        with self.lock:
            if self.n_users:
                _limit_blas()


_limit = _BlasLimit()


def single_threaded_blas() -> Any:
    return _limit.hold()


def _forget_other_threads() -> None:
    global _limit
    if _limit.n_users:
        _restore_blas(_limit.limiter)
    _limit = _BlasLimit()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


def for_each(function: Callable[[T], object], items: Iterable[T], n_threads: int) -> None:
    """Call `function` on every item, with BLAS on one thread. The first error ends it."""
    with single_threaded_blas():
        if n_threads <= 1:
            for item in items:
                function(item)
            return
        remaining, lock = enumerate(items), threading.Lock()

        def work() -> None:
            _limit.join()
            while True:
                check_cancelled()
                with lock:
                    numbered = next(remaining, None)
                if numbered is None:
                    return
                function(numbered[1])

        _run_threads(work, n_threads)


def count_threads(n_useful: int) -> int:
    """Threads for one solve: as many as are useful and as BLAS is allowed."""
    if n_useful <= 1:
        return 1
    allowed = [library.num_threads for library in _blas().lib_controllers]
    return min(n_useful, *allowed or [1])


def interruptibly(function: Callable[[], T], *, daemon: bool = False) -> T:
    """Call foreign code that is deaf to Ctrl-C. If interrupted, it ends in the background.

    Python's exit waits for it, unless it is a `daemon`. Code that calls BLAS must not be
    one: OpenBLAS hangs if it is shut down while in use.
    """
    results: list[T] = []
    _run_threads(lambda: results.append(function()), 1, daemon)
    return results[0]


def _run_threads(work: Callable[[], object], n_threads: int, daemon: bool = False) -> None:
    cancelled, finished = threading.Event(), threading.Semaphore(0)
    errors: list[BaseException] = []

    def run() -> None:
        _local.cancelled = cancelled
        try:
            work()
        except BaseException as error:
            errors.append(error)
        finally:
            finished.release()

    threads = [threading.Thread(target=run, daemon=daemon) for _ in range(n_threads)]
    try:
        for thread in threads:
            thread.start()
        for _ in threads:
            while not finished.acquire(timeout=0.1):  # Windows cannot interrupt a wait
                check_cancelled()
            if errors:
                raise errors[0]
    finally:
        cancelled.set()
        deadline = time.monotonic() + 0.4
        for thread in threads:
            if thread.is_alive():
                thread.join(max(0.0, deadline - time.monotonic()))
