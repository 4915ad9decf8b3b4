"""Categories with many, rare or unseen levels, and the price of a level."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_diabetes

from sparsegreedy import config_context
from sparsegreedy.feature_selection import GreedySelector
from sparsegreedy.linear_model import (
    GreedyClassifier,
    GreedyGLM,
    GreedyRegressor,
    GreedyRegressorCV,
)

from ..reference import peak_bytes
from .stepwise.definition import FAMILIES, coded, draw, estimator, make_frame, refit

R = np.random.default_rng


def wide_frame(family, n=4000, n_levels=(45, 36)):
    rng = R(0)
    codes = [rng.integers(count, size=n) for count in n_levels]
    X = pd.DataFrame({f"g{j}": [f"l{c:04}" for c in own] for j, own in enumerate(codes)})
    X = X.assign(a=rng.normal(size=n) + 100, pet=rng.choice(list("xyz"), n))
    effects = sum(
        rng.uniform(-1, 1, count)[own] for count, own in zip(n_levels, codes, strict=True)
    )
    return X, draw(family, (effects + X.a.to_numpy() - 100) / 2, rng)


@pytest.mark.parametrize("family", FAMILIES)
def test_wide_categories_have_the_table_of_statsmodels(family):
    X, y = wide_frame(family)
    table = estimator(family, include=list(X)).fit(X, y).summary().to_frame()
    fit = refit(family, [*coded(X).values()], y)
    expected = [np.ravel(values.T) for values in (fit.params, fit.bse)]
    assert_allclose([table.coef, table.std_err], expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "multinomial"])
def test_wide_categories_have_the_robust_errors_of_their_indicators(family):
    (X, y), weights = wide_frame(family), R(1).lognormal(size=4000)
    terms = pd.concat(coded(X).values(), axis=1)
    found, expected = (
        estimator(family, include=list(Z), weight_kind="survey")
        .fit(Z, y, weights)
        .summary()
        .to_frame()
        for Z in (X, terms)
    )
    assert_allclose(found[["coef", "std_err"]], expected[["coef", "std_err"]], rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("direction", ["forward", "backward", "both"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_wide_categories_are_chosen_as_their_indicators_are(family, direction):
    X, y = wide_frame(family)
    X["block"] = X.g0.str[:4]  # which g0 implies
    terms = coded(X)
    options = {"direction": direction, "criterion": "aic"}
    found = estimator(family, **options).fit(X, y)
    assert {"g0", "g1", "a"} == set(X.columns[found.support_]) - {"pet"}
    fit = refit(family, [terms[name] for name in X.columns[found.support_]], y)
    assert_allclose(found.predict(X), fit.fittedvalues, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("model", [GreedyRegressor(), GreedyRegressorCV(), GreedyGLM()], ids=repr)
def test_a_thousand_levels_are_never_made_dense(model):
    X, y = wide_frame("poisson", 30_000, [1000])
    fitted, n_bytes = peak_bytes(
        lambda: clone(model).fit(X, 20 * y + 5 * X.g0.str[1:].astype(int) % 99)
    )
    assert 0 in fitted.support_ and n_bytes < 8 * 30_000 * 1000 / 5


def test_levels_that_cannot_be_absorbed_are_refused_at_once():
    X, y = wide_frame("gaussian", 40_000, [9000, 8000])
    for model, name in (
        (GreedyRegressor(include=list(X)), "g1"),
        (GreedyRegressor(solver="aols"), "g0"),
    ):
        with (
            config_context(working_memory=64),
            pytest.raises(ValueError, match=f"'{name}' of X has"),
        ):
            model.fit(X, y)
    assert list(GreedyRegressor().fit(X, y).support_) == [2]


@pytest.mark.parametrize(
    "model",
    [
        GreedyRegressor(),
        GreedyRegressor(solver="aols"),
        GreedyRegressor(n_nonzero_groups=1),
        GreedyRegressor(n_nonzero_groups=1, solver="omp"),
        GreedyRegressorCV(n_nonzero_groups=1),
        GreedyClassifier(),
        GreedyClassifier(n_nonzero_groups=1),
        GreedySelector(1),
    ],
    ids=repr,
)
def test_a_number_beats_the_category_that_bins_it(model):
    rate = R(0).normal(size=3000)
    X = pd.DataFrame({"rate": rate + 0.03 * R(1).normal(size=3000), "grade": pd.qcut(rate, 35)})
    y = np.digitize(rate / 3 + R(2).logistic(size=3000), [-1, 1])
    fitted = model.fit(X, y.astype(str) if isinstance(model, GreedySelector) else y)
    assert list(getattr(fitted, "order_", fitted.support_)) == [0]


@pytest.mark.parametrize("solver", ["ols", "aols"])
def test_a_category_of_noise_comes_last_on_a_path(solver):
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    X["clinic"] = R(2).choice([f"c{i}" for i in range(50)], 442)
    assert 10 not in GreedyRegressor(solver=solver).path(X, y).order[:6]
    chosen = GreedyRegressorCV(solver=solver).fit(X, y).support_
    assert 10 not in chosen and len(chosen) >= 5


@pytest.mark.filterwarnings("ignore:some levels were not seen")
@pytest.mark.parametrize("solver", ["ols", "omp"])
def test_folds_predict_a_level_that_they_lack_as_a_fit_would(solver):
    X, y = make_frame("gaussian", 0)
    X.loc[:20, "town"], X.loc[100, "town"] = "Alta", "Vik"  # the reference is in one fold alone
    options = {"include": ["town"], "solver": solver}
    errors = GreedyRegressorCV(**options).fit(X, y).mse_path_[3]
    for fold, found in enumerate(errors):
        test = np.arange(300) // 60 == fold
        model = GreedyRegressor(n_nonzero_groups=3, **options).fit(X[~test], y[~test])
        assert found == pytest.approx(np.mean((model.predict(X[test]) - y[test]) ** 2))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("name", ["town", "pet"])
def test_an_unseen_level_is_the_average_one(family, name):
    (X, y), weights = make_frame(family, 0), np.arange(300) % 3
    model = pickle.loads(pickle.dumps(estimator(family, include=[name]).fit(X, y, weights)))
    link = np.log if family in ("poisson", "gamma") else np.asarray
    predict = getattr(model, "decision_function", lambda X: link(model.predict(X)))
    expected = np.average(
        predict(X[:1].iloc[[0] * 300].assign(**{name: X[name].to_numpy()})), 0, weights
    )
    with pytest.warns(UserWarning, match="not seen in fit"):
        found = model.summary(X.assign(**{name: ["new"] * 9 + [*X[name][9:]]}), y).to_frame()
    assert_allclose(found, model.summary(X[9:], y[9:]).to_frame())
    with pytest.warns(UserWarning, match=f"not seen in fit: column '{name}' of X has 'new'"):
        assert_allclose(predict(X[:1].assign(**{name: "new"}))[0], expected)


@pytest.mark.parametrize("with_text", [True, False])
def test_a_column_of_a_frame_that_was_not_chosen_is_not_read(with_text):
    X, y = make_frame("gaussian", 0, with_text=with_text)
    model = GreedyRegressor(2).fit(X, y)
    for value in np.nan, "anything", pd.Timestamp("2020"):
        others = dict.fromkeys(X.columns.delete(model.support_), value)
        assert_allclose(model.predict(X.assign(**others)), model.predict(X))
        assert_allclose(
            model.summary(X.assign(**others), y).to_frame(), model.summary(X, y).to_frame()
        )


def names(column, **options):
    X = column.to_frame("c") if isinstance(column, pl.Series) else pd.DataFrame({"c": column})
    return list(GreedyRegressor(0, **options).fit(X, np.arange(len(X))).term_names_)


def test_a_rare_first_level_is_no_reference_unless_the_levels_are_ordered():
    column = ["a"] * 9 + ["b"] * 20 + ["c"] * 30
    assert names(column) == names(pd.Categorical(column)) == ["c[a]", "c[b]"]
    for other in pd.Categorical(column, ordered=True), pl.Series(column, dtype=pl.Enum([*"abc"])):
        assert names(other) == names(["a", *column]) == ["c[b]", "c[c]"]


def test_a_categorical_dtype_of_numbers_is_a_category():
    assert names(pd.Categorical([10001, 30301, 94101] * 10)) == ["c[30301]", "c[94101]"]


def test_a_level_may_come_as_a_number_and_as_text():
    column = pd.Series([1, 2.0] * 20 + ["1", "2", "X"] * 20, dtype=object)
    model = GreedyRegressor().fit(column.to_frame("c"), column.isin([2, "2"]))
    assert list(model.term_names_) == ["c[2]", "c[X]"]
    assert_allclose(model.predict(pd.DataFrame({"c": [2, 1]})), [1, 0], atol=1e-9)


def test_dates_and_durations_are_levels_whatever_their_unit():
    days = pd.to_datetime(["2024-01-01", "2024-02-01"] * 10)
    listed = {"categorical_features": ["c"]}
    for column in days.as_unit("ns"), days.as_unit("s"), days.date, pl.Series(days.date.tolist()):
        assert names(column, **listed) == ["c[2024-02-01]"]
    assert names(days.tz_localize("Asia/Tokyo"), **listed) == ["c[2024-02-01 00:00:00+09:00]"]
    assert names(days - days[0], **listed) == [f"c[{datetime.timedelta(31)}]"]
    zoned = pd.DataFrame({"c": days.tz_localize("Asia/Tokyo")})
    model = GreedyRegressor(**listed).fit(zoned, days.month)
    assert_allclose(
        model.predict(zoned.c.dt.tz_convert("UTC").dt.as_unit("ms").to_frame()), days.month
    )


def test_a_model_of_version_3_still_knows_its_dates_and_refuses_unseen_levels():
    X = pd.DataFrame({"c": pd.to_datetime(["2024-01-01", "2024-02-01"] * 10).as_unit("ns")})
    model = GreedyRegressor(categorical_features=["c"]).fit(X, X.c.dt.month)
    model._levels = {0: X.c.to_numpy()[:2].tolist()}
    del model._shares
    assert_allclose(model.predict(X), X.c.dt.month)
    with pytest.raises(ValueError, match=r"not seen in fit.*fit it again"):
        model.predict(X + pd.Timedelta(days=1))


@pytest.mark.parametrize("options", [{}, {"categorical_features": ["region"]}])
def test_a_table_of_counts_may_have_one_row_for_each_level(options):
    X, cases, years = (
        pd.DataFrame({"region": [*"ensw"]}),
        np.array([10, 25, 3, 40]),
        np.arange(1, 5),
    )
    model = GreedyGLM(include=["region"], **options).fit(X, cases, offset=np.log(years))
    assert_allclose(model.predict(X), cases / years)


@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame])
def test_one_error_lists_all_bad_columns(form):
    columns = {
        "fine": np.arange(200.0),
        "gap": [np.nan, *np.arange(199.0)],
        "gaps": [None, *range(199)],
        "blank": [None, *"ab" * 99, "a"],
        "id": [f"n{i}" for i in range(200)],
        "price": [f"$1,{i % 50:03}" for i in range(200)],
        "when": np.arange(200).astype("M8[ms]"),
    }
    with pytest.raises(ValueError, match="6 columns cannot be used") as error:
        GreedyRegressor().fit(form(columns), np.arange(200))
    assert [f"'{name}'" in str(error.value) for name in columns] == [False] + [True] * 6


def test_weights_that_are_all_zero_are_named_beside_text_too():
    with pytest.raises(ValueError, match="sample_weight is all zero"):
        GreedyRegressor().fit(*make_frame("gaussian", 0), np.zeros(300))


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="this polars has no Int128")
def test_an_excluded_column_of_huge_integers_is_not_read():
    X = pl.DataFrame({"a": np.arange(40.0), "id": pl.Series(range(40), dtype=pl.Int128)})
    assert list(GreedyRegressor(exclude=["id"]).fit(X, X["a"]).support_) == [0]


@pytest.mark.parametrize(
    "model", [GreedyRegressor(), GreedyClassifier(), GreedySelector()], ids=repr
)
def test_too_many_columns_are_refused_at_once(model):
    with pytest.raises(ValueError, match="past the 32-bit dimensions"):
        model.fit(sparse.csr_array((4, 2**31 + 5)), [0, 1, 0, 1])
