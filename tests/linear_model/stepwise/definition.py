"""Stepwise selection by its definition: every candidate is refitted by statsmodels."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats

from sparsegreedy.linear_model import GreedyClassifier, GreedyGLM, GreedyRegressor

FAMILIES = ("gaussian", "binomial", "multinomial", "poisson", "gamma")
GLM_FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
}


def estimator(family, *arguments, **options):
    if family == "gaussian":
        options.pop("n_candidates", None)
        return GreedyRegressor(*arguments, **options)
    if family in ("poisson", "gamma"):
        return GreedyGLM(*arguments, family=family, **options)
    return GreedyClassifier(*arguments, **options)


def draw(family, eta, rng):
    if family == "multinomial":
        return np.argmax(np.c_[0 * eta, eta, -eta / 2] + rng.gumbel(size=(len(eta), 3)), axis=1)
    return {
        "gaussian": lambda: eta + rng.normal(size=len(eta)),
        "binomial": lambda: (rng.logistic(size=len(eta)) < eta).astype(int),
        "poisson": lambda: rng.poisson(np.exp(eta / 2)),
        "gamma": lambda: rng.gamma(3, np.exp(eta / 2) / 3),
    }[family]()


def make_frame(family, seed, n=300, with_text=True):
    """Column `sum` is the best alone, and needless once `a` and `b` are in."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))
    X["sum"] = X.a + X.b + 0.7 * rng.normal(size=n)
    eta = 0.9 * (X.a + X.b) - 0.4 * X.d
    X["d"] = 50 + 10 * X.d
    if with_text:
        X.insert(2, "town", rng.choice(["Bergen", "Oslo", "Tromsø"], n))
        X["pet"] = rng.choice(["cat", "dog"], n)
        eta += 0.9 * (X.town == "Oslo")
    return X, draw(family, eta.to_numpy(), rng)


def coded(X):
    """Each column's terms, as R and patsy code them."""
    return {
        name: X[[name]]
        if X[name].dtype.kind in "fi"
        else pd.get_dummies(X[name], drop_first=True, dtype=float)
        .add_prefix(f"{name}[")
        .add_suffix("]")
        for name in X
    }


def refit(family, X, y, counts=None, offset=None, intercept=True, **options):
    """Counts are honoured by repeating the rows."""
    rows = np.arange(len(y)).repeat(1 if counts is None else counts)
    X = pd.concat([pd.DataFrame({"intercept": np.ones(len(y))})] * intercept + X, axis=1).iloc[rows]
    if family == "multinomial":
        return sm.MNLogit(y[rows], X).fit(disp=False, tol=1e-12)
    if family == "gaussian" and not options:
        return sm.OLS(y[rows], X).fit()
    offset = None if offset is None else offset[rows]
    model = sm.GLM(y[rows], X, GLM_FAMILIES[family], offset=offset, **options)
    return model.fit(tol=1e-13, maxiter=200, tol_criterion="params")


@dataclass(eq=False)
class Definition:
    """A model is a tuple of the names in `groups`, each of which has a frame of terms."""

    family: str
    groups: dict
    y: np.ndarray
    criterion: str = "aic"
    counts: np.ndarray = None
    offset: np.ndarray = None
    include: tuple = ()
    has_levels: bool = False

    def __post_init__(self):
        self.n = len(self.y) if self.counts is None else self.counts.sum()
        self._deviance = cache(self._deviance)

    def deviance(self, model):
        return self._deviance(tuple(sorted(model)))

    def _deviance(self, model):
        fit = refit(self.family, [self.groups[g] for g in model], self.y, self.counts, self.offset)
        if self.family == "multinomial":
            return -2 * fit.llf
        return fit.ssr if self.family == "gaussian" else fit.deviance

    def n_terms(self, model):
        return sum(self.groups[g].shape[1] for g in model)

    def misfit(self, model):
        deviance, n = self.deviance(model), self.n
        if self.family == "gamma":  # as R's AIC, but for a constant
            return n - 2 * n * stats.gamma.logpdf(1, n / deviance, scale=deviance / n)
        return n * math.log(deviance / n) if self.family == "gaussian" else deviance

    def charged(self, model):
        """What a search with a bound minimises."""
        n, k = self.n, self.n_terms(model)
        n_levels = (k - len(model)) * self.has_levels * (2 if self.family == "multinomial" else 1)
        return self.misfit(model) + 2 * n_levels * n / (n - k - 1)

    def value(self, model):
        misfit, n, k = self.misfit(model), self.n, self.n_terms(model)
        penalty = (2 if self.criterion == "aic" else math.log(n)) * k
        penalty *= 2 if self.family == "multinomial" else 1
        if self.criterion == "ebic":
            pool = len(self.groups) - len(self.include)
            n_models = math.comb(pool, min(len(model) - len(self.include), pool // 2))
            penalty = (penalty + 2 * math.log(n_models)) * n / (n - k - 1)
        return misfit + penalty

    def larger(self, model):
        return [(*model, g) for g in self.groups if g not in model]

    def smaller(self, model):
        return [tuple(g for g in model if g != out) for out in model if out not in self.include]

    def forward(self, size=None):
        path = [self.include]
        while len(path[-1]) < (size or len(self.groups)):
            path.append(min(self.larger(path[-1]), key=self.charged if size else self.value))
        return path[-1] if size else min(path, key=self.value)

    def backward(self, size=None):
        model = (*self.include, *(g for g in self.groups if g not in self.include))
        while size and len(model) > size:
            model = min(self.smaller(model), key=self.charged)
        if size or self.criterion != "ebic":
            return model if size else self._descend(model, self.smaller)
        path = [model]
        while options := self.smaller(path[-1]):
            path.append(min(options, key=self.value))
        return min(path, key=self.value)

    def both(self):
        return self._descend(self.include, lambda model: self.smaller(model) + self.larger(model))

    def _descend(self, model, neighbours):
        while (best := min([model, *neighbours(model)], key=self.value)) != model:
            model = best
        return model
