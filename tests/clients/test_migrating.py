"""Runs both sides of each row in the tables of the manual's page for those who switch."""

import re
import sys
from functools import partial
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse
from sklearn import decomposition, feature_selection, linear_model, metrics
from sklearn.base import is_classifier
from sklearn.datasets import load_sample_image

import sparsegreedy
from sparsegreedy import get_solver

from ..reference import random_matrix, unit

PAGE = Path(__file__).parents[2] / "docs" / "migrating.md"
OURS = sparsegreedy.linear_model, sparsegreedy.decomposition, sparsegreedy.feature_selection
THEIRS = optimize, decomposition, feature_selection, linear_model
N, M, K, SIGMA = 60, 24, 4, 0.08


class Row(NamedTuple):
    there: str
    here: str
    is_same: bool

    @property
    def learns(self):
        return "DictionaryLearning" in self.here


def read_rows():
    """Every line of the tables that have the columns "there", "here" and "result"."""
    text, rows = PAGE.read_text(encoding="utf-8"), []
    for table in re.findall(r"\| there \| here \| result \|\n.*\n((?:\|.*\n)+)", text):
        for line in table.splitlines():
            there, here, result = line.strip("| ").split(" | ")[-3:]
            assert re.match(r"same|\[?another method", result), line
            rows.append(Row(there.strip("`"), here.strip("`"), result.startswith("same")))
    return rows


def batch_omp(*arguments):
    torch = pytest.importorskip("torch")
    pytest.importorskip("mergekit")
    # The folder's `__init__` is skipped, since it needs all of mergekit's dependencies.
    folder = "mergekit.tokensurgeon"
    sys.modules.setdefault(folder, module_from_spec(find_spec(folder)))
    tensors = [torch.tensor(array) for array in arguments[:2]]
    return tuple(
        t.numpy() for t in import_module(f"{folder}.omp").batch_omp(*tensors, arguments[2])
    )


def peers(there):
    """The names that it needs from a library that may be missing."""
    if (library := there.partition(".")[0]) in ("spams", "abess"):
        return {library: pytest.importorskip(library)}
    if there.startswith("FastCan"):
        return {"FastCan": pytest.importorskip("fastcan").FastCan}
    if "picture" in there:
        name = there.partition("(")[0]
        return {name: getattr(pytest.importorskip("skimage.restoration"), name)}
    return {}


def make_data(there):
    rng = np.random.default_rng(0)
    A = random_matrix((N, M)) + 0.7 * np.cumsum(random_matrix((N, M), 1), axis=1)
    A = unit(A) * (1 if "spams" in there else rng.uniform(0.5, 2, M))
    n_targets = 1000 if "trainDL" in there else 300  # with fewer, the start decides who is ahead
    coef = rng.permuted(rng.normal(size=(M, n_targets)) * (np.arange(M) < K)[:, None], axis=0)
    Y = A @ (3 * coef) + 0.1 * random_matrix((N, n_targets), 2)
    clean = load_sample_image("china.jpg")[100:196, 200:296].mean(axis=2) / 255
    mask = rng.random(clean.shape) < 0.4
    noisy = clean + SIGMA * rng.normal(size=clean.shape)
    return {
        "A": np.asfortranarray(A),
        "Y": np.asfortranarray(Y),
        "y": -Y[:, :3].sum(axis=1),
        "B": np.asfortranarray(rng.random(Y.shape) < 0.6),
        "groups": np.arange(M) // 2,
        "clean": clean,
        "picture": clean * ~mask if "mask" in there else noisy,
        "mask": mask,
    }


def outcome(thing, data):
    """An array for what a cell gives: coefficients, a mask, atoms as columns, or a picture."""
    A, y, Y = data["A"], data["y"], data["Y"]
    if isinstance(thing, tuple):  # the columns and the values of each target
        coef = np.zeros((M, Y.shape[1]))
        np.put_along_axis(coef.T, *thing, axis=1)
        return coef
    if hasattr(thing, "get_support"):
        return thing.fit(A, y).get_support() * 1.0
    if hasattr(thing, "dictionary"):
        return outcome(thing.fit_transform(Y.T).T, data)
    if hasattr(thing, "n_components"):
        return thing.fit(Y.T).components_.T
    if hasattr(thing, "fit"):
        thing.fit(A, labels(data) if is_classifier(thing) or "Logistic" in repr(thing) else y)
        return np.r_[np.ravel(thing.coef_), np.ravel(thing.intercept_)]
    return thing.toarray() if sparse.issparse(thing) else thing


def labels(data):
    return (data["y"] + data["y"].std() * random_matrix(N, 3) > 0) * 1


def coding_error(data, atoms):
    return np.linalg.norm(get_solver("ols").solve_many(atoms, data["Y"], K).residual_norm)


def misfit(there, data, found):
    A, y, Y = data["A"], data["y"], data["Y"]
    if "picture" in there:
        return np.linalg.norm(found - data["clean"])
    if "Logistic" in there:
        return metrics.log_loss(labels(data), 1 / (1 + np.exp(-A @ found[:-1] - found[-1])))
    if found.ndim == 1:
        return np.linalg.norm(y - A @ found[:-1] - found[-1])
    return np.linalg.norm((Y - A @ found) * (data["B"] if "Mask" in there else 1))


def test_no_row_is_overlooked():
    calls = re.findall(r"^\|(?: [\w-]+ \|)? `.*` \| `.*` \|", PAGE.read_text("utf-8"), re.MULTILINE)
    assert len(read_rows()) == len(calls) > 20


def run(code, row, data, seed=0):
    names = {name: getattr(module, name) for module in OURS + THEIRS for name in module.__all__}
    for learner in "GreedyDictionaryLearning", "MiniBatchDictionaryLearning":
        names[learner] = partial(names[learner], random_state=seed)
    names |= peers(row.there) | data | {"np": np, "batch_omp": batch_omp, "get_solver": get_solver}
    names |= {"ols": get_solver("ols"), "raw_omp": get_solver("omp", normalize=False)}
    names |= {"image": sparsegreedy.image, "n": N, "m": M, "k": K, "t": 1.0, "sigma": SIGMA}
    return outcome(eval(code, names), data)


@pytest.mark.slow
@pytest.mark.parametrize("row", [row for row in read_rows() if row.learns], ids=lambda r: r.there)
def test_a_row_that_learns_atoms_from_a_random_start(row):
    data = make_data(row.there)
    theirs, ours = run(row.there, row, data), [run(row.here, row, data, seed) for seed in range(5)]
    assert ours[0].shape == theirs.shape
    assert np.median([coding_error(data, atoms) for atoms in ours]) <= coding_error(data, theirs)


@pytest.mark.parametrize("row", [r for r in read_rows() if not r.learns], ids=lambda r: r.there)
def test_a_row(row):
    data = make_data(row.there)
    theirs, ours = (run(code, row, data) for code in (row.there, row.here))
    assert ours.shape == theirs.shape and theirs.any()
    if row.is_same:
        assert_allclose(ours, theirs, atol=1e-5 * np.abs(theirs).max())
    else:
        measure = partial(misfit, row.there, data)
        assert measure(ours) <= measure(theirs) * (1 + 1e-6)
