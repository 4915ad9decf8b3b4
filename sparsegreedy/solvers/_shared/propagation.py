"""Expectation propagation with one shared variance, also known as vector AMP.

Two steps take turns. Least squares turns a guess into a view of x, which is x plus white
noise of variance `blur`, and a prior turns that view into a new guess. `Reweighted` and
`VAMP` differ in the prior, and in what they know of the noise.

Rangan, Schniter and Fletcher, "Vector Approximate Message Passing", 2019.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ..._core import Request, Solution, make_plan, run_plan
from ..._dictionary import unit_dictionary
from ..._runtime.threads import check_cancelled, interruptibly
from ..._runtime.validation import Array, rounding_level

TINY = 1e-14  # the least variance that is resolved, for a target of unit length


class Belief(NamedTuple):
    mean: Array
    score: Array  # the larger, the likelier a column is in the support
    guess: Array  # from which the iteration can be resumed
    blur: float
    misfit: float  # falls toward 0 as x is found


class System(Protocol):
    misfit: float  # how far the last guess was from explaining the target

    def view(self, guess: Array, expected: float) -> tuple[Array, float]:
        """The view and its blur. The prior has `expected` that variance of the guess's error."""


class Prior(Protocol):
    def denoise(self, view: Array, blur: float) -> tuple[Array, float, Array]:
        """The mean of each coefficient, their average variance, and their scores."""


def propagate(system: System, prior: Prior, guess: Array, damping: float) -> Iterator[Belief]:
    """Yield ever newer beliefs, each at the cost of one view."""
    expected = 0.0
    while True:
        check_cancelled()
        view, blur = system.view(guess, expected)
        mean, variance, score = prior.denoise(view, blur)
        yield Belief(mean, score, guess, blur, system.misfit)
        # The next guess leaves out what the view itself has put into the mean.
        echo = min(variance / blur, 0.95)
        guess = guess + (1 - damping) * ((mean - echo * view) / (1 - echo) - guess)
        expected = blur * echo / (1 - echo)


class Factors(NamedTuple):
    """The singular value decomposition ``A / scales = left * values @ rows``, cut at its rank."""

    left: Array
    values: Array
    rows: Array
    scales: Array


def factorise(A: Array) -> Factors:
    """Factors for the unknown ``x * scales``, in which all columns have about the same leverage.

    One variance cannot serve columns that the measurements see very unequally.
    """
    factors = _decompose(A, np.ones(A.shape[1]))
    for _ in range(4):
        leverage = np.einsum("ij,ij->j", factors.rows, factors.rows)
        if leverage.std() < 0.2 * leverage.mean():
            break
        leverage = np.clip(leverage, 1e-3, 1 - 1e-3)
        factors = _decompose(A, factors.scales * np.sqrt(leverage / (1 - leverage)))
    return factors


def _decompose(A: Array, scales: Array) -> Factors:
    scaled = (A / scales).astype(A.dtype, copy=False).astype(float, copy=False)
    svd = partial(np.linalg.svd, scaled, full_matrices=False)
    left, values, rows = interruptibly(svd) if A.size > 2**18 else svd()
    rank = np.count_nonzero(values > rounding_level(A.dtype) / 4 * values[0])
    return Factors(left[:, :rank], values[:rank], rows[:rank], scales)


class Whitened:
    """The system as ``rows @ x = target``, given the variance of the `noise` in y."""

    def __init__(self, factors: Factors, y: Array, noise: float, dtype: type = np.float32) -> None:
        # Single precision halves the memory traffic; a final fit supplies the last digits.
        self.rows: Array = factors.rows.astype(dtype, copy=False)
        self.target = y @ factors.left / factors.values
        self.noise = noise / factors.values**2  # of each entry of the target
        self.variance = self.misfit = max(self.target @ self.target / len(self.rows), TINY)

    def view(self, guess: Array, expected: float) -> tuple[Array, float]:
        residual = self.target - self.rows @ guess.astype(self.rows.dtype)
        self.measure(residual, expected)
        weights = self.variance / (self.variance + self.noise)
        share = weights.sum() / len(guess)
        view = guess + (weights * residual / share).astype(self.rows.dtype) @ self.rows
        return view, max(self.variance * (1 - share) / share, TINY)

    def measure(self, residual: Array, expected: float) -> None:
        """Estimate the variance of the guess's error."""
        weights = (self.variance / (self.variance + self.noise)) ** 2
        estimate = weights @ (residual**2 - self.noise) / weights.sum()
        self.variance = self.misfit = max(estimate, self.variance / 10, TINY)


def complete(
    A: Array, y: Array, likely: Array, count: int, bound: int | None, tol: float
) -> Solution:
    """Run AOLS on from the `likely` columns to a little over `count`. It may prune any."""
    dictionary, size = unit_dictionary(A), min(count + count // 4 + 3, *A.shape)
    plan = make_plan(dictionary, Request(None, 0.0, tol), ols_rule=True, rounds=(3, None))
    plan = plan._replace(
        forced=tuple(likely.tolist()), max_size=size, capacity=size, bound=min(bound or size, size)
    )
    return run_plan(dictionary, y, plan)
