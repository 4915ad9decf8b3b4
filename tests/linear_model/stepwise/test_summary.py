"""The table, held to statsmodels' and to the coverage that it claims."""

import pickle
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.utils.class_weight import compute_sample_weight

from sparsegreedy.linear_model import GreedyClassifier, GreedyRegressor, GreedyRegressorCV

from .definition import FAMILIES, GLM_FAMILIES, coded, draw, estimator, make_frame, refit

families = pytest.mark.parametrize("family", FAMILIES)


def assert_same_table(summary, fit):
    table, ends = summary.to_frame(), np.asarray(fit.conf_int()).reshape(-1, 2)
    assert list(table) == ["coef", "std_err", "statistic", "p_value", "lower", "upper"]
    assert list(dict.fromkeys(table.index.get_level_values("term"))) == list(fit.params.index)
    columns = [np.ravel(values.T) for values in (fit.params, fit.bse, fit.tvalues, fit.pvalues)]
    assert_allclose(table, np.c_[*columns, ends], rtol=1e-6)


def terms_in_use(model, X):
    return [coded(X)[name] for name in X.columns[np.sort(model.support_)]]


@families
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("has_counts", [False, True])
def test_the_table_is_that_of_statsmodels(family, fit_intercept, has_counts):
    rng, model = np.random.default_rng(0), None
    for seed in 0, 1:  # the rows of the fit, and then fresh ones
        X, y = make_frame(family, seed)
        counts = rng.integers(0, 4, len(y)) if has_counts else None
        offset = {"offset": rng.normal(size=len(y)) / 4} if family in ("poisson", "gamma") else {}
        if model is None:
            options = {"fit_intercept": fit_intercept, "include": ["town"], "criterion": "aic"}
            model = estimator(family, 5, **options).fit(X, y, counts, **offset)
            summary, before = model.summary(), pickle.dumps(model)
            in_use = model.summary().to_frame().coef.to_numpy().reshape(-1, 5 + fit_intercept)
            coef = np.atleast_2d(model.coef_)[-len(in_use) :]
            assert_allclose(in_use[:, fit_intercept:], coef[:, coef.any(axis=0)])
        else:
            summary = model.summary(X, y, counts, **offset)
        terms = terms_in_use(model, X)
        assert_same_table(
            summary, refit(family, terms, y, counts, intercept=fit_intercept, **offset)
        )
    assert pickle.dumps(model) == before


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    "model", [GreedyRegressor(3, solver="aols"), GreedyRegressorCV()], ids=repr
)
def test_least_squares_reads_fractional_weights_as_precisions(form, model, design):
    X, y = make_frame("gaussian", 0, with_text=False)
    weights = np.random.default_rng(0).uniform(0.1, 9, len(y))
    model.fit(form(X.to_numpy()), y, weights)
    terms = X.set_axis(model.term_names_, axis=1).iloc[:, np.sort(model.support_)]
    expected = sm.WLS(y, sm.add_constant(terms).rename(columns={"const": "intercept"}), weights)
    assert_same_table(model.summary(), expected.fit())
    assert "inverse variances" in str(model.summary())


@pytest.mark.parametrize("family", ["binomial", "poisson", "gamma"])
def test_precision_weights_are_the_variance_weights_of_statsmodels(family):
    X, y = make_frame(family, 0)
    weights = np.random.default_rng(0).uniform(0.1, 9, len(y))
    model = estimator(family, 4, weight_kind="precision", criterion="bic").fit(X, y, weights)
    assert_same_table(
        model.summary(), refit(family, terms_in_use(model, X), y, var_weights=weights)
    )


def test_rates_with_their_exposures_are_counts_with_an_offset():
    X, y = make_frame("poisson", 0)
    years = np.random.default_rng(0).uniform(0.5, 2, len(y))
    rates = estimator("poisson").fit(X, y / years, years)
    counts = estimator("poisson").fit(X, y, offset=np.log(years))
    assert_allclose(rates.summary().to_frame(), counts.summary().to_frame(), rtol=1e-6)
    assert_allclose(rates.predict(X) * years, counts.predict(X, np.log(years)))


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "balanced"])
def test_survey_and_class_weights_get_robust_errors(family):
    X, y = make_frame(name := "binomial" if family == "balanced" else family, 0)
    if family == "balanced":
        model = GreedyClassifier(4, class_weight="balanced").fit(X, y)
        weights = compute_sample_weight("balanced", y)
    else:
        weights = np.random.default_rng(0).uniform(10, 900, len(y))
        model = estimator(family, 4, weight_kind="survey").fit(X, y, weights)
    A = sm.add_constant(pd.concat(terms_in_use(model, X), axis=1))
    fit = sm.GLM(y, A, GLM_FAMILIES[name], var_weights=weights).fit(tol=1e-12)
    scores = A.to_numpy() * (weights * fit.resid_response.to_numpy())[:, None]
    bread = fit.normalized_cov_params.to_numpy()
    table = model.summary().to_frame()
    assert_allclose(table.coef, fit.params, rtol=1e-6)
    assert_allclose(table.std_err, np.linalg.norm(scores @ bread, axis=0), rtol=1e-5)


@pytest.mark.parametrize(
    "family",
    [
        "binomial",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("gaussian", "poisson", "gamma", "balanced")
        ),
    ],
)
def test_intervals_cover_on_fresh_rows_and_not_on_those_of_the_fit(family):
    options = {"class_weight": "balanced"} if family == "balanced" else {}
    family, level = ("binomial", -2.0) if options else (family, 0.0)
    rng, covers = np.random.default_rng(0), {"fit": [], "fresh": []}
    for _ in range(120):
        X, y = rng.normal(size=(800, 30)), draw(family, np.full(800, level), rng)
        model = estimator(family, 3, **options).fit(X[:400], y[:400])
        for name, summary in ("fit", model.summary()), ("fresh", model.summary(X[400:], y[400:])):
            table = summary.to_frame()[1:]
            covers[name] += list((table.lower < 0) & (table.upper > 0))
    assert 0.91 < np.mean(covers["fresh"]) < 0.98 and np.mean(covers["fit"]) < 0.7


def test_it_prints_and_says_what_its_p_values_ignore():
    X, y = make_frame("binomial", 0)
    model = GreedyClassifier(include=["town"]).fit(X, np.array(["no", "yes"])[y])
    text = str(model.summary())
    assert "'yes' against 'no', on 300 rows" in text and "ignore the selection" in text
    row = next(line for line in text.splitlines() if line.startswith("town[Oslo]")).split()
    assert_allclose([*map(float, row[1:])], model.summary().to_frame().loc[row[0]], rtol=0.01)
    assert "ignore" not in str(model.summary(X, np.array(["no", "yes"])[y]))


def test_html_escapes_names_levels_and_classes():
    X, y = make_frame("multinomial", 0)
    X = X.rename(columns={"a": "<script>a"}).replace("Oslo", "O<b>&")
    model = GreedyClassifier(include=["<script>a", "town"])
    page = model.fit(X, np.array(["<i>", "<u>", "<x>"])[y]).summary()._repr_html_()
    assert "<table>" in page and "&lt;script&gt;a" in page and "town[O&lt;b&gt;&amp;]" in page
    assert not any(tag in page for tag in ("<script", "<b>", "<i>", "<u>", "<x>"))


def test_the_frame_needs_only_one_of_the_two_libraries(monkeypatch):
    summary = GreedyClassifier(2).fit(*make_frame("multinomial", 0)).summary()
    expected = summary.to_frame().reset_index().to_dict("list")
    monkeypatch.setitem(sys.modules, "pandas", None)
    found = pickle.loads(pickle.dumps(summary)).to_frame("polars")
    assert isinstance(found, pl.DataFrame) and found.to_dict(as_series=False) == expected
    with pytest.raises(ImportError, match="pass 'polars'"):
        summary.to_frame()


@families
def test_fresh_rows_may_lack_a_level_but_not_the_first(family):
    X, y = make_frame(family, 0)
    model = estimator(family, include=["town"]).fit(X, y)
    rows = (X.town != "Oslo").to_numpy()
    table = model.summary(X[rows], y[rows]).to_frame().reset_index()
    assert list(table.term[table.coef.isna()].unique()) == ["town[Oslo]"]
    rows = (X.town != "Bergen").to_numpy()
    with pytest.raises(ValueError, match=r"town\[Tromsø\] depends on the other terms"):
        model.summary(X[rows], y[rows])


@families
def test_a_model_without_features_has_a_table(family):
    X, y = make_frame(family, 0)
    table = estimator(family, 0, criterion="aic").fit(X, y).summary().to_frame()
    assert_allclose(table.std_err, np.ravel(refit(family, [], y).bse))
    nothing = estimator(family, 0, fit_intercept=False).fit(X, y)
    assert nothing.summary().to_frame().empty and "std_err" in str(nothing.summary(X, y))


def test_what_has_no_table_says_so():
    X, y = make_frame("binomial", 0)
    with pytest.raises(NotFittedError):
        GreedyClassifier().summary()
    with pytest.raises(ValueError, match="one target, but this has 2"):
        GreedyRegressor().fit(X, np.c_[y, y]).summary()
    for model in GreedyClassifier().fit(X, y), GreedyRegressor().fit(X, y):
        for arguments, message in [((X,), "None"), ((None, y), "without X"), ((X, y[1:]), "299")]:
            with pytest.raises(ValueError, match=message):
                model.summary(*arguments)
    with pytest.raises(ValueError, match=r"classes \[1, 2\], but had \[0, 1\]"):
        GreedyClassifier().fit(X, y).summary(X, y + 1)


def test_a_model_of_version_3_keeps_the_textbooks_errors_on_fresh_rows():
    X, y = make_frame("poisson", 0)
    model = estimator("poisson", 2).fit(X, y := y * (1 + np.arange(300) % 9))
    assert "robust" in str(model.summary(X, y))
    del model._estimates["is_robust"], model._estimates["alpha"]
    assert_same_table(model.summary(X, y), refit("poisson", terms_in_use(model, X), y))


def test_it_remarks_on_overdispersion():
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(2000, 3)), rng.uniform(10, 90, 2000)
    for family, wider in (
        ("poisson", rng.negative_binomial(1, 0.1, 2000)),
        ("gamma", rng.lognormal(0, 1.5, 2000)),
    ):
        for criterion in "ebic", "aic":
            model = estimator(family, criterion=criterion)
            assert "varies" not in str(model.fit(X, draw(family, X[:, 0], rng)).summary())
            text = str(model.fit(X, wider).summary())
            if family == "gamma":  # whose errors take the dispersion from the data anyway
                assert "robust" not in text
                continue
            assert "times as much as this family allows" in text
            assert ("robust" in text) == (criterion == "ebic")
        assert "robust" in str(estimator(family).fit(X, wider, weights).summary())
    model = estimator("poisson", 1, weight_kind="survey").fit(
        X, y := rng.negative_binomial(1, 0.1, 2000), 1
    )
    expected = sm.GLM(y, sm.add_constant(X[:, model.support_]), GLM_FAMILIES["poisson"])
    assert_allclose(model.summary().to_frame().std_err, expected.fit(cov_type="HC0").bse, rtol=1e-6)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("spread", [1, 1e-5])
def test_a_larger_least_squares_table_keeps_its_digits(form, fit_intercept, spread, design):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 1)) + spread * rng.normal(1, 1, (2000, 5))
    X[rng.random(2000) < 0.5] = 0
    y, weights = X.sum(axis=1) + rng.normal(size=2000), rng.uniform(1, 2, 2000)
    model = GreedyRegressor(5, fit_intercept=fit_intercept).fit(form(X), y, weights)
    expected = sm.WLS(y, sm.add_constant(X) if fit_intercept else X, weights).fit()
    assert_allclose(model.summary().to_frame().std_err, expected.bse, rtol=1e-8)
    assert model.steps_[-1]["deviance"] == pytest.approx(expected.ssr, rel=1e-9)
