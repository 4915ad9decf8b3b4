"""Time, memory and error of subspace clustering."""

from typing import Any, ClassVar

from sklearn.datasets import load_digits

from sparsegreedy.cluster import SparseSubspaceClustering
from sparsegreedy.datasets import make_subspaces
from sparsegreedy.metrics import clustering_accuracy

from .comparisons.clustering import REAL_SETS, real_set
from .workloads.clustering import digit_images, noisy_subspaces, ten_subspaces


class _Fit:
    """What is tracked, once `setup` has made `model`, `X` and `labels`."""

    timeout = 300

    def time_fit(self, *_: object) -> None:
        self.model.fit(self.X)

    def peakmem_fit(self, *_: object) -> None:
        self.model.fit(self.X)

    def track_error(self, *_: object) -> float:
        return 1 - clustering_accuracy(self.labels, self.model.fit_predict(self.X))

    def _use_defaults(self, X: Any, labels: Any) -> None:
        self.X, self.labels = X, labels
        self.model = SparseSubspaceClustering(len(set(labels)), random_state=0)


class Clustering(_Fit):
    params: ClassVar = [["scenario 1", "scenario 2", "digits"], [1, 8]]
    param_names: ClassVar = ["data", "n_subsamples"]

    def setup(self, data: str, n_subsamples: int) -> None:
        options: dict[str, Any] = {"n_subsamples": n_subsamples, "random_state": 0}
        if data == "digits":
            self.X, self.labels = load_digits(return_X_y=True)
            self.model = SparseSubspaceClustering(10, **options)
        else:
            shift = float(data == "scenario 2")
            self.X, self.labels = make_subspaces(5000, shift=shift, random_state=0)
            self.model = SparseSubspaceClustering(5, n_nonzero_coefs=8, **options)


class RealSets(_Fit):
    params: ClassVar = [list(REAL_SETS)]
    param_names: ClassVar = ["data"]

    def setup(self, data: str) -> None:
        if (found := real_set(data)) is None:
            raise NotImplementedError  # asv skips it
        self._use_defaults(*found)


class LargeSets(_Fit):
    params: ClassVar = [["10,000 points", "100,000 points", "10,000 images", "unequal"]]
    param_names: ClassVar = ["data"]

    def setup(self, data: str) -> None:
        makers = {
            "10,000 points": lambda: ten_subspaces(10_000),
            "100,000 points": lambda: ten_subspaces(100_000),
            "10,000 images": lambda: digit_images(10_000),
            "unequal": lambda: noisy_subspaces([7500, 1500, 500, 200], 5, 30, 0.05),
        }
        self._use_defaults(*makers[data]())
