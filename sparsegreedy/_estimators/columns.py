"""The parameters that speak of the columns of X: `include`, `exclude` and `feature_groups`."""

import warnings
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from .._core.request import whole_groups
from .._tables import Labels, align, column_labels


class FeatureOptions(NamedTuple):
    """The three parameters by position. The solver's request checks their values."""

    include: Any
    exclude: Any
    groups: Any

    @classmethod
    def of(cls, estimator: Any, X: Any) -> Self:
        labels = column_labels(X)
        return cls(
            _positions(estimator.include, "include", labels or ()),
            _positions(estimator.exclude, "exclude", labels or ()),
            align(estimator.feature_groups, 0, labels, "feature_groups", "the columns of X"),
        )

    @property
    def unused(self) -> list[int]:
        """The excluded features, with the others of their groups."""
        return whole_groups(self.exclude, self.groups)


def _positions(features: Any, parameter: str, labels: Labels) -> Any:
    """The features that a parameter lists, with names replaced by positions."""
    if features is None:
        return None
    features = sorted(features, key=str) if isinstance(features, set) else features
    places: dict[Any, Any] = {label: j for j, label in enumerate(labels)}
    positions = []
    for feature in [features] if np.ndim(features) == 0 else features:
        if isinstance(feature, str) and feature not in places:
            has_names = any(isinstance(label, str) for label in labels)
            reason = "is not a column of X" if has_names else "needs X to have column names"
            raise ValueError(f"{parameter} names {feature!r}, which {reason}")
        if isinstance(feature, Integral) and places.get(feature, feature) != feature:
            warnings.warn(
                f"the labels and positions of the columns of X disagree: {parameter} takes "
                f"{feature} as a position, but that label is at position {places[feature]}",
                stacklevel=5,
            )
        positions.append(places[feature] if isinstance(feature, str) else feature)
    return positions
