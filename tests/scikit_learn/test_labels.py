"""scikit-learn pairs rows and columns by position, whatever their labels, and so does `compat`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import decomposition, linear_model

from sparsegreedy import compat

from ..reference import random_matrix, unit

X, y = unit(random_matrix((12, 12))), random_matrix(12, 1)
LABELS = {
    "default": range(12),
    "integers": 10 * np.arange(12) + 3,
    "floats": np.arange(12) / 2 + 0.25,
    "dates": pd.date_range("2020", periods=12),
    "text": list("abcdefghijkl"),
}


@pytest.mark.parametrize("kind", LABELS)
def test_the_functions_pair_by_position_and_warn(kind):
    labels, options = pd.Index(LABELS[kind]), {"n_nonzero_coefs": 3}
    cases = [
        (linear_model, "orthogonal_mp", pd.DataFrame(X, labels), pd.Series(y, labels[::-1])),
        (
            linear_model,
            "orthogonal_mp_gram",
            pd.DataFrame(X.T @ X, labels, labels),
            pd.Series(y @ X, labels[::-1]),
        ),
        (
            decomposition,
            "sparse_encode",
            pd.DataFrame(y[None], columns=labels),
            pd.DataFrame(X.T, columns=labels[::-1]),
        ),
    ]
    for module, name, *arguments in cases:
        options |= {"algorithm": "omp"} if module is decomposition else {}
        with pytest.warns(UserWarning, match="another order. They are paired by position"):
            found = getattr(compat, name)(*arguments, **options)
        assert_allclose(found, getattr(module, name)(*map(np.asarray, arguments), **options))


@pytest.mark.parametrize("kind", ["default", "integers", "floats", "dates"])
@pytest.mark.parametrize("name", ["OrthogonalMatchingPursuit", "OrthogonalMatchingPursuitCV"])
def test_the_regressors_take_columns_that_are_not_text_by_position(kind, name):
    table = pd.DataFrame(random_matrix((60, 12), 2), columns=LABELS[kind])
    target = table.to_numpy() @ np.eye(12)[3] + 0.01 * random_matrix(60, 3)
    ours, theirs = (getattr(m, name)().fit(table, target) for m in (compat, linear_model))
    for labels in table.columns[::-1], 7 + np.arange(12):
        other = table.set_axis(labels, axis=1)
        assert_allclose(ours.predict(other), theirs.predict(other))


def test_the_regressors_refuse_text_in_another_order_as_scikit_learn_does():
    table = pd.DataFrame(X, columns=LABELS["text"])
    with pytest.raises(ValueError, match="same order"):
        compat.OrthogonalMatchingPursuit().fit(table, y).predict(table.iloc[:, ::-1])
