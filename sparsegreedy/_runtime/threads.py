"""Plain threads that share the machine with BLAS and stop on Ctrl-C."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, lru_cache
from typing import Any, TypeVar

T = TypeVar("T")

_local = threading.local()


def cancellation() -> threading.Event | None:
    """In a thread started here, the event that asks it to stop."""
    return getattr(_local, "cancelled", None)


def check_cancelled() -> None:
    if (cancelled := cancellation()) and cancelled.is_set():
        raise KeyboardInterrupt


def _blas() -> Any:
    return _find_blas(len(sys.modules))


@lru_cache(1)
def _find_blas(_n_modules: int) -> Any:
    """The search takes milliseconds, so it is repeated only when an import may have added one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _limit_blas() -> Any:
    """Set BLAS to one thread, and return the limiter that restores it."""
    blas = _blas()
    limiter = blas.limit(limits=1)
    # From threadpoolctl 3.8 on, a thread that sets a limit shuts out all other threads
    # until it leaves a `with` block, but another thread may be the one to restore it.
    with blas.limit(limits=None):
        return limiter


def is_blas_threaded() -> bool:
    return any(library.num_threads > 1 for library in _blas().lib_controllers)


class _BlasLimit:
    """Holds BLAS to one thread until the last of any overlapping users has left."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.n_users = 0
        self.limiters: list[Any] = []
        self.blas: Any = None

    @contextmanager
    def hold(self) -> Iterator[None]:
        with self.lock:
            if self.n_users == 0 or self.blas is not _blas():
                self.blas = _blas()
                self.limiters.append(_limit_blas())
            self.n_users += 1
        try:
            yield
        finally:
            with self.lock:
                self.n_users -= 1
                if self.n_users == 0:
                    self.restore()

    def restore(self) -> None:
        while self.limiters:
            with self.limiters.pop():
                pass

    def join(self) -> None:
        """For a new thread: MKL and OpenMP builds keep the limit by thread."""
        with self.lock:
            if self.n_users:
                limiter = _limit_blas()
                if self.blas is not _blas():
                    self.blas = _blas()
                    self.limiters.append(limiter)


_limit = _BlasLimit()


def single_threaded_blas() -> Any:
    return _limit.hold()


def _forget_other_threads() -> None:
    global _limit
    _limit.restore()
    _limit = _BlasLimit()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


def for_each(
    function: Callable[[T], object], items: Iterable[T], n_threads: int, uses_blas: bool = True
) -> None:
    """Call `function` on every item, with BLAS on one thread. The first error ends it."""
    with single_threaded_blas() if uses_blas else nullcontext():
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
    """Threads for one solve: as many as are useful, as BLAS is allowed and as are ours."""
    if n_useful <= 1:
        return 1
    allowed = [library.num_threads for library in _blas().lib_controllers]
    return min(n_useful, count_cores(), *allowed or [1])


def count_cores() -> int:
    """Those that this process may use, within a container's quota, which BLAS ignores."""
    affinity = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return _count_cores_given(len(affinity))


@cache
def _count_cores_given(_affinity: int) -> int:
    import joblib

    return int(joblib.cpu_count())  # reads the cgroup's quota from disk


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
