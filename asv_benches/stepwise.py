"""Time, memory and deviance of the stepwise models."""

from sparsegreedy.linear_model import GreedyClassifier, GreedyRegressor

from .workloads.stepwise import tall_classes


class Stepwise:
    def setup(self) -> None:
        self.problem = tall_classes()

    def time_fit(self) -> None:
        GreedyClassifier(15).fit(*self.problem)

    def time_criterion(self) -> None:
        GreedyClassifier().fit(*self.problem)

    def time_backward_least_squares(self) -> None:
        GreedyRegressor(direction="backward").fit(*self.problem)

    def peakmem_fit(self) -> None:
        GreedyClassifier(15).fit(*self.problem)

    def track_deviance(self) -> float:
        return GreedyClassifier(10, direction="both").fit(*self.problem).deviance_
