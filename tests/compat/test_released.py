"""What the releases stored and promised, as `record.py` saved it: 0.1 is version 1, and so on."""

import csv
import inspect
import json
import pickle
import pickletools
import shutil
import zipfile
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sparsegreedy
from sparsegreedy.linear_model import GreedyRegressor
from sparsegreedy.testing import check_solver

from . import record

HERE, VERSIONS = Path(__file__).parent, ("version_1", "version_2", "version_3")


def recorded(file):
    """The entries of all versions, by "version/name"."""
    return {
        f"{version}/{name}": value
        for version in VERSIONS
        for name, value in json.loads((HERE / version / file).read_text()).items()
    }


class Correction(NamedTuple):
    was: Any
    now: Any
    reason: str


OUTPUTS, SIGNATURES = recorded("outputs.json"), recorded("signatures.json")
CSV_COLUMNS = [OUTPUTS.pop(f"{version}/csv columns") for version in VERSIONS]
# By object, output and position in that output. All else must be as it was recorded.
CORRECTED = {
    ("version_1/solver-reweighted", "solve", 2): Correction(
        "max_iter",
        "n_nonzero_coefs",
        "Its greedy start and its search find the same columns here. Rounding used to choose "
        "whose status was returned; now it is always that of the start.",
    ),
}
# scikit-learn warns of any pickle from another of its own versions.
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def load(label):
    version, name = label.split("/")
    with zipfile.ZipFile(HERE / version / "pickles.zip") as archive:
        try:
            return pickle.loads(archive.read(name))
        except ModuleNotFoundError as error:
            if error.name.startswith("sparsegreedy"):
                raise
            pytest.skip(f"the pickle was made with a newer library: {error}")
        except TypeError as error:
            if "StringDtype" not in str(error):
                raise
            pytest.skip("the pickle holds a frame of pandas 3, which this pandas cannot read")


def resolve(name):
    module, path = name.split("/")[1].split(":")
    return reduce(getattr, path.split("."), import_module(module))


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
        found = record.outputs(thing, label)
        for (corrected, name, position), (was, now, reason) in CORRECTED.items():
            if corrected == label:
                assert OUTPUTS[label][name][position] == was
                assert found[name][position] == now, reason
                found[name][position] = was
        for name, expected in OUTPUTS[label].items():
            assert_same(found[name], expected)


def test_every_public_class_is_recorded():
    labels = [label for label in OUTPUTS if label.startswith(VERSIONS[-1])]
    names = [name for name in SIGNATURES if name.startswith(VERSIONS[-1])]
    classes = {thing for thing in map(resolve, names) if inspect.isclass(thing)}
    assert classes - {type(load(label)) for label in labels} == {sparsegreedy.Solver}  # abstract


@pytest.mark.parametrize("label", [label for label in OUTPUTS if "apply" in OUTPUTS[label]])
def test_a_stored_estimator_can_be_shown_and_fitted_again(label):
    model = load(label)
    assert type(model).__name__ in repr(model)
    assert model.fit(*record.training_data(label)).n_features_in_ == 12


@pytest.mark.parametrize("label", OUTPUTS)
def test_a_public_class_pickles_under_its_public_name(label):
    thing = load(label)
    assert "._" not in type(thing).__module__
    things = [thing]
    if hasattr(thing, "fit"):
        things.append(load(label).fit(*record.training_data(label)))
    for stored in things:
        words = [word for _, word, _ in pickletools.genops(pickle.dumps(stored))]
        modules = [word for word in words if str(word).startswith("sparsegreedy")]
        assert modules and not any("._" in module for module in modules)


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_released_signature_still_binds(name):
    signature = inspect.signature(resolve(name))
    parameters, released = list(signature.parameters.values()), SIGNATURES[name]
    for position, (argument, kind, default) in enumerate(released):
        now = parameters[position] if "POSITIONAL" in kind else signature.parameters[argument]
        assert (now.name, now.kind.name) == (argument, kind)
        assert default is None or repr(now.default) == default
    added = [p for p in parameters if p.name not in [argument for argument, *_ in released]]
    assert all(p.default is not p.empty for p in added)


@pytest.mark.parametrize("columns", CSV_COLUMNS, ids=VERSIONS)
def test_the_csv_keeps_its_columns(columns):
    assert record.csv_columns()[: len(columns)] == columns


def test_a_stored_regressor_still_knows_the_unit_of_its_durations():
    with pytest.raises(TypeError, match=r"timedelta64\[us\], but had timedelta64\[ms\]"):
        load("version_2/regressor-durations").predict(record.DURATIONS.astype("m8[us]"))


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_a_stored_table_resumes_whole(tmp_path, version):
    def rows():
        with table.open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    table = Path(shutil.copy(HERE / version / "figure-2.csv", tmp_path))
    # Since version 3, a label that a spreadsheet would run, or would take an apostrophe off, is
    # written with one more.
    protected = {"=1+1": "'=1+1", "'=1+1": "''=1+1"} if version == "version_2" else {}
    expected = [row | {"solver": protected.get(row["solver"], row["solver"])} for row in rows()]
    for _ in range(2):
        record.run_figure(tmp_path, n_trials=1, resume=True)
        assert rows() == expected  # with the times, so nothing was run again


def test_a_stored_result_does_not_claim_to_know_if_it_is_sparse():
    for version in VERSIONS[:2]:
        batch = load(f"{version}/batch")
        assert (
            load(f"{version}/solution").is_sparse is batch.is_sparse is batch[0].is_sparse is None
        )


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


@pytest.mark.parametrize("version", VERSIONS[:2])
@pytest.mark.parametrize("name", ["regressor", "regressor-cv"])
def test_a_stored_regressor_names_its_terms_and_has_a_table_for_fresh_rows(version, name):
    model, (X, y, _) = load(f"{version}/{name}"), record.PROBLEM
    assert model.steps_ is None and len(model.term_names_) == len(model.coef_)
    with pytest.raises(ValueError, match="fit it again, or give summary X and y"):
        model.summary()
    terms = model.summary(X, y).to_frame().index
    assert set(terms) - {"intercept"} == set(model.term_names_[model.support_])
