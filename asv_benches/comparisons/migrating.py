"""scikit-learn's names against scikit-learn, and our solvers inside other libraries."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sklearn import decomposition, linear_model

from sparsegreedy import compat
from sparsegreedy.linear_model import GreedyRegressor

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


def _pysindy(seed: int) -> None:
    from pysindy import WrappedOptimizer

    from tests.clients import systems

    def wrapped(solver: str, min_gain: float = 1e-4) -> Any:
        return WrappedOptimizer(
            GreedyRegressor(solver=solver, min_gain=min_gain, fit_intercept=False)
        )

    optimizers = {"PySINDy's default": None} | {
        f"`{s}`": wrapped(s) for s in ("ols", "swap", "bnb")
    }
    optimizers["`swap` without `min_gain`"] = wrapped("swap", 0.0)
    cases, lorenz = list(systems.cases(seed)), systems.trajectory("Lorenz")
    header("optimizer", f"exact, of {len(cases)}", "clean Lorenz data, 56 terms")
    for label, optimizer in optimizers.items():
        identify = partial(systems.identify, optimizer)
        n_exact = sum(systems.is_exact(identify(*data), name) for name, _, *data in cases)
        row(label, n_exact, duration(race({label: partial(identify, *lorenz, 5)}, 3)[label]))


def _sysidentpy() -> None:
    from sysidentpy.utils.information_matrix import build_lagged_matrix

    from tests.clients.gallery import run_example

    example = run_example("plot_sysidentpy")
    x, y = example["x"], example["y"]

    def fit(name: str, **more: Any) -> Any:
        options = example["options"] | more | {"estimator": example["LeastSquares"]()}
        return example[name](**options).fit(X=x, y=y)

    lagged = build_lagged_matrix(x, y, 5, 5, "NARMAX")
    psi = example["options"]["basis_function"].fit(lagged, 5, 5, 5, "NARMAX")
    tasks: dict[str, Callable[[str], Any]] = {
        "`fit`, choosing among 15 sizes": fit,
        "`fit`, 20 terms": partial(fit, order_selection=False, n_terms=20),
        "`run_mss_algorithm` alone, 20 terms": lambda name: example["models"][
            name
        ].run_mss_algorithm(psi, y, 20),
    }
    header(f"{len(y):,} samples, {psi.shape[1]} candidates", "with `ols`", "as it comes", "ratio")
    for task, call in tasks.items():
        ours, theirs = race({name: partial(call, name) for name in ("FastFROLS", "FROLS")}).values()
        row(task, duration(ours), duration(theirs), f"{theirs / ours:.1f}")


def clients(seed: int) -> None:
    """Needs pysindy and sysidentpy, and takes its problems from their tests."""
    _pysindy(seed)
    _sysidentpy()


SUITES = {"compat": run, "clients": clients}
LONG = ("clients",)
