"""The same columns mean the same in NumPy, pandas and polars."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sparsegreedy import get_solver
from sparsegreedy._tables import Kind, Table
from sparsegreedy.cluster import SparseSubspaceClustering
from sparsegreedy.decomposition import GreedyCoder, GreedyDictionaryLearning
from sparsegreedy.feature_selection import GreedySelector
from sparsegreedy.linear_model import GreedyRegressor

DAYS = np.datetime64("2020-01-01", "ms") + np.arange(40) * np.timedelta64(1, "D")
y = np.arange(40.0) + 0.5
libraries = pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
estimators = pytest.mark.parametrize(
    "estimator",
    [
        GreedyRegressor(categorical_features=None),
        GreedySelector(1, categorical_features=None),
        GreedyCoder(None),
        GreedyDictionaryLearning(2),
        SparseSubspaceClustering(2),
    ],
    ids=repr,
)
COLUMNS = {
    Kind.BOOLEAN: [True, False],
    Kind.INTEGER: [1, 2],
    Kind.NUMBER: [0.5, 2.0],
    Kind.TEXT: ["a", "b"],
    Kind.TIME: [datetime.datetime(2020, 1, 1), datetime.datetime(2021, 1, 1)],
}


@pytest.mark.parametrize(
    "container",
    [
        pd.DataFrame,
        pl.DataFrame,
        lambda columns: pd.DataFrame(columns).convert_dtypes(),
        lambda columns: pd.DataFrame(columns, dtype=object),
        lambda columns: np.array(list(columns.values()), object).T,
        lambda columns: list(zip(*columns.values(), strict=True)),
    ],
)
def test_each_column_has_its_kind(container):
    table = Table(container({kind.name: values for kind, values in COLUMNS.items()}), "X")
    assert [column.kind for column in table.columns] == list(COLUMNS)
    assert [column.label for column in table.columns] in ([k.name for k in COLUMNS], [*range(5)])


@libraries
@estimators
def test_a_column_that_is_no_number_is_named(frame, estimator):
    gaps = np.where(y < 9, DAYS, np.datetime64("NaT", "ms"))
    for columns, message in [
        ({"a": y, "when": DAYS}, r"'when' of X has dtype datetime64\[ms\]"),
        ({"a": y, "when": DAYS - DAYS[0]}, r"'when' of X has dtype timedelta64\[ms\]"),
        ({"a": y, "when": DAYS.astype("M8[D]").tolist()}, "'when' of X has dtype"),
        ({"when": DAYS, "then": DAYS.astype("M8[us]")}, "'when' of X has dtype"),
        ({"when": gaps}, "'when' of X contains NaT"),
        ({"a": y, "city": ["Oslo"] * 40}, "'city' of X must hold numbers"),
        ({"a": y, "b": [None, *range(39)]}, "NaN"),
        ({"a": y, "b": [None, *[True] * 39]}, "NaN"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            estimator.fit(frame(columns), y)


@libraries
@pytest.mark.parametrize("other", [pd.DataFrame, pl.DataFrame])
def test_times_must_keep_the_unit_of_fit(frame, other):
    model = GreedyRegressor().fit(frame({"when": DAYS}), y)
    assert_allclose(model.predict(other({"when": DAYS})), y, atol=1e-6)
    with pytest.raises(
        TypeError, match=r"'when' of X has dtype datetime64\[us\], but had .*\[ms\]"
    ):
        model.predict(other({"when": DAYS.astype("M8[us]")}))


@libraries
def test_times_beside_numbers_are_refused_in_every_argument(frame):
    mixed, X = frame({"a": y, "when": DAYS}), np.c_[y, y**2]
    for call, name in [
        (lambda: get_solver("ols").solve(mixed, y), "A"),
        (lambda: get_solver("ols").solve_many(X, mixed), "Y"),
        (lambda: GreedyRegressor().fit(X, mixed), "y"),
        (lambda: GreedySelector().fit(X, mixed), "y"),
        (lambda: GreedyCoder(mixed).transform(X), "dictionary"),
        (lambda: GreedyDictionaryLearning(dict_init=mixed).fit(X), "dict_init"),
    ]:
        with pytest.raises(TypeError, match=f"column 'when' of {name} must hold numbers"):
            call()


@libraries
def test_numbers_of_mixed_types_give_the_model_of_their_array(frame):
    rng = np.random.default_rng(0)
    columns = {"a": rng.random(40) < 0.5, "b": rng.integers(9, size=40), "c": rng.normal(size=40)}
    expected = GreedyRegressor(3).fit(np.column_stack(list(columns.values())), y)
    model = GreedyRegressor(3).fit(frame(columns), y)
    assert_allclose(model.coef_, expected.coef_)
    assert_array_equal(model.feature_names_in_, ["a", "b", "c"])


def test_dates_in_a_category_are_levels_in_any_unit():
    def frame(unit):
        return pd.DataFrame(
            {"when": DAYS[np.arange(40) % 3].astype(f"M8[{unit}]")}, dtype="category"
        )

    model = GreedyRegressor().fit(frame("ms"), target := np.arange(40) % 3 == 1)
    assert_allclose(model.predict(frame("ns")), target, atol=1e-12)
    assert model.term_names_[0] == f"when[{DAYS[1].astype('M8[D]')}]"
