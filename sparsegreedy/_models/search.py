"""What a search offers to a criterion, to cross-validation and to the estimators."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._runtime.validation import Array
from .data import Data
from .estimates import Estimates
from .path import Model, Path, Team
from .rules import Rules


class Step(NamedTuple):
    action: str  # "add" or "remove"
    group: int
    deviance: float
    criterion: float


class Choice(NamedTuple):
    model: Model
    values: Array | None = None  # the criterion at each size that was tried on the way up
    steps: Sequence[Step] | None = None  # if the search has taken any


class Search(ABC):
    """The size of a model is its number of groups. Without groups, each term is its own."""

    data: Data
    rules: Rules
    teams: list[Team]
    usable: Array  # the terms that may be chosen: not constant, and not excluded
    n_forced: int  # the size of the smallest model
    max_size: int  # and of the largest
    # For each target: the `residual_norm` of the model without terms, that under which all is
    # rounding, and one that no model gets below, if that is known.
    empty_norm: Array
    floor: Array
    least_norm: Array | None = None

    @abstractmethod
    def fit(self) -> list[Choice]:
        """Each team's model within the bounds of the rules."""

    @abstractmethod
    def choose(self) -> list[Choice]:
        """Each team's model, as the criterion picks it from the path."""

    @abstractmethod
    def fit_sizes(self, teams: Sequence[Team], sizes: Sequence[int]) -> list[Choice]: ...

    @abstractmethod
    def paths(self, teams: Sequence[Team], max_size: int) -> Iterator[Path]:
        """Each team's models of the sizes 0, 1, 2, ... A path ends where no larger one differs."""

    @abstractmethod
    def finish(self, models: list[Model]) -> list[Model]:
        """The models to their last digits, for the columns of the caller's X."""

    @abstractmethod
    def estimates(self, model: Model) -> Estimates | None:
        """Those of the model that was just finished, or None if they need a fit of their own."""

    def steps(self, model: Model) -> Sequence[Step]:
        """Those of a model whose `Choice` has none."""
        return []

    def first_size(self, cheap_size: int) -> int:
        """How far a path should go at first. That is `cheap_size` if steps cost little."""
        return 16 + self.n_forced

    @property
    def level_price(self) -> float:
        """What each further level of a category must gain, in units of the variance.

        Chance gives 1. The price is that of the criterion if it chooses, and otherwise the AIC's.
        """
        is_strict = self.rules.options.criterion in ("bic", "ebic") and not self.rules.is_bounded
        return math.log(self.data.n_observations) if is_strict else 2.0
