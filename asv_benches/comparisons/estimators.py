"""The estimators against their peers."""

from functools import partial

import numpy as np
from sklearn.decomposition import SparseCoder

from sparsegreedy.datasets import make_dct_dictionary
from sparsegreedy.decomposition import GreedyCoder
from sparsegreedy.linear_model import GreedyRegressor

from ..workloads.solvers import photograph_patches, regression
from .harness import duration, header, race, row


def _report(task: str, peer: str, times: dict[str, float]) -> None:
    ours, theirs = times["ours"], times["peer"]
    row(task, duration(ours), peer, duration(theirs), f"{theirs / ours:.1f}")


def run(seed: int) -> None:
    header("task", "ours", "peer", "its time", "ratio")
    _regression(seed)
    _coding()


def _regression(seed: int) -> None:
    from fastcan import FastCan

    for correlation in 0.9, 0:
        X, y = regression(2000, 500, 20, seed, correlation)
        task = f"20 of 500 features, 2,000 samples, correlation {correlation}"
        models = {"ours": GreedyRegressor(20), "peer": FastCan(20, verbose=0)}
        times = race({name: partial(model.fit, X, y) for name, model in models.items()}, 9)
        _report(task, "fastcan", times)


def _coding() -> None:
    atoms, patches = make_dct_dictionary(8, 16).T, photograph_patches(20000)
    patches += 0.1 * np.random.default_rng(0).normal(size=patches.shape)  # so all steps run
    calls = {
        "ours": lambda: GreedyCoder(atoms, n_nonzero_coefs=8).transform(patches),
        "peer": lambda: SparseCoder(atoms, transform_n_nonzero_coefs=8).transform(patches),
    }
    _report("20,000 patches, 8 of 256 atoms", "SparseCoder", race(calls, 1))


SUITES = {"estimators": run}
