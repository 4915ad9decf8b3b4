"""scikit-learn's names against scikit-learn."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sklearn import decomposition, linear_model

from sparsegreedy import compat

from ..workloads.migrating import noisy_codes
from ..workloads.solvers import regression
from .harness import duration, header, race, row


def _compare(task: str, name: str, call: Callable[[Any], Any], n_rounds: int) -> None:
    """`call` is given our function or class of that `name`, and then scikit-learn's."""
    peer = getattr(linear_model, name, None) or getattr(decomposition, name)
    times = race(
        {"ours": partial(call, getattr(compat, name)), "peer": partial(call, peer)}, n_rounds
    )
    ours, theirs = times["ours"], times["peer"]
    row(f"`{name}`", task, duration(ours), duration(theirs), f"{theirs / ours:.1f}")


def _functions(n_targets: int, are_unit: bool, seed: int) -> None:
    A, Y = noisy_codes(n_targets, are_unit, seed)
    y, samples, gram = Y.squeeze(), Y.T.copy(), A.T @ A
    Xy, task = A.T @ y, f"{n_targets:,} targets" if n_targets > 1 else "one target"
    calls = {
        "orthogonal_mp": lambda f: f(A, y, n_nonzero_coefs=8, precompute=n_targets > 1),
        "orthogonal_mp_gram": lambda f: f(gram, Xy, n_nonzero_coefs=8),
        "sparse_encode": lambda f: f(samples, A.T, algorithm="omp", n_nonzero_coefs=8),
    }
    for name, call in calls.items():
        _compare(task + ", unit columns" * are_unit, name, call, 3 if n_targets > 1 else 5)


def run(seed: int) -> None:
    header("call", "task", "ours", "scikit-learn", "ratio")
    for n_targets, are_unit in (10_000, False), (10_000, True), (1, False):
        _functions(n_targets, are_unit, seed)
    X, y = regression(2000, 500, 20, seed)
    for name in "OrthogonalMatchingPursuit", "OrthogonalMatchingPursuitCV":
        _compare("2,000 x 500", name, lambda cls: cls().fit(X, y), 5)


SUITES = {"compat": run}
