"""The clusterers and settings behind Figures 7 and 8, quick and full."""

from .._core import Solver
from ..solvers import AOLS, OMP, Lasso
from ._runner import ClusteringTrials
from ._studies import Study


def _clustering(full: bool, extra: dict[str, Solver], shift: float) -> Study:
    from ..cluster import SparseSubspaceClustering

    def clusterer(solver: Solver, size: int = 6) -> SparseSubspaceClustering:
        """The paper's plain method: one dictionary of all points, and the spectral cut."""
        return SparseSubspaceClustering(
            5,
            solver=solver,
            n_nonzero_coefs=size,
            n_subsamples=1,
            dictionary_size=None,
            assign_labels="spectral",
            random_state=0,
            n_jobs=1,
        )

    # A code has the 6 columns of a subspace. L = 2 gets one more round to find them, and
    # basis pursuit, which the lasso's path ends at, has no bound but the 9 features.
    clusterers = {
        "ASSC L=1": clusterer(AOLS(1, None)),
        "ASSC L=2": clusterer(AOLS(2, None), 8),
        "SSC-OMP": clusterer(OMP()),
        "SSC-BP": clusterer(Lasso(), 9),
    }
    clusterers |= {label: clusterer(solver) for label, solver in extra.items()}
    sizes = (250, 500, 1000, 2000, 3500, 5000) if full else (250, 500, 1000, 2000)
    settings = [{"n_samples": size, "shift": shift} for size in sizes]
    return Study(ClusteringTrials, clusterers, settings, 20 if full else 6)


def independent_subspaces(full: bool, extra: dict[str, Solver]) -> Study:
    return _clustering(full, extra, 0.0)


def shifted_subspaces(full: bool, extra: dict[str, Solver]) -> Study:
    return _clustering(full, extra, 1.0)
