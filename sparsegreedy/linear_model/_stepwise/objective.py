"""What a stepwise search asks of the thing that it minimises."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from ..._runtime.validation import Array
from .._least_squares.dependence import triangle_of

# A group of more terms than this is costly to refit, and is refitted only if it may well win.
WIDE_GROUP = 16


class HasDeviance(Protocol):
    @property
    def terms(self) -> Array:
        """Those that were asked for, less any that depend on the ones before them."""

    @property
    def deviance(self) -> float: ...


FitT = TypeVar("FitT", bound=HasDeviance)
# Whether a model with this deviance and this many terms would be of any use to the search.
CanWin: TypeAlias = Callable[[float, int], bool]


class Forecast(NamedTuple):
    """For each of some changes to a model, the deviance that a refit would give."""

    likely: Array
    least: Array  # the search does not expect less


class Objective(ABC, Generic[FitT]):
    """Deviances are in a unit that keeps them in range; `in_user_units` converts them."""

    #: For each term, whether it may be chosen: it is not constant, and not excluded.
    is_usable: Array
    #: The model without terms.
    empty: FitT
    #: The most additions to refit in a step; None for all, and for all removals too.
    n_candidates: int | None

    @abstractmethod
    def forecast_additions(self, fit: FitT, chosen: Sequence[int], room: int) -> Forecast:
        """For every group. Infinity for one that adds nothing, or more than `room` terms."""

    @abstractmethod
    def forecast_removals(self, fit: FitT, places: list[Array]) -> Forecast:
        """For each of these sets of positions in ``fit.terms``."""

    def prepare(self, fit: FitT, new_terms: Array) -> FitT:
        """A start for refits that add some of `new_terms` to `fit`, with the work they share."""
        return fit

    @abstractmethod
    def refit(self, start: FitT, terms: Array, can_win: CanWin | None = None) -> FitT | None:
        """The fit on these terms, or None once it is clear that it cannot win."""

    @abstractmethod
    def misfit(self, deviance: Any) -> Any:
        """-2 log-likelihood, up to a constant. It rises with the deviance."""

    @abstractmethod
    def tolerance(self, deviance: float) -> float:
        """Deviances this close to `deviance` are tied with it."""

    @abstractmethod
    def in_user_units(self, deviance: float) -> float: ...


def wald_statistics(root: Array, coef: Array, places: list[Array]) -> Array:
    """cᵀ V⁻¹ c for each part c of `coef`, with V its block of the covariance ``root @ root.T``.

    In least squares that is what the residual sum of squares gains if the part leaves.
    """
    singles = np.square(coef / np.linalg.norm(root, axis=1))
    return np.array(
        [singles[at[0]] if len(at) == 1 else _joint_wald(root[at], coef[at]) for at in places]
    )


def _joint_wald(root: Array, coef: Array) -> float:
    return float(np.square(np.linalg.solve(triangle_of(root.T).T, coef)).sum())
