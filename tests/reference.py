"""Definitions in plain NumPy, and the problems that several test files share."""

import os
import subprocess
import sys
import tracemalloc
from itertools import combinations
from textwrap import dedent

import numpy as np

import sparsegreedy
from sparsegreedy._engine import routes

SOLVER_NAMES = [name for name in sparsegreedy.list_solvers() if name != "mmp"]  # an alias
ENGINE_NAMES = ["aols", "ols", "omp", "gomp"]
# The routes of a plain problem.
_PLAIN = [r for r in routes.ROUTES if not issubclass(r, (routes.Masked, routes.Shortlist))]
SINGLE_ROUTES = [r for r in _PLAIN if not issubclass(r, routes.InStep)]
BATCH_ROUTES = [r for r in _PLAIN if not issubclass(r, routes.LookAhead)]
BATCH_ROUTES.append(routes.OneByOne)


def random_matrix(shape, seed=0, dtype=float):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.normal(size=shape)
    return values.astype(dtype)


def unit(A):
    return A / np.linalg.norm(A, axis=0)


def residual(A, y, support):
    basis = np.linalg.qr(A[:, list(support)])[0]
    return y - basis @ (basis.conj().T @ y)


def rss(A, y, support):
    return np.linalg.norm(residual(A, y, support)) ** 2


def best_next(A, y, support, rule):
    """All other columns, best first."""
    others = [j for j in range(A.shape[1]) if j not in support]
    if rule == "ols":
        return sorted(others, key=lambda j: rss(A, y, [*support, j]))
    matches = abs(residual(A, y, support).conj() @ (A if rule == "by length" else unit(A)))
    return sorted(others, key=lambda j: -matches[j])


def forward(A, y, size, rule="ols", n_select=1, start=()):
    support = list(start)
    while len(support) < size:
        support += best_next(A, y, support, rule)[:n_select]
    return support[:size]


def backward(A, y, support, size):
    support = list(support)
    while len(support) > size:
        support.remove(min(support, key=lambda j: rss(A, y, [i for i in support if i != j])))
    return support


def best_subset(A, y, size):
    subsets = np.array(list(combinations(range(A.shape[1]), size)))
    gram, matches = (A.T @ A)[subsets[:, :, None], subsets[:, None, :]], (A.T @ y)[subsets]
    explained = (matches * np.linalg.solve(gram, matches[..., None])[..., 0]).sum(axis=1)
    return set(subsets[explained.argmax()])


def centred(data):
    X, y = data["X"].astype(float), data["target"].astype(float)
    return X - X.mean(axis=0), y - y.mean()


def peak_bytes(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def run_python(script, check=True, **environment):
    command = [sys.executable, "-c", dedent(script)]
    result = subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, timeout=120
    )
    assert not check or result.returncode == 0, result.stderr
    return result
