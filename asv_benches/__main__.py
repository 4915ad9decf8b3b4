"""Prints the comparisons with the peers."""

import argparse
import pkgutil
from importlib import import_module
from pathlib import Path


def main() -> None:
    from . import comparisons
    from .comparisons import harness, speed

    suites, long = {}, set()
    for found in pkgutil.iter_modules(comparisons.__path__):
        module = import_module(f"{comparisons.__name__}.{found.name}")
        suites |= getattr(module, "SUITES", {})
        long.update(getattr(module, "LONG", ()))
    parser = argparse.ArgumentParser("python -m asv_benches", description=__doc__)
    parser.add_argument(
        "suites",
        nargs="*",
        default=["speed"],
        help=f"any of {', '.join(sorted(suites))}; 'all' is all but {', '.join(sorted(long))}",
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--chart", type=Path, help="save the speed suite's ratios as a picture")
    arguments = parser.parse_args()
    names = sorted(suites.keys() - long) if arguments.suites == ["all"] else arguments.suites
    if unknown := [name for name in names if name not in suites]:
        parser.error(
            f"unknown suite {unknown[0]!r}; the known ones are {', '.join(sorted(suites))}"
        )
    if arguments.chart and "speed" not in names:
        parser.error("--chart is for the speed suite")
    results = {name: suites[name](arguments.seed) for name in names}
    print(harness.describe_machine())
    if arguments.chart:
        speed.chart(results["speed"], arguments.chart)


if __name__ == "__main__":
    main()
