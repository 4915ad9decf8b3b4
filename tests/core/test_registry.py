import os
import subprocess
import sys
from textwrap import dedent

import numpy as np
import pytest
from sklearn.base import clone

from sparsegreedy import Solver, get_solver, list_solvers, register_solver
from sparsegreedy._core import registry
from sparsegreedy.testing import check_solver

from ..reference import run_python


class Thresholding(Solver):
    def select(self, A, y, n_nonzero_coefs, tol):
        return np.argsort(-abs(y @ A), kind="stable")[:20]


@pytest.fixture
def scratch_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))


@pytest.mark.parametrize("name", list_solvers())
def test_every_registered_solver_conforms(name):
    check_solver(name)


def test_one_method_is_enough_to_conform():
    check_solver(Thresholding())


class Stubborn(Thresholding):
    def select(self, A, y, n_nonzero_coefs, tol):
        return [0]


class Stateful(Thresholding):
    def select(self, A, y, n_nonzero_coefs, tol):
        self.last_target = y
        return super().select(A, y, n_nonzero_coefs, tol)


@pytest.mark.parametrize(("cls", "fault"), [(Stubborn, "recover"), (Stateful, "hold options only")])
def test_check_solver_names_the_fault(cls, fault):
    with pytest.raises(AssertionError, match=f"fails to {fault}"):
        check_solver(cls())


def test_names_ignore_case_and_dashes():
    assert type(get_solver("MMP_df")) is type(get_solver("mmp"))


def test_unknown_names_list_the_known_ones():
    with pytest.raises(ValueError, match=r"unknown solver 'aol'.* aols, .*bp"):
        get_solver("aol")
    with pytest.raises(ValueError, match="no option 'L'; its options are n_select, prune"):
        get_solver("aols", L=3)
    with pytest.raises(ValueError, match="it has no options"):
        get_solver("ols", n_select=3)


def test_every_option_is_checked_and_a_bad_one_changes_nothing(solver):
    before = solver.get_params()
    for name in before:
        with pytest.raises((ValueError, TypeError), match=name):
            solver.set_params(**{name: -1})
    assert clone(solver).get_params() == before


def test_a_name_cannot_be_replaced(scratch_registry):
    register_solver("My_Rule")(Thresholding)
    assert isinstance(get_solver("my-rule"), Thresholding)
    for name in ("aols", "my-rule"):
        with pytest.raises(ValueError, match="already taken"):
            register_solver(name)(Stubborn)
    with pytest.raises(TypeError, match="subclass of Solver"):
        register_solver("other")(dict)


def test_results_are_frozen_and_readable():
    batch = get_solver("ols").solve_many(np.eye(3), [[0], [2], [1]], 1)
    assert repr(batch[-1]) == (
        "Solution(support=[1], residual_norm=1, n_iter=1, status='n_nonzero_coefs')"
    )
    with pytest.raises(AttributeError):
        batch[0].n_iter = 2
    with pytest.raises(IndexError):
        batch[1]


def test_an_installed_plugin_is_found_by_its_entry_point(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    source.mkdir()
    (source / "pyproject.toml").write_text(
        dedent("""
        [project]
        name = "sparsegreedy-test-plugin"
        version = "1"
        [project.entry-points."sparsegreedy.solvers"]
        first_columns = "first_columns:First"
        aols = "first_columns:First"
        broken = "no_such_module:Solver"
        """)
    )
    (source / "first_columns.py").write_text(
        dedent("""
        import sparsegreedy
        class First(sparsegreedy.Solver):
            def select(self, A, y, n_nonzero_coefs, tol):
                return range(n_nonzero_coefs)
        """)
    )
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--target", site, source], check=True, capture_output=True)
    script = """
        import sys, sparsegreedy
        from sparsegreedy._cli import main
        assert "first-columns" in sparsegreedy.list_solvers()
        assert "first_columns" not in sys.modules
        assert type(sparsegreedy.get_solver("aols")).__name__ == "AOLS"
        print(sparsegreedy.get_solver("First_Columns").solve([[1, 0], [0, 1]], [1, 5], 1).coef)
        main(["solvers"])
    """
    path = os.pathsep.join([str(site), *sys.path])
    result = run_python(script, PYTHONPATH=path)
    assert result.stdout.startswith("[1. 0.]")
    assert "cannot be loaded: solver 'broken' failed to load" in result.stdout
    assert "'aols' is built in" in result.stderr
