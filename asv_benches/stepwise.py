"""Time, memory and deviance of the stepwise models."""

from sparsegreedy.linear_model import GreedyClassifier, GreedyRegressor

from .workloads.stepwise import many_classes, many_levels, tall_classes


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


class ManyLevelsAndClasses:
    def setup(self) -> None:
        self.levels, self.classes = many_levels(2000), many_classes(50)

    def time_levels(self) -> None:
        GreedyClassifier().fit(self.levels[0], self.levels[1] > 0)

    def peakmem_levels(self) -> None:
        GreedyClassifier().fit(self.levels[0], self.levels[1] > 0)

    def time_classes(self) -> None:
        GreedyClassifier().fit(*self.classes)
