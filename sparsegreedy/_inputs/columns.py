"""The parameters that speak of the columns of X: `include`, `exclude` and `feature_groups`."""

from typing import Any, NamedTuple, Self

from .._problem.request import whole_groups
from .._tables import align, column_labels, find_positions, from_tensor


class FeatureOptions(NamedTuple):
    """The three parameters by position. The solver's request checks their values."""

    include: Any
    exclude: Any
    groups: Any

    @classmethod
    def of(cls, estimator: Any, X: Any) -> Self:
        labels = column_labels(X)
        include, exclude, groups = (
            from_tensor(getattr(estimator, name), name)
            for name in ("include", "exclude", "feature_groups")
        )
        return cls(
            find_positions(include, labels or (), "include", "X"),
            find_positions(exclude, labels or (), "exclude", "X"),
            align(groups, 0, labels, "feature_groups", "the columns of X"),
        )

    @property
    def unused(self) -> list[int]:
        """The excluded features, with the others of their groups."""
        return whole_groups(self.exclude, self.groups)
