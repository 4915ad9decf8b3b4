"""Time, memory and error of subspace clustering."""

from typing import Any, ClassVar

from sklearn.datasets import load_digits

from sparsegreedy.cluster import SparseSubspaceClustering
from sparsegreedy.datasets import make_subspaces
from sparsegreedy.metrics import clustering_accuracy


class Clustering:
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

    def time_fit(self, *_: object) -> None:
        self.model.fit(self.X)

    def peakmem_fit(self, *_: object) -> None:
        self.model.fit(self.X)

    def track_error(self, *_: object) -> float:
        return 1 - clustering_accuracy(self.labels, self.model.fit_predict(self.X))
