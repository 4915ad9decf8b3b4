"""Stepwise logistic regression against abess and R's step."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_digits

from sparsegreedy.linear_model import GreedyClassifier, GreedyRegressor

from ..workloads.stepwise import many_classes, many_levels, tall_classes
from .harness import duration, header, load, peak_megabytes, race, row, timed

_STEP = """
d <- read.csv(commandArgs(TRUE)[1], header = FALSE)
scope <- reformulate(names(d)[-1], "V1")
seconds <- system.time(
  found <- suppressWarnings(step(glm(V1 ~ 1, binomial, d), scope, direction = "both", trace = 0))
)[["elapsed"]]
cat(seconds, sprintf("%.6f", deviance(found)), length(coef(found)) - 1)
"""


def _abess(sizes: Any) -> Any:
    from abess import LogisticRegression

    return LogisticRegression(support_size=list(sizes), thread=2)


def _deviance(X: Any, y: Any, coef: Any) -> float:
    """That of the best fit on the features with a coefficient."""
    support = np.flatnonzero(coef)
    return GreedyClassifier(len(support), include=support).fit(X, y).deviance_


def _against_abess(task: str, X: Any, y: Any, size: int | None, n_rounds: int) -> None:
    ours, peer = GreedyClassifier(size), _abess([size] if size else range(1, 31))
    times = race({"ours": partial(ours.fit, X, y), "peer": partial(peer.fit, X, y)}, n_rounds)
    ratio, theirs = times["peer"] / times["ours"], _deviance(X, y, peer.coef_)
    cells = duration(times["ours"]), f"abess, {duration(times['peer'])}", f"{ratio:.1f}"
    row(task, *cells, f"{ours.deviance_:,.0f}", f"{theirs:,.0f}")


def _against_step(X: Any, y: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "data.csv"), Path(folder, "step.R")
        np.savetxt(table, np.c_[y, X], delimiter=",")
        script.write_text(_STEP)
        output = subprocess.check_output(["Rscript", script, table], text=True)
    (seconds, deviance, _), model = map(float, output.split()), GreedyClassifier(direction="both")
    ours = race({"ours": partial(model.set_params(criterion="aic").fit, X, y)})["ours"]
    cells = duration(ours), f"R's `step`, {duration(seconds)}", f"{seconds / ours:.0f}"
    row("spam, both ways by AIC", *cells, f"{model.deviance_:,.1f}", f"{deviance:,.1f}")


def speed(seed: int) -> None:
    header("task", "ours", "peer", "ratio", "our deviance", "the peer's")
    X, y = tall_classes(seed=seed)
    _against_abess("200,000 x 70, 15 features", X, y, 15, 5)
    _against_abess("the same, choosing the size", X, y, None, 3)
    if (data := load("pcmac")) is not None:
        words, labels = (
            sparse.csr_matrix(data["X"], dtype=float),
            data["labels"] == data["labels"][0],
        )
        _against_abess("PCMAC, sparse, 20 features", words, labels * 1, 20, 7)
    if (data := load("spam")) is not None and shutil.which("Rscript"):
        _against_step(data["X"], data["target"])
    header("rows of 70 features", "15 features take", "memory, as a share of X's")
    for n_rows in 20_000, 200_000, 2_000_000:
        X, y = tall_classes(n_rows, seed)
        fit = partial(GreedyClassifier(15).fit, X, y)
        share = 1e6 * peak_megabytes(fit) / X.nbytes
        row(f"{n_rows:,}", duration(race({"fit": fit}, 3)["fit"]), f"{share:.2f}")


def _problems() -> Iterator[tuple[str, Any, Any, int]]:
    if (data := load("spam")) is not None:
        yield "spam", data["X"], data["target"], 20
    if (data := load("pcmac")) is not None:
        yield "PCMAC", data["X"].astype(float), data["labels"] == data["labels"][0], 20
    for size in 6, 9:
        yield "breast cancer", *load_breast_cancer(return_X_y=True), size
    X, y = load_digits(return_X_y=True)
    yield "digits, 8 or not", X[:, X.any(axis=0)], y == 8, 10


def quality(_: int) -> None:
    header("deviance", "features", "default", "`n_candidates=None`", '`direction="both"`', "abess")
    for name, X, y, size in _problems():
        cells = []
        for options in {}, {"n_candidates": None}, {"direction": "both"}:
            model, seconds = timed(partial(GreedyClassifier(size, **options).fit, X, y))
            cells.append(f"{model.deviance_:.1f}, {duration(seconds)}")
        row(name, size, *cells, f"{_deviance(X, y, _abess([size]).fit(X, y * 1).coef_):.1f}")


def growth(seed: int) -> None:
    def levels(count: int, has_classes: bool) -> Any:
        X, y = many_levels(count, seed=seed)
        return (
            partial(GreedyClassifier().fit, X, y > 0)
            if has_classes
            else partial(GreedyRegressor().fit, X, y)
        )

    tasks = {
        "200 and 2,000 levels, least squares": [levels(count, False) for count in (200, 2000)],
        "the same, two classes": [levels(count, True) for count in (200, 2000)],
        "20 and 200 classes": [
            partial(GreedyClassifier().fit, *many_classes(count, seed)) for count in (20, 200)
        ],
        "20,000 and 200,000 rows": [
            partial(GreedyClassifier().fit, *tall_classes(count, seed))
            for count in (20_000, 200_000)
        ],
    }
    header("task", "smaller", "larger", "ratio")
    for task, (smaller, larger) in tasks.items():
        first, second = race({"smaller": smaller, "larger": larger}, 2).values()
        row(task, duration(first), duration(second), f"{second / first:.1f}")


SUITES = {"stepwise": speed, "stepwise-quality": quality, "stepwise-growth": growth}
LONG = tuple(SUITES)
