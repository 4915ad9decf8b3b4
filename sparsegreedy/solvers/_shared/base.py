"""What the built-in solvers share."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from ..._core import Solution, Solver, fit_columns
from ..._dictionary import unit_dictionary
from ..._runtime.threads import check_cancelled, interruptibly
from ..._runtime.validation import Array, check_choice, check_count, rounding_level


@dataclass(eq=False, repr=False)
class Rounds(Solver):
    """The options of the solvers that take several columns a round."""

    n_select: int = 3
    prune: str | None = "backward"

    def _check_options(self) -> None:
        check_count(self.n_select, "n_select")
        check_choice(self.prune, "prune", ("backward", "magnitude", None))

    @property
    def _nests(self) -> bool:
        return self.prune is None or self.n_select == 1


def unit_target(y: Array, tol: float) -> tuple[Array, float]:
    """Scale a target to unit length, and its tolerance with it."""
    length = float(linalg.norm(y))
    return y / length, tol / length


def largest(values: Array, count: int | None) -> Array:
    """Indices of the `count` entries of largest magnitude; ties go to the lowest index."""
    return np.argsort(-np.abs(values), kind="stable")[:count]


def least_squares(A: Array, y: Array, columns: Array) -> tuple[Solution, Array]:
    """The fit on those of the unit `columns` that are independent, and its residual."""
    check_cancelled()
    fit = fit_columns(unit_dictionary(A), y, columns)
    return fit, y - A[:, fit.support] @ fit.coef[fit.support]


def orthonormal_rows(A: Array, y: Array) -> tuple[Array, Array, Array]:
    """Restate ``A @ x = y`` as ``rows @ x = target``, which always has a solution.

    Returns `rows`, `target` and the singular values that the rows were divided by.
    """
    svd = partial(np.linalg.svd, A.astype(float), full_matrices=False)
    left, values, rows = interruptibly(svd) if A.size > 2**18 else svd()
    rank = np.count_nonzero(values > rounding_level(A.dtype) / 4 * values[0])
    return rows[:rank], y @ left[:, :rank] / values[:rank], values[:rank]
