"""Columns of text and categories, in every estimator that takes them."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sparsegreedy.feature_selection import GreedySelector
from sparsegreedy.linear_model import (
    GreedyClassifier,
    GreedyGLM,
    GreedyRegressor,
    GreedyRegressorCV,
)

from ...reference import peak_bytes
from .definition import coded, make_frame

X, y = make_frame("binomial", 0, n=600)
TERMS = pd.concat(coded(X).values(), axis=1)
OWNERS = np.array([0, 1, 2, 2, 3, 4, 5, 6, 7])
MODELS = [GreedyRegressor(), GreedyRegressorCV(), GreedyClassifier(), GreedyGLM()]
SELECTORS = [GreedySelector(), GreedySelector(loss="log_loss")]
models = pytest.mark.parametrize("model", MODELS, ids=repr)
everything = pytest.mark.parametrize("model", MODELS + SELECTORS, ids=repr)


def changed(model, **options):
    return clone(model).set_params(**options)


def as_polars(frame):
    return pl.DataFrame(frame.to_dict("list"))


@models
@pytest.mark.parametrize(
    "form",
    [
        lambda X: X,
        lambda X: X.astype({"town": "category", "pet": object}),
        pd.DataFrame.convert_dtypes,
        as_polars,
        lambda X: as_polars(X).cast({"town": pl.Categorical, "pet": pl.Enum(["cat", "dog"])}),
    ],
)
def test_a_category_is_a_group_of_indicators(model, form):
    frame = form(X.copy())
    found = changed(model, n_nonzero_groups=4, include=["town"]).fit(frame, y)
    expected = changed(model, n_nonzero_groups=4, include=[2], feature_groups=OWNERS).fit(TERMS, y)
    assert list(found.term_names_) == list(TERMS) and found.n_features_in_ == 8
    assert list(found.support_) == list(dict.fromkeys(OWNERS[expected.support_]))
    assert found.n_nonzero_coefs_ == len(found.support_) + 1
    assert_allclose(found.coef_, expected.coef_)
    found = pickle.loads(pickle.dumps(found))
    assert_allclose(found.predict(frame[:1]), expected.predict(TERMS[:1]))
    assert_allclose(found.predict(X), expected.predict(TERMS))
    assert frame.equals(form(X.copy()))


def test_the_first_level_is_that_of_the_dtype_among_those_that_occur():
    order = ["Moss", "Tromsø", "Oslo", "Bergen"]
    for frame in [
        X.astype({"town": pd.CategoricalDtype(order)}),
        as_polars(X).cast({"town": pl.Enum(order)}),
    ]:
        assert list(GreedyGLM().fit(frame, y).term_names_[2:4]) == ["town[Oslo]", "town[Bergen]"]
    bins = pd.DataFrame({"d": pd.cut(X.d, [0, 45, 55, 100]), "same": "all"})
    assert list(GreedyGLM().fit(bins, y).term_names_) == ["d[(45, 55]]", "d[(55, 100]]"]


@models
def test_listed_columns_of_an_array_are_categories(model):
    numbers = X.assign(
        town=X.town.map({"Bergen": 10, "Oslo": 20, "Tromsø": 30}), pet=X.pet == "dog"
    )
    expected = clone(model).fit(X, y)
    for array in X.to_numpy(), numbers.to_numpy(float), X.to_numpy().tolist():
        found = changed(model, categorical_features=[7, 2]).fit(array, y)
        assert_allclose(found.coef_, expected.coef_)
        assert_allclose(found.predict(array), expected.predict(X))
    assert list(found.term_names_[1:4]) == ["x1", "x2[Oslo]", "x2[Tromsø]"]


@everything
def test_text_that_is_all_numbers_stays_numbers_unless_listed(model):
    numbers = X.drop(columns="pet").assign(town=np.arange(len(y)) % 4 + y)
    frame = numbers.astype({"town": str})
    with pytest.warns(UserWarning, match="'town' of X.*list it in categorical_features") as caught:
        found = changed(model, include=["town"]).fit(frame, y)
    assert [warning.filename for warning in caught] == [__file__]
    assert_array_equal(found.support_, changed(model, include=["town"]).fit(numbers, y).support_)
    listed = GreedyRegressor(categorical_features=["town"]).fit(frame, y)
    assert list(listed.term_names_[2:6]) == [f"town[{level}]" for level in range(1, 5)]


@everything
@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame])
def test_bad_columns_are_named_and_change_nothing(model, form):
    model = clone(model).fit(X, y)
    before, rows = pickle.dumps(model), np.arange(len(y))
    for columns, message in [
        ({"town": [None, *X.town[1:]]}, "'town' of X has a missing value"),
        ({"c": np.where(rows == 9, np.nan, X.c)}, "'c' of X contains NaN"),
        ({"e": np.where(rows == 9, np.inf, X.e)}, "'e' of X contains infinity"),
        ({"id": [f"n{i}" for i in rows]}, "'id' of X has 600 levels in 600 rows.*exclude"),
        ({"id": [f"n{i % 590}" for i in rows]}, "'id' of X has 590 levels"),
        ({"c": ["?", *map(str, X.c[1:])]}, r"'c' of X has numbers as text, and '\?' cannot"),
        ({"c": ["NA", *map(str, rows[1:] % 4)]}, "'c' of X has numbers as text, and 'NA'"),
        ({"c": [f"$1,{i % 60:03}" for i in rows]}, "'c' of X has numbers as text"),
    ]:
        frame = form({name: list(values) for name, values in (dict(X) | columns).items()})
        with pytest.raises(ValueError, match=message):
            model.fit(frame, y)
        assert pickle.dumps(model) == before
        excluding = changed(model, exclude=list(columns)).fit(frame, y)
        apply = excluding.predict if hasattr(model, "predict") else excluding.transform
        assert len(apply(frame)) == len(y)


@everything
def test_bad_lists_of_categories_are_refused(model):
    for listed, data, message in [
        (None, X, "'town' of X must hold numbers"),
        (["town"], X, "'pet' of X must hold numbers, or be in categorical_features"),
        (["city"], X, "categorical_features names 'city'"),
        ([8], X, "categorical_features has index 8"),
        ([0], sparse.csr_array(TERMS), "not a sparse X"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            changed(model, categorical_features=listed).fit(data, y)
    with pytest.raises(ValueError, match="column 7 is in both"):
        changed(model, include=["pet"], exclude=["pet"]).fit(X, y)


@models
def test_later_rows_must_be_like_those_of_the_fit(model):
    model = changed(model, include=["pet", "d"]).fit(X, y)
    for frame, message in [
        (X.assign(pet=None), "'pet' of X has a missing value"),
        (X.assign(d=np.nan), "'d' of X contains NaN"),
        (X[X.columns[::-1]], "same order"),
        (X.drop(columns="a"), "- a"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict(frame)


@models
def test_rows_without_weight_may_hold_anything(model):
    rows = np.arange(len(y)) >= 100
    frame = X.assign(town=X.town.where(rows, "Alta"), pet=X.pet.where(rows), a=X.a.where(rows))
    found = changed(model, include=list(X)).fit(frame, y, rows * 1)
    assert_allclose(found.coef_, changed(model, include=list(X)).fit(X[rows], y[rows]).coef_)


def test_what_cannot_take_a_wide_category_says_so():
    for options, name in ({"solver": "swap"}, "Swap"), ({"positive": True}, "positive=True"):
        with pytest.raises(ValueError, match=f"'town' of X is a category of 3 levels.*{name}"):
            GreedyRegressor(**options).fit(X, y)
        model = GreedyRegressor(3, include=["pet"], exclude=["town"], **options).fit(
            X, y + (X.pet == "dog")
        )
        assert model.coef_[list(model.term_names_).index("pet[dog]")] > 0.5


def test_a_path_counts_a_category_as_one_step():
    path = GreedyRegressor().path(X, y)
    assert sorted(path.order) == list(range(8)) and path.coef.shape == (9, 9)
    assert_allclose(
        path.coef[[4]].toarray()[0], GreedyRegressor(n_nonzero_groups=4).fit(X, y).coef_
    )
    model = GreedyRegressor().fit(X, y)
    assert np.argmin(model.criterion_path_) == len(model.support_)


def test_float32_stays_float32_beside_text():
    narrow = X.astype({name: np.float32 for name in X if name not in ("town", "pet")})
    assert GreedyRegressor().fit(narrow, y).coef_.dtype == np.float32


@pytest.mark.parametrize("selector", SELECTORS, ids=repr)
@pytest.mark.parametrize(("form", "library"), [(lambda X: X, "pandas"), (as_polars, "polars")])
def test_a_selector_counts_columns_and_passes_text_on(selector, form, library):
    selector = changed(selector, n_features_to_select=4, include=["town"])
    kept = selector.set_output(transform=library).fit_transform(form(X), y)
    assert kept.shape == (600, 4) and list(kept["town"]) == list(X.town)
    assert list(kept.dtypes) == list(form(X)[list(kept.columns)].dtypes)
    assert selector.order_[0] == 2 and list(kept.columns) == list(X.columns[selector.support_])
    assert make_pipeline(selector, GreedyClassifier()).fit(form(X), y).score(form(X), y) > 0.7


def test_a_selector_with_groups_and_categories_keeps_its_bound_on_columns():
    groups = [0, 0, 1, 2, 3, 2, 4, 1]
    for bound in range(9):
        selector = GreedySelector(bound, feature_groups=groups).fit(X, y)
        assert bound - 1 <= selector.n_features_to_select_ <= bound


@models
def test_a_bound_that_is_too_small_for_a_category_speaks_of_terms(model):
    with pytest.raises(ValueError, match="include has 2 terms"):
        type(model)(1, include=["town"]).fit(X, y)


def test_the_levels_of_the_dtype_say_that_numbers_are_labels():
    cylinders = pd.Categorical(np.array(["4", "6"])[y], ["4", "6", "rotary"])
    assert list(GreedyRegressor().fit(pd.DataFrame({"c": cylinders}), X.a).term_names_) == ["c[6]"]


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame])
def test_a_frame_with_text_is_copied_only_once(container):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=(200, 10_000))
    columns = {f"x{j}": values for j, values in enumerate(numbers)}
    frame = container(columns | {"town": rng.choice(list("abc"), 10_000).tolist()})
    model, y = GreedyClassifier(1), numbers[0] + numbers[1] > 0
    assert peak_bytes(lambda: model.fit(frame, y))[1] < 1.4 * numbers.nbytes
    assert peak_bytes(lambda: model.predict(frame))[1] < 1.2 * numbers.nbytes
