"""How many cores this process may use.

``joblib.cpu_count`` gives the same number, but importing joblib takes 100 ms, which is far longer
than most solves.
"""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")
# The files that hold a container's processor time and its period, in cgroups 2 and in cgroups 1.
_QUOTA_FILES = ("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")


def count_cores() -> int:
    """Within its affinity, a container's quota, which BLAS ignores, and joblib's own limit."""
    n_cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = n_cores, _quota(_CGROUP), threads_named_by("LOKY_MAX_CPU_COUNT")
    return min(filter(None, limits), default=1)


def threads_named_by(variable: str) -> int | None:
    """The count in an environment variable such as OMP_NUM_THREADS, if it has one."""
    text = os.environ.get(variable, "").split(",")[0].strip()
    return int(text) if text.isdigit() and int(text) > 0 else None


@cache
def _quota(folder: Path) -> int | None:
    """In cores, rounded up. No limit is written as "max" or as -1."""
    for names in _QUOTA_FILES:
        with suppress(OSError, ValueError):
            time, period = (
                int(word) for name in names for word in (folder / name).read_text().split()
            )
            if time > 0 and period > 0:
                return math.ceil(time / period)
    return None
