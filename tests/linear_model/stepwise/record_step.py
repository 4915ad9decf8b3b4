"""Records what R's `step` finds, in r_step.json. Needs Rscript and SPARSEGREEDY_DATA.

python -m tests.linear_model.stepwise.record_step
"""

import json
import os
import subprocess
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

RECORD = Path(__file__).with_name("r_step.json")
# The data set of each case, and R's family.
CASES = {
    "heart": ("heart", "binomial"),
    "hitters": ("hitters", "gaussian"),
    "birthwt": ("birthwt", "gaussian"),
    "birthwt, low": ("birthwt", "binomial"),
}
SCRIPT = """
arguments <- commandArgs(TRUE)
raw <- read.csv(arguments[1], check.names = FALSE, stringsAsFactors = TRUE)
groups <- sub("[.].*", "", names(raw))
d <- lapply(split(seq_along(raw), factor(groups, unique(groups))),
            function(j) if (length(j) == 1) raw[[j]] else as.matrix(raw[j]))
all <- reformulate(setdiff(names(d), "y"), "y")
start <- if (arguments[3] == "backward") all else y ~ 1
first <- if (arguments[2] == "gaussian") lm(start, d) else glm(start, binomial, d)
k <- if (arguments[4] == "aic") 2 else log(nrow(raw))
found <- step(first, all, direction = arguments[3], k = k, trace = 0)
cat(R.version.string, paste(attr(terms(found), "term.labels"), collapse = ","),
    paste(found$anova$Step[-1], collapse = ","),
    paste(sprintf("%.9f", found$anova$AIC[-1]), collapse = ","), sep = "\\n")
"""


def as_frame(case, arrays):
    """X with text for its categories, y, and each column's group."""
    if "groups" in arrays:
        groups = arrays["group_names"][arrays["groups"]].tolist()
        X = pd.DataFrame(arrays["X"], columns=[f"{name}.{j}" for j, name in enumerate(groups)])
        X.insert(
            6,
            "race",
            np.array(["other", "white", "black"])[
                (X.pop("race.6") + 2 * X.pop("race.7")).astype(int)
            ],
        )
        y = arrays["target"] < 2.5 if case.endswith("low") else arrays["target"]
        return X, y * 1, [name.split(".")[0] for name in X]
    X = pd.DataFrame(arrays["X"], columns=arrays["feature_names"].tolist())
    for name, levels in {
        "famhist": ["Absent", "Present"],
        "LeagueN": ["A", "N"],
        "DivisionW": ["E", "W"],
        "NewLeagueN": ["A", "N"],
    }.items():
        if name in X:
            X[name] = np.array(levels)[X[name].astype(int)]
    return X, arrays["target"], None


def main():
    record = {}
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "step.R"), Path(folder, "data.csv")
        script.write_text(SCRIPT)
        for case, (name, family) in CASES.items():
            X, y, _ = as_frame(case, np.load(Path(os.environ["SPARSEGREEDY_DATA"], f"{name}.npz")))
            X.assign(y=y).to_csv(table, index=False)
            for options in product(["forward", "backward", "both"], ["aic", "bic"]):
                output = subprocess.check_output(
                    ["Rscript", script, table, family, *options], text=True
                )
                record["version"], *lines = output.splitlines()
                model, steps, values = (line.split(",") if line else [] for line in lines)
                found = {"model": model, "steps": steps, "values": [*map(float, values)]}
                record["/".join([case, *options])] = found
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
