"""What version 0.1 stored and promised, as `record.py` saved it."""

import inspect
import json
import pickle
import pickletools
import zipfile
from functools import reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sparsegreedy
from sparsegreedy.linear_model import GreedyRegressor
from sparsegreedy.testing import check_solver

from . import record

FOLDER = Path(__file__).with_name("version_1")
OUTPUTS = json.loads((FOLDER / "outputs.json").read_text())
SIGNATURES = json.loads((FOLDER / "signatures.json").read_text())
CSV_COLUMNS = OUTPUTS.pop("csv columns")
# Its two searches find the same columns here, and rounding chose whose status was stored.
OUTPUTS["solver-reweighted"]["solve"][2] = "n_nonzero_coefs"
# scikit-learn warns of any pickle from another of its own versions.
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def load(label):
    with zipfile.ZipFile(FOLDER / "pickles.zip") as archive:
        try:
            return pickle.loads(archive.read(label))
        except ModuleNotFoundError as error:
            if error.name.startswith("sparsegreedy"):
                raise
            pytest.skip(f"the pickle was made with a newer library: {error}")


def assert_same(found, expected):
    if isinstance(expected, list):
        assert len(found) == len(expected)
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        assert found == (pytest.approx(expected) if isinstance(expected, float) else expected)


@pytest.mark.parametrize("label", OUTPUTS)
def test_a_stored_object_gives_the_same_outputs_also_when_stored_again(label):
    for thing in load(label), pickle.loads(pickle.dumps(load(label))):
        found = record.outputs(thing)
        for name, expected in OUTPUTS[label].items():
            assert_same(found[name], expected)


@pytest.mark.parametrize("label", [label for label in OUTPUTS if "apply" in OUTPUTS[label]])
def test_a_stored_estimator_can_be_shown_and_fitted_again(label):
    model = load(label)
    assert type(model).__name__ in repr(model)
    X = record.POINTS if "clusterer" in label else record.FRAME
    assert model.fit(X, record.PROBLEM.y if "regressor" in label else None).n_features_in_ == 12


@pytest.mark.parametrize("label", OUTPUTS)
def test_a_public_class_pickles_under_its_public_name(label):
    thing = load(label)
    assert "._" not in type(thing).__module__
    if not hasattr(thing, "fit"):
        words = [word for _, word, _ in pickletools.genops(pickle.dumps(thing))]
        modules = [word for word in words if str(word).startswith("sparsegreedy")]
        assert modules and not any("._" in module for module in modules)


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_released_signature_still_binds(name):
    module, path = name.split(":")
    signature = inspect.signature(reduce(getattr, path.split("."), import_module(module)))
    parameters, released = list(signature.parameters.values()), SIGNATURES[name]
    for position, (argument, kind, default) in enumerate(released):
        now = parameters[position] if "POSITIONAL" in kind else signature.parameters[argument]
        assert (now.name, now.kind.name) == (argument, kind)
        assert default is None or repr(now.default) == default
    added = [p for p in parameters if p.name not in [argument for argument, *_ in released]]
    assert all(p.default is not p.empty for p in added)


def test_the_csv_keeps_its_columns():
    assert record.csv_columns()[: len(CSV_COLUMNS)] == CSV_COLUMNS


class Polished(sparsegreedy.Solver):
    """A plugin in the manner of version 0.1, which builds on a built-in's `select`."""

    supports_complex = True

    def __init__(self, start="sp"):
        self.start = start

    def select(self, A, y, n_nonzero_coefs, tol):
        support = sparsegreedy.get_solver(self.start).select(A, y, n_nonzero_coefs, tol)
        assert isinstance(support, np.ndarray)
        return (support[::-1] + 0).tolist()


@pytest.mark.parametrize("start", ["sp", "ols"])
def test_a_released_plugin_still_runs(start):
    A, y, _ = record.PROBLEM
    check_solver(Polished(start))
    expected = sparsegreedy.get_solver(start).solve(1j * A, y, 3)
    found = Polished(start).solve(1j * A, y, 3)
    assert_array_equal(found.support, expected.support[::-1])
    assert_allclose(found.coef, expected.coef)
    assert len(GreedyRegressor(3, solver=Polished(start)).fit(A, y).support_) == 3
