"""The engine's thread team against the standard library's pool."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sparsegreedy._kernels import engine_for

from .harness import duration, header, race, row


def thread_team(_seed: int) -> None:
    """A single solve shares out tens of passes of this size, and waits for each."""
    engine = engine_for(np.dtype(float))
    header("pass over", "one thread", "the team", "ThreadPoolExecutor")
    for n_columns in 256, 1024:
        A = np.ones((512, n_columns), order="F")
        halves = np.split(A, 2, axis=1)

        def on_team(n_threads: int, A: np.ndarray = A) -> None:
            with engine.ThreadTeam(n_threads) as team:
                for _ in range(30):
                    engine.column_norms(A, team, None)

        def on_pool(halves: list[np.ndarray] = halves) -> None:
            with ThreadPoolExecutor(1) as pool:
                for _ in range(30):
                    other = pool.submit(engine.column_norms, halves[0], None, None)
                    engine.column_norms(halves[1], None, None)
                    other.result()

        times = race({"one": lambda: on_team(1), "team": lambda: on_team(2), "pool": on_pool}, 3)
        row(f"512 x {n_columns}", *(duration(seconds / 30) for seconds in times.values()))


SUITES = {"thread-team": thread_team}
