"""The count of cores, and what a first solve has to load for it."""

import joblib
import pytest

from sparsegreedy._runtime import cores

from ..reference import run_python


def test_it_is_joblibs_count(monkeypatch):
    assert cores.count_cores() == joblib.cpu_count()
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert cores.count_cores() == joblib.cpu_count() == 1


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, None),
        ({"cpu.max": "max 100000\n"}, None),
        ({"cpu.max": "150000 100000\n"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
        ({"cpu.max": "", "cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
    ],
)
def test_a_containers_quota_is_rounded_up(tmp_path, files, expected):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert cores._quota(tmp_path) == expected


def test_a_first_solve_imports_nothing():
    script = """
        import sys, numpy as np, sparsegreedy
        A = np.random.default_rng(0).normal(size=(512, 4200))
        before = set(sys.modules)
        for name in "aols", "shortlist":
            sparsegreedy.get_solver(name).solve(A, A[:, 0] + 1, 20)
            sparsegreedy.get_solver(name).solve(A, A[:, 0] + 1, 2, positive=True)
        print(*set(sys.modules) - before, *{"joblib"} & before)
    """
    assert not run_python(script).stdout.split()
