"""The parameters that speak of the columns of X: `include`, `exclude` and `feature_groups`."""

from typing import Any, NamedTuple, Self

from .._problem.request import whole_groups
from .._tables import align, column_labels, find_positions


class FeatureOptions(NamedTuple):
    """The three parameters by position. The solver's request checks their values."""

    include: Any
    exclude: Any
    groups: Any

    @classmethod
    def of(cls, estimator: Any, X: Any) -> Self:
        labels = column_labels(X)
        return cls(
            find_positions(estimator.include, labels or (), "include", "X"),
            find_positions(estimator.exclude, labels or (), "exclude", "X"),
            align(estimator.feature_groups, 0, labels, "feature_groups", "the columns of X"),
        )

    @property
    def unused(self) -> list[int]:
        """The excluded features, with the others of their groups."""
        return whole_groups(self.exclude, self.groups)
