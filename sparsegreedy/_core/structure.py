"""Signs, sums, masks, groups and shared supports."""

from typing import TYPE_CHECKING, Any

from .._dictionary import Dictionary
from .._runtime.validation import Array
from .request import Request
from .solution import BatchSolution, Solution

if TYPE_CHECKING:
    from .solver import Solver


def solve(solver: "Solver", dictionary: Dictionary, y: Array, request: Request) -> Solution:
    """`y` holds numbers and has the shape (n,), but is not yet converted or checked."""
    raise ValueError(f"{type(solver).__name__} takes only the plain problem")


def solve_many(
    solver: "Solver",
    dictionary: Dictionary,
    Y: Any,
    request: Request,
    n_jobs: int | None,
    progress: bool,
) -> BatchSolution:
    raise ValueError(f"{type(solver).__name__} takes only the plain problem")
