import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest

from sparsegreedy import Solver, config_context, get_config, set_config

from ..reference import run_python


@pytest.fixture(autouse=True)
def restored():
    before = get_config()
    yield
    set_config(**before)


def budget():
    return get_config()["working_memory"]


def test_the_default_and_the_environment():
    script = "import sparsegreedy; print(sparsegreedy.get_config())"
    for text, expected in ("", 2048), ("64", 64), ("0.5", 0.5):
        found = run_python(script, SPARSEGREEDY_WORKING_MEMORY=text).stdout
        assert found.strip() == str({"working_memory": expected})
    for text in "1GB", "-1":
        error = run_python(script, check=False, SPARSEGREEDY_WORKING_MEMORY=text).stderr
        assert "ValueError: SPARSEGREEDY_WORKING_MEMORY" in error


def test_contexts_nest_and_end_even_on_an_error():
    set_config(working_memory=100)
    get_config()["working_memory"] = 1
    with pytest.raises(KeyError), config_context(working_memory=50):
        with config_context():
            set_config(working_memory=np.int64(7))
            set_config()
            assert budget() == 7
        assert budget() == 50
        raise KeyError
    assert budget() == 100


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf, 10**400, "64", True, [64], 1j])
def test_a_bad_value_is_named_and_changes_nothing(bad):
    before = budget()
    with pytest.raises((TypeError, ValueError), match=r"working_memory, in MiB, (must be|is too)"):
        set_config(working_memory=bad)
    with (
        pytest.raises((TypeError, ValueError), match="working_memory"),
        config_context(working_memory=bad),
    ):
        pass
    assert budget() == before


def test_set_config_reaches_all_threads_and_a_context_only_its_own():
    barrier = threading.Barrier(3)

    def inside(mebibytes):
        with config_context(working_memory=mebibytes):
            barrier.wait()
            return budget()

    set_config(working_memory=100)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(inside, [1, None, 3])) == [1, 100, 3]


class Reporter(Solver):
    """Chooses the column whose index is the budget."""

    def select(self, A, y, n_nonzero_coefs, tol):
        return [budget()]


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_the_budget_reaches_the_workers(backend):
    for mebibytes in 5, 6:  # loky's workers outlive a call
        with joblib.parallel_config(backend=backend), config_context(working_memory=mebibytes):
            batch = Reporter().solve_many(np.eye(9), np.ones((9, 4)), n_jobs=2)
        assert [solution.support.tolist() for solution in batch] == [[mebibytes]] * 4
