"""Runs an example of the manual."""

import runpy
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def run_example(name):
    """Returns the names that it defines."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    try:
        return runpy.run_path(str(EXAMPLES / f"{name}.py"))
    finally:
        plt.close("all")
