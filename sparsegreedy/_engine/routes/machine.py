"""The rates of one core of a typical machine, from which routes estimate their times.

Only their ratios matter. ``python -m asv_benches routes`` shows what the choices lose against
the best ones.
"""

CACHE_LINE_BYTES = 64
CORE_CACHE_BYTES = 2**19
SHARED_CACHE_BYTES = 2**25

# Bytes a second.
CORE_CACHE_RATE = 60e9
SHARED_CACHE_RATE = 45e9
MEMORY_RATE = 12e9
NEW_MEMORY_RATE = 4e9  # writing to pages that the system has yet to provide
MULTIPLY_RATE = 120e9  # of entries that a matrix product multiplies and adds

# Seconds.
CALL = 100e-6  # the Python around one solve
BLAS_LIMIT = 60e-6  # holding BLAS to one thread, and letting it go again
STEP = 0.2e-6  # the scalar work of adding one column
STRIDED_READ = 2e-9  # moving one entry across the order of a matrix

# Each thread of a single solve gets this much of A, or waiting for the others takes longer
# than reading it.
TEAM_MEMBER_BYTES = 2**20
# A task should repay the start of a thread, and be short enough to share out.
SHORTEST_TASK, LONGEST_TASK = 1e-3, 10e-3
# Its targets should stay in cache, and travel quickly to another process.
TASK_BYTES = 2**21
# More workspace than this seldom makes one thread faster.
THREAD_BYTES = 2**26


def reading(n_bytes: float, among: float = 0) -> float:
    """The time to read data that is in use again and again, `among` that many bytes in all."""
    in_use = max(n_bytes, among)
    if in_use <= CORE_CACHE_BYTES:
        return n_bytes / CORE_CACHE_RATE
    return n_bytes / (SHARED_CACHE_RATE if in_use <= SHARED_CACHE_BYTES else MEMORY_RATE)


def writing(n_bytes: float) -> float:
    """The time to fill new memory. The allocator has a little at hand."""
    return n_bytes / (CORE_CACHE_RATE if n_bytes <= CORE_CACHE_BYTES else NEW_MEMORY_RATE)
