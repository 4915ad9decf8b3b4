"""Runs the tasks of a job on a Dask cluster.

It uses the client directly: joblib scatters arguments, which die with their worker.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

# Groups in flight for each thread: few, so that memory-mapped targets are read as needed.
_QUEUE_LENGTH = 3


def in_dask_task(backend: Any) -> bool:
    if not hasattr(backend, "client"):
        return False
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


class _Parcel:
    """Hides its content from Dask, which would search it for futures."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _unpack(parcel: _Parcel) -> Any:
    return parcel.content


def _call(function: Callable[..., Any], job: Any, group: _Parcel) -> Any:
    return function(job, group.content)


def run_on_dask(
    backend: Any,
    run_group: Callable[..., Any],
    job: Any,
    tasks: Sequence[Any],
    max_group_size: int,
    collect: Callable[[int, Any], None],
) -> None:
    """Call ``collect(*pair)`` for each pair that ``run_group(job, numbered_tasks)`` returns."""
    import dask
    from distributed import as_completed

    client, options = backend.client, {"pure": False} | getattr(backend, "submit_kwargs", {})
    # As a task's result, the job moves to each worker once and can be rebuilt if lost.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        shared = client.submit(_unpack, _Parcel(job), **options)
    running, homes, n_sent = as_completed(loop=client.loop), dict[Any, Any](), 0

    def top_up() -> None:
        """Asks each time which workers there are, as they may come and go."""
        nonlocal n_sent
        threads = _count_threads(client, options.get("workers")) if n_sent < len(tasks) else {}
        size = max(1, min(max_group_size, len(tasks) // (4 * sum(threads.values()) or 4)))
        room = Counter({home: _QUEUE_LENGTH * count for home, count in threads.items()})
        room.subtract(homes.values())
        while n_sent < len(tasks) and (freest := room.most_common(1)[0])[1] > 0:
            # Left alone, the scheduler would keep every task beside the first copy of the job.
            positions = range(len(tasks))[n_sent : n_sent + size]
            home, group = freest[0], _Parcel([(i, tasks[i]) for i in positions])
            is_free = home is not None and "workers" not in options
            place = {"workers": home, "allow_other_workers": True} if is_free else {}
            future = client.submit(_call, run_group, shared, group, **options | place)
            homes[future], n_sent = home, n_sent + size
            room[home] -= 1
            running.add(future)

    try:
        top_up()
        for future in running:
            for pair in future.result():
                collect(*pair)
            del homes[future]
            top_up()
    finally:
        client.cancel([shared])


def _count_threads(client: Any, workers: Any) -> dict[Any, int]:
    """By worker. Until there is one, a nameless worker stands in."""
    return client.nthreads([workers] if isinstance(workers, str | int) else workers) or {None: 1}
