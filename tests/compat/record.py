"""Saves what a release stores and promises, for every later one to be tested against.

With that release installed, run ``python record.py FOLDER`` outside the checkout. The folder
gets ``pickles.zip``, ``outputs.json``, ``signatures.json`` and ``figure-2.csv``. What is recorded
is never edited: `test_released.CORRECTED` lists the outputs that have changed since, and why.
"""

import copy
import importlib
import inspect
import json
import pickle
import pkgutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
from scipy import sparse

import sparsegreedy
from sparsegreedy import compat
from sparsegreedy.cluster import SparseSubspaceClustering
from sparsegreedy.datasets import make_sparse_problem, make_subspaces
from sparsegreedy.decomposition import GreedyCoder, GreedyDictionaryLearning
from sparsegreedy.experiments import Interrupted, reproduce, run_recovery
from sparsegreedy.feature_selection import GreedySelector
from sparsegreedy.linear_model import (
    GreedyClassifier,
    GreedyGLM,
    GreedyRegressor,
    GreedyRegressorCV,
    Summary,
)

PROBLEM = make_sparse_problem(24, 12, 4, noise=0.3, random_state=0)
POINTS = make_subspaces(60, n_subspaces=2, n_dimensions=3, n_features=12, random_state=0)[0]
FRAME = pd.DataFrame(PROBLEM.A, columns=list("abcdefghijkl"))
DURATIONS = (1000 * PROBLEM.A).astype("m8[ms]")
WITH_TEXT = FRAME.assign(l=list("xyz") * 8)
WEIGHTS = np.linspace(0.5, 2, 24)
# Labels that a spreadsheet would take for a formula, or for a quoted text.
CSV_LABELS = "=1+1", "'=1+1", "'plain", 'a;b,"c"'


def objects():
    A, y, _ = PROBLEM
    made = {f"solver-{name}": sparsegreedy.get_solver(name) for name in sparsegreedy.list_solvers()}
    tuned, Y = sparsegreedy.get_solver("aols", n_select=2, prune=None), np.c_[y, A[:, 1], 0 * y]
    batch, read = tuned.solve_many(A, Y, 3), tuned.solve_many(A, Y, 3)
    assert read.coef.nnz  # the matrix is kept once it is read
    clusterer = SparseSubspaceClustering(2, n_subsamples=2, random_state=0)
    whitened = SparseSubspaceClustering(2, affine=True, n_components=6, whiten=0.5, random_state=0)
    return made | {
        "solver-tuned": tuned,
        "solution": tuned.solve(A, y, 3),
        "batch": batch,
        "batch-read": read,
        "problem": PROBLEM,
        "path": GreedyRegressor(4).path(A, y),
        "regressor": GreedyRegressor().fit(A, y),
        "regressor-frame": GreedyRegressor(3, solver=tuned, include=["c"]).fit(FRAME, Y),
        "regressor-cv": GreedyRegressorCV(cv=3).fit(A, y),
        "coder": GreedyCoder(A[:15], n_nonzero_coefs=2).fit(A),
        "coder-samples": GreedyCoder(None, solver="omp", sparse_output=True).fit(A[:9]),
        "clusterer": clusterer.fit(POINTS[:40]),
        "clusterer-whitened": whitened.fit(POINTS[:40]),
        **objects_since_version_2(),
        **objects_since_version_3(),
    }


def objects_since_version_2():
    A, y, _ = PROBLEM
    ols, groups = sparsegreedy.get_solver("ols"), list("aabbccddeeff")
    learner = GreedyDictionaryLearning(6, n_nonzero_coefs=2, random_state=0)
    clusterer = SparseSubspaceClustering(2, n_nonzero_coefs=4, random_state=0)
    grouped = GreedyRegressor(feature_groups=groups, shared_support=True)
    by_class = GreedySelector(2, exclude=["b"], target_type="classes")
    return {
        "prepared": sparsegreedy.prepare(A),
        "prepared-sparse": sparsegreedy.prepare(sparse.csr_array(A)),
        "selection": sparsegreedy.Selection([4, 1], 7, "max_iter", [0.5, -2.0]),
        "interrupted": Interrupted([{"solver": "omp", "trial": 0}]),
        "solution-positive": ols.solve(A, y, 3, positive=True, sum_to=1),
        "solution-groups": ols.solve(A, y, column_groups=groups, n_nonzero_groups=2),
        "regressor-weighted": GreedyRegressor(weight_kind="precision").fit(A, y, WEIGHTS),
        "regressor-groups": grouped.fit(FRAME, np.c_[y, y + A[:, 3]]),
        "regressor-durations": GreedyRegressor(3).fit(DURATIONS, y),
        "selector": GreedySelector(3).fit(A, y),
        "selector-classes": by_class.fit(FRAME, np.arange(24) % 3),
        "coder-frame": GreedyCoder(FRAME[:15], positive=True, sum_to=1.0).fit(FRAME),
        "learner": copy.copy(learner).fit(FRAME),
        "learner-streaming": copy.copy(learner).partial_fit(A).partial_fit(A),
        "clusterer-sized": clusterer.fit(POINTS[:40]),
    }


def training_data(label):
    """X and y of the kind that the estimator with this label takes."""
    X, y = POINTS if "clusterer" in label else FRAME, PROBLEM.y
    X = WITH_TEXT if "text" in label else X
    X = pl.DataFrame(X.to_dict("list")) if "polars" in label else X
    ranks = (y + 0.5 * np.sin(np.arange(24))).argsort().argsort()  # no feature separates these
    if "logistic" in label:
        y = np.array(["low", "mid", "top"])[ranks // (8 if "multinomial" in label else 12)]
    return X, 1.0 + ranks // 2 if "glm" in label else y


def objects_since_version_3():
    A, y, _ = PROBLEM
    estimators = {
        "logistic-text": GreedyClassifier(include=["l"], n_nonzero_groups=2),
        "logistic-multinomial": GreedyClassifier(1, class_weight="balanced"),
        "logistic-selector": GreedySelector(1, loss="log_loss"),
        "glm-text": GreedyGLM(direction="both", criterion="aic", include=["l"]),
        "glm-gamma": GreedyGLM(2, family="gamma"),
        "regressor-text": GreedyRegressor(direction="backward", include=["l"], min_gain=0.01),
        "regressor-text-polars": GreedyRegressor(4, include=["l"]),
        "regressor-cv-text": GreedyRegressorCV(cv=3),
        "selector-text": GreedySelector(2, include=["l"]),
        "omp": compat.OrthogonalMatchingPursuit(n_nonzero_coefs=3),
        "omp-cv": compat.OrthogonalMatchingPursuitCV(cv=3),
        "sparse-coder": compat.SparseCoder(A[:15] + 0.5, transform_n_nonzero_coefs=2),
    }
    made = {label: model.fit(*training_data(label)) for label, model in estimators.items()}
    shortlist = sparsegreedy.get_solver("shortlist", n_passes=2, n_candidates=6)
    prepared = sparsegreedy.prepare(A)
    shortlist.solve(prepared, y, 3)  # which leaves its copy of A in there
    return made | {
        "regressor-survey": GreedyRegressor(weight_kind="survey").fit(A, y, WEIGHTS),
        "summary": made["logistic-text"].summary(),
        "solver-omp-raw": sparsegreedy.get_solver("omp", normalize=False),
        "solver-shortlist-tuned": shortlist,
        "prepared-shortlist": prepared,
    }


def table(summary):
    frame = summary.to_frame()
    return [list(map(str, frame.index)), frame.to_numpy(), str(summary)]


def plain(value):
    """As JSON would hold it."""
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, sparsegreedy.Solution):
        return plain([getattr(value, name) for name in SOLUTION_FIELDS])
    return np.asarray(value.toarray() if sparse.issparse(value) else value).tolist()


SOLUTION_FIELDS = "coef", "support", "residual_norm", "n_iter", "status"


def outputs(thing, label):
    """What a user can read from an object, or compute with it, by name."""
    if isinstance(thing, sparsegreedy.Solver):
        solution = thing.solve(PROBLEM.A, PROBLEM.y, 3)
        found = {"solve": [solution.coef, solution.residual_norm, solution.status]}
        found |= thing.get_params()
    elif isinstance(thing, sparsegreedy.BatchSolution):
        found = {"each": list(thing), "coef": thing.coef, "residual_norm": thing.residual_norm}
        found |= {"is_sparse": thing.is_sparse, "padded": thing.to_padded()}
    elif isinstance(thing, sparsegreedy.PreparedDictionary):
        found = {"solve": sparsegreedy.get_solver("ols").solve(thing, PROBLEM.y, 3)}
        found |= {"shape": thing.shape, "dtype": str(thing.dtype)}
    elif isinstance(thing, sparsegreedy.Selection):
        found = {name: getattr(thing, name) for name in ("support", "n_iter", "status", "coef")}
    elif isinstance(thing, Summary):
        found = {"table": table(thing)}
    elif isinstance(thing, tuple):
        found = thing._asdict()
    elif hasattr(thing, "fit"):
        X = POINTS[40:] if isinstance(thing, SparseSubspaceClustering) else PROBLEM.A
        X = training_data(label)[0] if hasattr(thing, "feature_names_in_") else X
        X = DURATIONS if "durations" in label else X
        found = {name: value for name, value in vars(thing).items() if name.endswith("_")}
        found["apply"] = (thing.predict if hasattr(thing, "predict") else thing.transform)(X)
        if hasattr(thing, "predict_proba"):
            found["probabilities"] = thing.predict_proba(X)
        if getattr(thing, "steps_", None):
            found["table"] = table(thing.summary())
        if hasattr(thing, "partial_fit"):
            found["go on"] = copy.deepcopy(thing).partial_fit(X).components_
    else:
        found = vars(thing)
    return {name: plain(value) for name, value in found.items()}


def signatures():
    """Each public callable's parameters, as [name, kind, the default's repr or None]."""
    names = [m.name for m in pkgutil.iter_modules(sparsegreedy.__path__) if m.name[0] != "_"]
    found = {}
    for path in "sparsegreedy", *(f"sparsegreedy.{name}" for name in names):
        module = importlib.import_module(path)
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                found[f"{path}:{name}"] = thing
                for method, function in inspect.getmembers(thing, inspect.isfunction):
                    if method[0] != "_" and function.__module__.startswith("sparsegreedy"):
                        found[f"{path}:{name}.{method}"] = function
    return {
        name: [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(thing).parameters.values()
        ]
        for name, thing in found.items()
    }


def csv_columns():
    setting = {"n_rows": 4, "n_columns": 4, "n_nonzero_coefs": 1}
    return list(run_recovery(["omp"], [setting], 1, n_jobs=1, progress=False)[0])


def run_figure(folder, **options):
    solvers = dict.fromkeys(CSV_LABELS, "omp")
    return reproduce(2, output=folder, solvers=solvers, n_jobs=1, progress=False, **options)


def write(path, entries):
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder, things = Path(sys.argv[1]), objects()
    folder.mkdir()
    with zipfile.ZipFile(folder / "pickles.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for label, stored in things.items():
            archive.writestr(label, pickle.dumps(stored, 4))
    results = {label: outputs(stored, label) for label, stored in things.items()}
    write(folder / "outputs.json", results | {"csv columns": csv_columns()})
    write(folder / "signatures.json", signatures())
    run_figure(folder, n_trials=1)[1].unlink()  # the plot
