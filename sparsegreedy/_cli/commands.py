"""The command ``sparsegreedy``."""

import argparse
import inspect
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from .. import __version__
from .._core import get_solver, list_solvers

# The arguments of `reproduce`, as the command line calls them.
_FLAGS = {
    "n_trials": "--trials",
    "max_minutes": "--minutes",
    "random_state": "--seed",
    "n_jobs": "--jobs",
    "output": "--output",
}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments.run(arguments)
    except KeyboardInterrupt as interruption:
        print("interrupted", *getattr(interruption, "__notes__", ()), sep="\n", file=sys.stderr)
        return 130
    except (ValueError, TypeError, ImportError, OSError) as error:
        print(f"sparsegreedy: error: {_with_flags(error)}", file=sys.stderr)
        return 1
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"sparsegreedy: warning: {message}", file=sys.stderr)


def _with_flags(error: Exception) -> str:
    """An error about an argument begins with its name."""
    return re.sub(r"^\w+", lambda name: _FLAGS.get(name[0], name[0]), str(error))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("sparsegreedy", description="Greedy sparse solvers.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", help="rebuild a photograph and recover a sparse signal")
    demo.add_argument("--output", type=Path, metavar="FILE", help="save the pictures side by side")
    demo.set_defaults(run=_demo)

    commands.add_parser("solvers", help="list the solvers").set_defaults(run=_solvers)

    reproduce = commands.add_parser("reproduce", help="redraw the paper's figures")
    add = reproduce.add_argument
    add("figures", nargs="+", metavar="FIGURE", help="1 to 8, further or phase")
    add("--full", action="store_true", help="use the paper's sizes, up to half an hour a figure")
    add("--solver", action="append", default=[], metavar="NAME", help="add a solver; repeatable")
    add("--output", default="results", metavar="FOLDER", help="for CSV and plot (default: results)")
    add("--trials", type=int, metavar="N", help="replace the figure's number of trials")
    add("--minutes", type=float, metavar="N", help="share this much time among the figures")
    add("--resume", action="store_true", help="continue the CSV files in the output folder")
    add("--seed", type=int, default=0, help="seed of the problems (default: 0)")
    add("--jobs", type=int, metavar="N", help="worker processes (default: all cores)")
    reproduce.set_defaults(run=_reproduce)
    return parser


def _demo(arguments: argparse.Namespace) -> None:
    from .demo import run_demo

    run_demo(arguments.output)


def _solvers(arguments: argparse.Namespace) -> None:
    names = list_solvers()
    for name in names:
        try:
            solver = get_solver(name)
        except (ImportError, TypeError, ValueError) as error:  # one plugin must not hide the rest
            lines = [f"cannot be loaded: {error}"]
        else:
            lines = [repr(solver), *inspect.cleandoc(type(solver).__doc__ or "").splitlines()[:1]]
        for label, line in zip((name, ""), lines, strict=False):
            print(f"{label:{max(map(len, names))}}  {line}")


def _reproduce(arguments: argparse.Namespace) -> None:
    from ..experiments import reproduce

    written = reproduce(
        *(name.lower().removeprefix("figure").removeprefix("fig") for name in arguments.figures),
        output=arguments.output,
        full=arguments.full,
        solvers=dict.fromkeys(arguments.solver).keys(),
        n_trials=arguments.trials,
        random_state=arguments.seed,
        n_jobs=arguments.jobs,
        resume=arguments.resume,
        max_minutes=arguments.minutes,
    )
    for path in written:
        print(f"wrote {path}")
