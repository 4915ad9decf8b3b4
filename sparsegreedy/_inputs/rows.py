"""What a call says of the rows: their weights, their offsets, and the splits of a `cv`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._models.data import Data, Rows, as_index
from .._models.folds import Split
from .._runtime.validation import Array, as_finite, as_numbers
from .._runtime.weights import check_weights
from .._tables import clear_rows, from_tensor

WEIGHT_KINDS = ("auto", "frequency", "precision", "survey")
# Whole weights up to this mean are repeated rows, as scikit-learn's checks and bagging need.
_MAX_MEAN_COUNT = 5


def read_weights(sample_weight: Any, n_rows: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = check_weights(sample_weight, "sample_weight", n_rows)
    if not weights.any():
        raise ValueError("sample_weight is all zero; at least one weight must be positive")
    return weights


def weigh(data: Data, weights: Array | None, kind: str, factors: Array | None = None) -> list[Data]:
    """`data` with its weights, for each way to read them. `factors` balance the classes.

    Large whole weights have two readings: as counts, and as weights whose scale does not matter.
    """
    kinds: list[Any] = [None if weights is None else kind]
    if kinds == ["auto"] and weights is not None:
        is_large = np.minimum(weights[weights > 0], 2.0**53).mean() > _MAX_MEAN_COUNT
        kinds = ["unknown"] if (weights % 1).any() else ["frequency", "unknown"][: 1 + is_large]
    total = weights if factors is None else factors if weights is None else weights * factors
    if total is None:
        return [data]
    return [
        data.weighted(
            total, own if factors is None else "survey", weights if own == "frequency" else None
        )
        for own in kinds
    ]


def read_offset(offset: Any, n_rows: int, weights: Array | None) -> Array:
    values = as_numbers(offset, "offset")
    if values.shape not in ((), (n_rows,)) or values.dtype.kind == "c":
        raise ValueError(
            f"offset must be real, with shape ({n_rows},), not {values.dtype} of {values.shape}"
        )
    values = np.broadcast_to(values, n_rows)
    values = values if weights is None else clear_rows(values, weights == 0)
    return as_finite(values, "offset", np.dtype(float))


def read_splits(
    splits: Iterable[tuple[Any, Any]], n_rows: int, weights: Array | None = None
) -> list[Split]:
    """Those that have weight on both sides."""
    checked = [Split(_as_rows(train, n_rows), _as_rows(test, n_rows)) for train, test in splits]
    checked = [
        split
        for split in checked
        if all(len(rows) and (weights is None or weights[as_index(rows)].any()) for rows in split)
    ]
    if not checked:
        raise ValueError("cv gives no split with samples on both sides; is a generator spent?")
    return checked


def _as_rows(index: Any, n_rows: int) -> Rows:
    index = from_tensor(index, "cv")
    is_plain = isinstance(index, np.ndarray) and index.dtype == np.intp and index.size > 0
    rows = (
        index if is_plain and 0 <= index.min() <= index.max() < n_rows else np.arange(n_rows)[index]
    )
    if len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all():
        return range(rows[0], rows[-1] + 1)
    return rows
