"""What solvers return."""

import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.validation import Array


class Status(StrEnum):
    """Why a solve ended. The kernels number the members in this order."""

    TOLERANCE = "tolerance"
    N_NONZERO_COEFS = "n_nonzero_coefs"
    EXHAUSTED = "exhausted"
    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    OPTIMAL = "optimal"
    N_NONZERO_GROUPS = "n_nonzero_groups"
    NOISE = "noise"


STATUSES = tuple(Status)


@dataclass(frozen=True, eq=False)
class Solution:
    """A sparse solution of ``y = A @ x``: the least-squares fit on its support.

    Attributes
    ----------
    coef : ndarray of shape (m,)
        The coefficients, zero outside the support.
    support : ndarray of int
        The columns in use, in the order chosen.
    residual_norm : float
        ``norm(y - A @ coef)``, computed from the coefficients.
    n_iter : int
        The rounds, stages or iterations that the solver ran.
    status : str
        Why it ended, as a string enum: ``"tolerance"`` (met), ``"n_nonzero_coefs"``
        or ``"n_nonzero_groups"`` (reached), ``"noise"`` (further columns only fit noise),
        ``"exhausted"`` (no column is left that lowers the residual), ``"optimal"`` (proven the
        best subset of its size), ``"converged"`` (by the solver's own rule) or ``"max_iter"``.
    is_sparse : bool
        False if the fit took so many columns that it proves nothing: more than half as many
        as there are independent rows, and enough to fit any target as closely. It is also False
        with the status ``"noise"``, since no exact sparse fit was found. It is None for results
        stored by version 0.2 or earlier.
    """

    coef: Array
    support: Array
    residual_norm: float
    n_iter: int
    status: Status
    is_sparse: bool | None = None

    _Status = Status

    def __repr__(self) -> str:
        shown = [str(j) for j in self.support[:10]]
        if len(self.support) > 10:
            shown.append(f"... {len(self.support)} in all")
        doubt = ", is_sparse=False" if self.is_sparse is False else ""
        return (
            f"Solution(support=[{', '.join(shown)}], residual_norm={self.residual_norm:.4g}, "
            f"n_iter={self.n_iter}, status='{self.status}'{doubt})"
        )


# Pickles reach the enum through the public class.
Status.__module__, Status.__qualname__ = "sparsegreedy", "Solution._Status"


class Outcomes(NamedTuple):
    """Solutions laid end to end, as the batch kernel writes them."""

    sizes: Array
    supports: Array  # in the order chosen
    indices: Array  # each support sorted
    values: Array  # in the order of `indices`
    residual_norm: Array
    n_iter: Array
    status: Array  # positions in STATUSES

    @classmethod
    def of(cls, solution: Solution) -> "Outcomes":
        indices = np.sort(solution.support).astype(np.int32)
        return cls(
            np.array([len(indices)], np.int32),
            solution.support.astype(np.int32),
            indices,
            solution.coef[indices],
            np.array([solution.residual_norm]),
            np.array([solution.n_iter], np.int32),
            np.array([STATUSES.index(solution.status)], np.int8),
        )

    @classmethod
    def join(cls, parts: Iterable["Outcomes"]) -> "Outcomes":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, order: Array) -> "Outcomes":
        """The solutions in this order."""
        sizes = self.sizes[order]
        shifts = np.cumsum(self.sizes)[order] - np.cumsum(sizes)
        entries = np.repeat(shifts, sizes) + np.arange(sizes.sum())
        by_entry = (array[entries] for array in (self.supports, self.indices, self.values))
        by_target = (array[order] for array in (self.residual_norm, self.n_iter, self.status))
        return Outcomes(sizes, *by_entry, *by_target)


class BatchSolution:
    """The solutions for many targets. ``batch[i]`` is the `Solution` of target ``i``.

    `Solver.solve_many` makes these; the constructor is private.
    """

    _is_sparse: Array | None = None

    def __init__(self, outcomes: Outcomes, n_columns: int) -> None:
        self._outcomes, self._n_columns = outcomes, n_columns
        fits_int32 = len(outcomes.values) < 2**31
        self._offsets = np.zeros(len(self) + 1, np.int32 if fits_int32 else np.int64)
        np.add.accumulate(outcomes.sizes, out=self._offsets[1:], dtype=self._offsets.dtype)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_outcomes": tuple(self._outcomes)}  # no private class

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _outcomes=Outcomes(*state["_outcomes"]))

    @cached_property
    def coef(self) -> sparse.csc_array:
        """The coefficients, a ``scipy.sparse.csc_array`` of shape (m, n_targets)."""
        # A copy, since sparse methods such as eliminate_zeros work in place.
        arrays = (self._outcomes.values, self._outcomes.indices, self._offsets)
        return sparse.csc_array(arrays, shape=(self._n_columns, len(self)), copy=True)

    @property
    def residual_norm(self) -> Array:
        """The norm of each target's residual, of shape (n_targets,)."""
        return self._outcomes.residual_norm

    @property
    def is_sparse(self) -> Array | None:
        """`Solution.is_sparse` for each target, of shape (n_targets,)."""
        return self._is_sparse

    def to_padded(self) -> tuple[Array, Array]:
        """The supports and their coefficients as two arrays of fixed width, a target a row.

        Returns
        -------
        indices : ndarray of int64, of shape (n_targets, longest support)
            The columns of each target in the order chosen, followed by -1.
        values : ndarray of the same shape
            The coefficients of those columns, followed by 0. The padding thus adds nothing to
            ``(A.T[indices] * values[..., None]).sum(axis=1)``, which has the fits as its rows.

        Examples
        --------
        >>> import numpy as np, sparsegreedy
        >>> Y = np.array([[1.0, 0.0, 3.0], [0.0, 2.0, 0.0]]).T
        >>> indices, values = sparsegreedy.get_solver("ols").solve_many(np.eye(3), Y).to_padded()
        >>> indices.tolist(), values.tolist()
        ([[2, 0], [1, -1]], [[3.0, 1.0], [2.0, 0.0]])
        """
        outcomes = self._outcomes
        is_used = np.arange(outcomes.sizes.max(initial=0)) < outcomes.sizes[:, None]
        indices = np.full(is_used.shape, -1, np.int64)
        indices[is_used] = outcomes.supports
        # The values are stored by increasing column. As an unsigned number, -1 sorts last.
        places = np.argsort(indices.view(np.uint64), axis=1)[is_used]
        values = np.zeros(is_used.shape, outcomes.values.dtype)
        values[np.nonzero(is_used)[0], places] = outcomes.values
        return indices, values

    def __len__(self) -> int:
        return len(self._outcomes.sizes)

    def __getitem__(self, index: int) -> Solution:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"target {index} is out of range for a batch of {len(self)}")
        target, outcomes = index % len(self), self._outcomes
        entries = slice(*self._offsets[target : target + 2])
        coef = np.zeros(self._n_columns, outcomes.values.dtype)
        coef[outcomes.indices[entries]] = outcomes.values[entries]
        return Solution(
            coef,
            outcomes.supports[entries].astype(np.intp),
            float(outcomes.residual_norm[target]),
            int(outcomes.n_iter[target]),
            STATUSES[outcomes.status[target]],
            None if self._is_sparse is None else bool(self._is_sparse[target]),
        )

    def __iter__(self) -> Iterator[Solution]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        n_doubtful = 0 if self._is_sparse is None else np.count_nonzero(~self._is_sparse)
        doubt = f", n_not_sparse={n_doubtful}" if n_doubtful else ""
        return (
            f"BatchSolution(n_targets={len(self)}, n_columns={self._n_columns}, "
            f"n_nonzeros={len(self._outcomes.values)}{doubt})"
        )
