import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import sparsegreedy
from sparsegreedy import _kernels

from .reference import SOLVER_NAMES

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

KERNEL_TESTS = (
    "tests/core/",
    "tests/dictionary/",
    "tests/engine/",
    "tests/solvers/",
    "tests/scikit_learn/test_functions.py",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(KERNEL_TESTS) or "simd" in getattr(item, "fixturenames", ()):
            item.add_marker("kernels")


@pytest.fixture(params=SOLVER_NAMES)
def solver(request):
    return sparsegreedy.get_solver(request.param)


@pytest.fixture(params=_kernels.SIMD_LEVELS)
def simd(request):
    _kernels.use_simd(request.param)
    yield
    _kernels.use_simd(_kernels.SIMD)


@pytest.fixture(scope="session")
def load():
    """Reads a public data set from the folder SPARSEGREEDY_DATA, or skips the test."""

    def read(name):
        folder = os.environ.get("SPARSEGREEDY_DATA")
        if not folder or not (path := Path(folder, f"{name}.npz")).exists():
            pytest.skip(f"{name}.npz is not in SPARSEGREEDY_DATA")
        with np.load(path) as arrays:
            return dict(arrays)

    return read
