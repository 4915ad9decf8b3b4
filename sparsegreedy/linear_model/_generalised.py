"""What the classifier and the GLM share: a stepwise search on the deviance."""

from sklearn.utils import Tags

from .._core import get_solver
from .._inputs import Features
from .._models.data import Data
from .._models.rules import Options
from .._runtime.validation import Array
from ._base import LinearModel


class GeneralisedModel(LinearModel):
    n_nonzero_coefs: int | None

    def _search(
        self, features: Features, readings: list[Data], options: Options
    ) -> tuple[Array, Array]:
        """Select and fit. Returns the coefficients and the intercept of each linear predictor."""
        rules = self._rules(get_solver("ols"), features, self.n_nonzero_coefs, options)
        fitted = self._select(features, readings, rules)
        self._keep(features, rules, fitted, len(readings) > 1)
        assert fitted.estimates is not None
        self.support_ = features.terms.columns_of(fitted.supports[0])
        self.n_nonzero_coefs_ = len(fitted.supports[0])
        self.n_iter_, self.deviance_ = fitted.estimates.n_iter, fitted.estimates.deviance
        return fitted.coef.toarray(), fitted.intercept

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
