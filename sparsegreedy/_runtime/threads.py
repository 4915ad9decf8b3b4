"""Plain threads that share the machine with BLAS and stop on Ctrl-C."""

import os
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import copy_context
from functools import lru_cache
from types import FrameType
from typing import Any, TypeAlias, TypeVar

from threadpoolctl import ThreadpoolController

from .cores import count_cores, threads_named_by

T = TypeVar("T")
Map: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


class _Local(threading.local):
    cancelled: threading.Event | None = None


_local = _Local()


def cancellation() -> threading.Event | None:
    """In a thread started here, the event that asks it to stop."""
    return _local.cancelled


def check_cancelled() -> None:
    if (cancelled := cancellation()) and cancelled.is_set():
        raise KeyboardInterrupt


def _blas() -> Any:
    return _find_blas(len(sys.modules))


@lru_cache(1)
def _find_blas(_n_modules: int) -> Any:
    """The search takes milliseconds, so it is repeated only when an import may have added one."""
    return ThreadpoolController().select(user_api="blas")


def is_blas_threaded() -> bool:
    return any(library.num_threads > 1 for library in _blas().lib_controllers)


def _let_other_threads_limit() -> None:
    """From threadpoolctl 3.8 on, a thread that sets a limit shuts out all other threads until it
    leaves a `with` block."""
    with _blas().limit(limits=None):
        pass


class _BlasLimit:
    """Holds BLAS to one thread until the last of any overlapping holders has left.

    Ctrl-C can strike between any two lines here. So a library's count is noted before it is
    changed and forgotten after it is restored, and `release` may be called any number of times.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.holders: dict[object, tuple[int, FrameType]] = {}  # each one's thread and caller
        self.counts: dict[str, tuple[Any, int]] = {}  # each library, and its threads before

    def hold(self, holder: object, caller: FrameType) -> None:
        with self.lock:
            self.holders[holder] = threading.get_ident(), caller
            self.apply()

    def apply(self) -> None:
        """Each new thread calls this too: MKL and OpenMP builds keep the limit by thread."""
        with self.lock:
            for library in _blas().lib_controllers if self.holders else ():
                self.counts.setdefault(library.filepath, (library, library.num_threads))
                library.set_num_threads(1)
            if self.counts:
                _let_other_threads_limit()

    def release(self, holder: object) -> None:
        with self.lock:
            self.holders.pop(holder, None)
            if not self.holders:
                self.restore()

    def restore(self) -> None:
        for library, count in self.counts.values():
            library.set_num_threads(count)
        if self.counts:
            _let_other_threads_limit()
        self.counts.clear()


_limit = _BlasLimit()


class single_threaded_blas:
    """A context manager, for a plain ``with`` statement."""

    def __enter__(self) -> None:
        try:
            recover_blas()
            _limit.hold(self, sys._getframe(1))
        except BaseException:
            _limit.release(self)
            raise

    def __exit__(self, *error: object) -> None:
        try:
            _limit.release(self)
        except BaseException:
            _limit.release(self)
            raise


def recover_blas() -> None:
    """Release what this thread holds for calls that Ctrl-C has ended before they could."""
    if not (_limit.holders or _limit.counts) or cancellation() is not None:
        return
    running = {id(frame) for frame, _ in traceback.walk_stack(sys._getframe(1))}
    with _limit.lock:
        for holder, (thread, caller) in list(_limit.holders.items()):
            if thread == threading.get_ident() and id(caller) not in running:
                del _limit.holders[holder]
        _limit.release(None)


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
            _limit.apply()
            while True:
                check_cancelled()
                with lock:
                    numbered = next(remaining, None)
                if numbered is None:
                    return
                function(numbered[1])

        _run_threads(work, n_threads)


@contextmanager
def thread_pool(n_threads: int) -> Iterator[Map]:
    """For many short rounds of work, each of which new threads would take too long to join.

    It yields a function like `map`, whose results come as a list. The caller holds BLAS to
    one thread.
    """

    def map_items(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        results, remaining = [None] * len(items), deque(enumerate(items))

        def work() -> None:
            while True:
                check_cancelled()
                try:
                    position, item = remaining.popleft()
                except IndexError:
                    return
                results[position] = function(item)

        try:
            contexts = [copy_context() for _ in range(min(n_threads, len(items)) - 1)]
            helpers = [pool.submit(context.run, work) for context in contexts]
            work()
        finally:
            remaining.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return results

    with ThreadPoolExecutor(max(n_threads - 1, 1), initializer=_limit.apply) as pool:
        yield map_items


def count_threads(n_useful: int) -> int:
    """Threads for one solve: as many as are useful, as BLAS is allowed and as are ours."""
    if n_useful <= 1:
        return 1
    allowed = [library.num_threads for library in _blas().lib_controllers]
    if not allowed:  # threadpoolctl cannot see Apple's Accelerate
        variables = "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"
        allowed = [1] if _limit.holders else [*filter(None, map(threads_named_by, variables))]
    return min(n_useful, count_cores(), *allowed)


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

    contexts = [copy_context() for _ in range(n_threads)]  # which carry the settings
    threads = [threading.Thread(target=c.run, args=(run,), daemon=daemon) for c in contexts]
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
