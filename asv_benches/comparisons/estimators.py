"""The estimators and the operator route against their peers."""

from functools import partial

import numpy as np
from sklearn.decomposition import SparseCoder
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.linear_model import LinearRegression, OrthogonalMatchingPursuit

from sparsegreedy import get_solver
from sparsegreedy.datasets import make_dct_dictionary, make_sparse_signal
from sparsegreedy.decomposition import GreedyCoder
from sparsegreedy.linear_model import GreedyRegressor, GreedyRegressorCV

from ..workloads.estimators import many_targets, tall_regression
from ..workloads.solvers import photograph_patches, regression, subsampled_dct
from .harness import duration, header, peak_megabytes, race, row, timed


def _report(task: str, peer: str, times: dict[str, float]) -> None:
    ours, theirs = times["ours"], times["peer"]
    row(task, duration(ours), peer, duration(theirs), f"{theirs / ours:.1f}")


def run(seed: int) -> None:
    header("task", "ours", "peer", "its time", "ratio")
    _regression(seed)
    _coding()
    _operator(seed)


def _regression(seed: int) -> None:
    from fastcan import FastCan

    for correlation in 0.9, 0:
        X, y = regression(2000, 500, 20, seed, correlation)
        task = f"20 of 500 features, 2,000 samples, correlation {correlation}"
        models = {"ours": GreedyRegressor(20), "peer": FastCan(20, verbose=0)}
        times = race({name: partial(model.fit, X, y) for name, model in models.items()}, 9)
        _report(task, "fastcan", times)
    # One split of all rows makes it forward selection, at a fifth of its default cost.
    split = [(np.arange(len(y)),) * 2]
    selector = SequentialFeatureSelector(LinearRegression(), n_features_to_select=20, cv=split)
    times["peer"] = timed(lambda: selector.fit(X, y))[1]
    _report(task, "SequentialFeatureSelector", times)


def _coding() -> None:
    atoms, patches = make_dct_dictionary(8, 16).T, photograph_patches(20000)
    patches += 0.1 * np.random.default_rng(0).normal(size=patches.shape)  # so all steps run
    calls = {
        "ours": lambda: GreedyCoder(atoms, n_nonzero_coefs=8).transform(patches),
        "peer": lambda: SparseCoder(atoms, transform_n_nonzero_coefs=8).transform(patches),
    }
    _report("20,000 patches, 8 of 256 atoms", "SparseCoder", race(calls, 3))


def _operator(seed: int) -> None:
    import pylops
    from pylops.optimization.sparsity import omp

    A, coef = subsampled_dct(16384, 65536), make_sparse_signal(65536, 200, random_state=seed)
    y, solver, wrapped = A @ coef, get_solver("aols"), pylops.aslinearoperator(A)
    calls = {
        "ours": lambda: solver.solve(A, y, 200, column_norms=0.5),
        "peer": lambda: omp(wrapped, y, niter_outer=200, sigma=1e-10),
    }
    _report("DCT operator, 16,384 x 65,536, k = 200", "PyLops omp", race(calls, 3))
    solution, seconds = timed(lambda: solver.solve(A, y, 200))
    memory, error = peak_megabytes(calls["ours"]), np.abs(solution.coef - coef).max()
    print(f"\nWithout column_norms {duration(seconds)}; error {error:.0e}; {memory:.0f} MB")


def run_large(seed: int) -> None:
    """Regression with many samples, and with many targets."""
    header("task", "ours", "peer", "its time", "ratio")
    models = {
        "GreedyRegressor(20)": GreedyRegressor(20),
        "GreedyRegressor()": GreedyRegressor(),
        "GreedyRegressorCV()": GreedyRegressorCV(),
        "peer": OrthogonalMatchingPursuit(n_nonzero_coefs=20),
    }
    X, y = tall_regression(seed)
    times = race({name: partial(model.fit, X, y) for name, model in models.items()})
    peer = times.pop("peer")
    for name, ours in times.items():
        task = f"1,000,000 x 50, `{name}`"
        _report(task, "OrthogonalMatchingPursuit, k = 20", {"ours": ours, "peer": peer})

    X, Y = many_targets(seed)
    models = {"given": GreedyRegressor(10), "chosen": GreedyRegressor()}
    given, chosen = race({name: partial(m.fit, X, Y) for name, m in models.items()}).values()
    print(
        f"\n200 targets on 2,000 x 500: {duration(given)} with k = 10, and {duration(chosen)} "
        f"to choose k, which is {chosen / given:.1f} times as long"
    )


SUITES = {"estimators": run, "regression": run_large}
