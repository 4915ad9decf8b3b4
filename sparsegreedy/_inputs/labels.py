"""One column of class labels."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._runtime.validation import Array, check_finite
from .._tables import from_tensor, is_missing

# With more classes than this, and fewer than two rows for each, y is taken for a mistake.
_MANY_CLASSES = 10
_TRIALS = (
    "For successes out of trials, give each row twice, labelled 1 and 0, with the numbers of "
    "successes and failures as sample_weight"
)


def read_labels(y: Any, unused_rows: Array | None) -> Array:
    """As a vector that can be sorted. The rows where `unused_rows` is True may lack a label."""
    if y is None:
        raise ValueError("a classifier requires y to be passed, but the target y is None")
    y = from_tensor(y, "y")
    if isinstance(y, list | tuple):
        y = np.array(y, object)  # or NumPy would make text of a NaN beside text
    is_masked = np.ravel(np.ma.getmask(y))
    y = y if sparse.issparse(y) else np.asarray(y)
    if y.ndim == 2 and y.shape[1] > 1:
        raise ValueError(f"y has {y.shape[1]} columns, but must be one of class labels. {_TRIALS}")
    labels = column_or_1d(y, warn=True)
    is_object = labels.dtype == object
    is_absent = np.array([*map(is_missing, labels)], bool) if is_object else labels != labels
    if (is_absent := is_absent | is_masked).any():
        is_spared = unused_rows is not None and unused_rows.shape == labels.shape
        if not is_spared or (is_absent > unused_rows).any():
            raise ValueError("y has a missing label (None or NaN); drop those rows")
        labels = np.where(is_absent, labels[np.argmin(is_absent)], labels)
    if is_object:
        is_text = {isinstance(label, str) for label in labels}
        if len(is_text) > 1:
            raise TypeError("y has labels of text beside others; give all of them one type")
        labels = labels if any(is_text) else np.array(labels.tolist())
    if labels.dtype.kind == "f":
        check_finite(labels, "y")
        if (labels % 1).any():
            raise ValueError(f"y is continuous, but must be class labels. {_TRIALS}")
    n_classes = len(set(labels.tolist())) if labels.dtype == object else len(np.unique(labels))
    if n_classes > max(_MANY_CLASSES, len(labels) / 2):
        raise ValueError(
            f"y has {n_classes} different values in {len(labels)} rows, so it is an identifier or "
            "a quantity, and not class labels"
        )
    check_classification_targets(labels)
    return labels
