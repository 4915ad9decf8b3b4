"""Puts the pictures of a full run beside this file, each with a CSV of its points.

    sparsegreedy reproduce 4 5 --full --output results
    python docs/figures/publish.py results 4 5

A run's own CSV has a row for each trial, and is too large to keep in the repository.
"""

import csv
import shutil
import sys
from itertools import groupby
from operator import itemgetter
from pathlib import Path

from sparsegreedy import theory
from sparsegreedy.experiments import _reproduce, _studies, _summary, _tables, reproduce

HERE = Path(__file__).parent
CLUSTERING = "preserving_rate", "preserving_error", "accuracy", "seconds"
SCORES = {"5": ["partial"], "6": ["seconds"], "7": CLUSTERING, "8": CLUSTERING}
NOISE_MARGINS = {"2": None, "3": _studies.NOISE_MARGIN}


def with_interval(name, line, position=0):
    _, mean, low, high = (round(float(values[position]), 5) + 0 for values in line)
    return {name: mean, f"{name}_low": low, f"{name}_high": high}


def points(name, records, setting):
    """A row for each solver and setting, with the scores that the figure shows."""
    columns = ["solver", *setting]
    key = itemgetter(*columns)
    for values, trials in groupby(sorted(records, key=key), key):
        trials = list(trials)
        row = dict(zip(columns, values, strict=True)) | {"n_trials": len(trials)}
        for score in SCORES.get(name, ["exact"]):
            row |= with_interval(score, _summary.curve(trials, "shift", score))
        if name in NOISE_MARGINS:
            sizes = row["n_rows"], row["n_columns"], row["n_nonzero_coefs"]
            bound = theory.recovery_probability(*sizes, noise_margin=NOISE_MARGINS[name])
            row["bound"] = round(bound, 5)
        yield row


def needed_measurements(records):
    """Figure 1 has a point for each k, found from `n_trials` at each of several n."""
    for label, members in _summary.group(records, "solver").items():
        line = _summary.needed_measurements(members)
        for position, (k, trials) in enumerate(
            sorted(_summary.group(members, "n_nonzero_coefs").items())
        ):
            yield {
                "solver": label,
                "n_columns": trials[0]["n_columns"],
                "n_nonzero_coefs": k,
                "scaled_sparsity": round(line.x[position], 5),
                "n_trials": min(map(len, _summary.group(trials, "n_rows").values())),
            } | with_interval("n_rows", line, position)


def publish(folder, name):
    table, picture = reproduce(name, output=folder, full=True, resume=True, max_minutes=0)
    study = _reproduce.FIGURES[name][0](True, {})
    scores = study.kind(study.contenders, 0).failure
    records = _tables.read(table, study.settings, scores, study.contenders, 0)
    rows = needed_measurements(records) if name == "1" else points(name, records, study.settings[0])
    rows = list(rows)
    with (HERE / f"figure-{name}.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    shutil.copy(picture, HERE / f"figure-{name}.png")


if __name__ == "__main__":
    for figure in sys.argv[2:]:
        publish(sys.argv[1], figure)
