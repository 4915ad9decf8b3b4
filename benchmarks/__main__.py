import argparse
from pathlib import Path

from . import clustering, estimators, recovery, speed
from .harness import describe_machine

SUITES = {
    "speed": speed.against_peers,
    "variants": speed.variants,
    "scaling": speed.scaling,
    "estimators": estimators.run,
    "recovery": recovery.recovery,
    "subsets": recovery.subsets,
    "clustering": clustering.against_peers,
    "clustering-scale": clustering.scale,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks", description="Print benchmark tables.")
    parser.add_argument("suite", nargs="?", choices=SUITES, default="speed")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--chart", type=Path, help="save the ratios of the speed suite as a picture"
    )
    arguments = parser.parse_args()
    if arguments.chart and arguments.suite != "speed":
        parser.error("--chart is for the speed suite")
    ratios = SUITES[arguments.suite](arguments.seed)
    print(describe_machine())
    if arguments.chart:
        speed.chart(ratios, arguments.chart)
