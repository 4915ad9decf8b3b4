"""Time, memory and error of the scikit-learn estimators."""

from sparsegreedy import compat
from sparsegreedy.datasets import make_dct_dictionary
from sparsegreedy.decomposition import GreedyCoder
from sparsegreedy.linear_model import GreedyRegressor, GreedyRegressorCV

from .workloads.estimators import many_targets, tall_regression
from .workloads.migrating import noisy_codes
from .workloads.solvers import photograph_patches, regression


class Regression:
    def setup(self) -> None:
        self.problem = regression(2000, 500, 20)

    def time_fit(self) -> None:
        GreedyRegressor(20).fit(*self.problem)

    def time_cross_validation(self) -> None:
        GreedyRegressorCV(40).fit(*self.problem)


class TallRegression:
    def setup(self) -> None:
        self.problem = tall_regression()

    def time_fit(self) -> None:
        GreedyRegressor(20).fit(*self.problem)

    def time_criterion(self) -> None:
        GreedyRegressor().fit(*self.problem)

    def time_cross_validation(self) -> None:
        GreedyRegressorCV().fit(*self.problem)


class ManyTargets:
    def setup(self) -> None:
        self.problem = many_targets()

    def time_fit(self) -> None:
        GreedyRegressor(10).fit(*self.problem)

    def time_criterion(self) -> None:
        GreedyRegressor().fit(*self.problem)


class Coding:
    def setup(self) -> None:
        self.coder = GreedyCoder(make_dct_dictionary(8, 16).T, n_nonzero_coefs=8)
        self.patches = photograph_patches(20000)

    def time_transform(self) -> None:
        self.coder.transform(self.patches)


class ScikitLearnNames:
    def setup(self) -> None:
        self.A, self.Y = noisy_codes(10_000, are_unit=False)
        self.gram, self.Xy = self.A.T @ self.A, self.A.T @ self.Y
        self.problem = regression(2000, 500, 20)

    def time_orthogonal_mp(self) -> None:
        compat.orthogonal_mp(self.A, self.Y, n_nonzero_coefs=8)

    def time_orthogonal_mp_gram(self) -> None:
        compat.orthogonal_mp_gram(self.gram, self.Xy, n_nonzero_coefs=8)

    def time_one_target_from_gram(self) -> None:
        compat.orthogonal_mp_gram(self.gram, self.Xy[:, 0], n_nonzero_coefs=8)

    def time_cross_validation(self) -> None:
        compat.OrthogonalMatchingPursuitCV().fit(*self.problem)
