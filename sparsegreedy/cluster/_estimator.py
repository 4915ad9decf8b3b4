import warnings
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core import Solver, as_solver
from .._dictionary import first_twins
from .._estimators import SolverParamsMixin
from .._estimators.seeds import as_generator
from .._estimators.state import flatten_state, restore_state
from .._inputs import validate
from .._runtime.validation import Array, check_choice, check_count, check_flag, check_real
from ..solvers import AOLS
from ._coding import Coder, Codes
from ._embedding import Embedding
from ._method import Method, vote
from ._partition import rank_by_size

# The nonzeros of a code, for the default solver and for any other.
_SHORT_CODE, _LONG_CODE = 3, 5


def _default_solver(size: int) -> Solver:
    """Pruning helps short codes of noisy samples, and harms long ones on clean subspaces."""
    return AOLS(n_select=2, prune="backward" if size <= _SHORT_CODE else None)


class SparseSubspaceClustering(SolverParamsMixin, ClusterMixin, BaseEstimator):
    """Cluster points that lie near a union of low-dimensional subspaces.

    Each sample is scaled to unit length and coded by a few of the others, and the graph
    ``abs(C) + abs(C).T`` of the codes is cut into clusters. Time and memory grow about in
    proportion to the samples.

    ``assign_labels="spectral", dictionary_size=None, n_subsamples=1`` is the plain method:
    the paper's ASSC with AOLS, SSC-OMP with ``"omp"``, and SSC-BP with ``"lasso"`` or ``"bp"``.

    Parameters
    ----------
    n_clusters : int, default 8
        The number of subspaces.
    solver : str or Solver, optional
        What codes the samples. The default is ``AOLS(n_select=2)``, which takes twice as many
        columns as a code may have, and prunes them. For more than three nonzeros it is
        ``AOLS(n_select=2, prune=None)``.
    n_nonzero_coefs : int, optional
        Nonzeros in a code. By default it is three for ``AOLS(n_select=2)`` and five for any
        other solver, but always fewer than the features.
    n_components : int, optional
        First project on this many singular directions of the unit samples, uncentred.
    whiten : float, default 0
        Raise the singular values to the power ``1 - whiten``, from 0 to 1. This weakens
        directions that all clusters share.
    n_subsamples : int, optional
        The number of dictionaries whose graphs are averaged; 1 turns this consensus off.
        It helps most where samples are scarce, so the default is 8 up to 4,000 samples
        and falls to 2 by 12,000. With unbounded dictionaries it is 8 up to 10,000 samples
        and falls to 1 by 25,000.
    dropout : float, default 0.3
        The share of the samples that each dictionary of a consensus misses.
    affine : bool, default False
        Look for subspaces that need not pass through the origin.
    dictionary_size : int, "auto" or None, default "auto"
        The most samples in a dictionary, before dropout; at least 8. If there are more, each
        is coded by those around it. ``"auto"`` takes all of up to 3,000 samples, and beyond
        that 64 for each cluster, but at least 768, or 6,000 with up to 16 features. None
        takes all, in quadratic time.
    assign_labels : {"even", "uneven", "spectral"}, default "even"
        ``"spectral"`` is the plain spectral cut of the codes' graph. The other two add edges
        to the graph, improve that cut by annealing, and last move each sample that another
        cluster's subspace fits far better. ``"even"`` prefers clusters of like size unless
        an uneven cut is clearly cleaner or the samples lie tightly on subspaces; ``"uneven"``
        hardly does.
    random_state : int, RandomState or Generator, optional
        Seeds the dictionaries and the cut.
    n_jobs : int, optional
        Workers, as in `sparsegreedy.Solver.solve_many`. Only the coding runs on other
        processes.
    progress : bool, default False
        Show a progress bar for each dictionary.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The clusters, numbered from the largest down.
    representation_matrix_ : scipy.sparse.csr_array of shape (n_samples, n_samples)
        C, averaged over the dictionaries. Row i codes sample i, after scaling and any
        projection.
    affinity_matrix_ : scipy.sparse.csr_array of shape (n_samples, n_samples)
        ``abs(C) + abs(C).T``, averaged over the dictionaries. The cut weighs its
        edges: codes are scaled to length 1, and entries below a code's residual count less.
    n_features_in_ : int
        The number of features seen in `fit`.

    Notes
    -----
    Samples that are multiples of one another are coded once, and share a label. Near twins
    share a label too, and do not code each other. A sample without edges, a tiny component
    or one beyond the `n_clusters` largest is labelled as `predict` would. A zero sample, or
    one orthogonal to all others, gets label 0.

    Examples
    --------
    >>> from sparsegreedy.cluster import SparseSubspaceClustering
    >>> from sparsegreedy.datasets import make_subspaces
    >>> from sparsegreedy.metrics import clustering_accuracy
    >>> X, labels = make_subspaces(500, n_features=30, random_state=0)
    >>> model = SparseSubspaceClustering(5, random_state=0).fit(X)
    >>> clustering_accuracy(labels, model.labels_)
    1.0
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        solver: str | Solver | None = None,
        n_nonzero_coefs: int | None = None,
        n_components: int | None = None,
        whiten: float = 0.0,
        n_subsamples: int | None = None,
        dropout: float = 0.3,
        affine: bool = False,
        dictionary_size: int | str | None = "auto",
        assign_labels: str = "even",
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.solver = solver
        self.n_nonzero_coefs = n_nonzero_coefs
        self.n_components = n_components
        self.whiten = whiten
        self.n_subsamples = n_subsamples
        self.dropout = dropout
        self.affine = affine
        self.dictionary_size = dictionary_size
        self.assign_labels = assign_labels
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster `X`, an array or sparse matrix of shape (n_samples, n_features)."""
        self._check_parameters()
        X = validate(self, X)
        if X.shape[0] < self.n_clusters:
            raise ValueError(f"n_clusters={self.n_clusters} is more than n_samples={X.shape[0]}")
        embedding = Embedding.learn(X, self.affine, self.n_components, float(self.whiten))
        samples = embedding.apply(X)
        # Twins would code each other exactly, and so cut themselves off from the graph.
        firsts = first_twins(samples.T)
        is_nonzero = (samples != 0).sum(axis=1) > 0 if sparse.issparse(samples) else samples.any(1)
        distinct = np.flatnonzero((firsts == np.arange(len(firsts))) & is_nonzero)
        points = samples if len(distinct) == len(firsts) else samples[distinct]
        if len(distinct) < self.n_clusters:
            message = (
                f"X has only {len(distinct)} distinct directions for {self.n_clusters} clusters"
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)

        rows = np.flatnonzero(is_nonzero)
        owners = np.searchsorted(distinct, firsts[rows])
        coder = self._coder(points.shape[1])
        method = Method(
            coder,
            self.n_clusters,
            self.n_subsamples,
            self.dropout,
            self.dictionary_size,
            self.assign_labels,
            as_generator(self.random_state),
        )
        codes, labels = method.run(points, np.bincount(owners))

        self.labels_ = np.zeros(len(firsts), np.intp)
        is_placed = labels[owners] >= 0
        self.labels_[rows[is_placed]] = rank_by_size(labels[owners[is_placed]])
        self._embedding, self._points = embedding, points
        # A solver's name is kept as a name, which pickles wherever the solver came from.
        self._coded_by = self.solver or coder.solver, coder.n_nonzero_coefs
        self._point_labels = self.labels_[distinct]
        self._store_graphs(codes, samples, distinct, rows, owners)
        return self

    def predict(self, X: Any) -> Array:
        """Code each sample by the training samples, and return the cluster it uses most."""
        check_is_fitted(self)
        samples = self._embedding.apply(validate(self, X, reset=False))
        solver, size = self._coded_by
        coder = Coder(as_solver(solver), size, self.n_jobs, self.progress)
        return vote(coder, self._points, self._point_labels, samples).argmax(axis=1)

    def _check_parameters(self) -> None:
        check_count(self.n_clusters, "n_clusters")
        for name in ("n_nonzero_coefs", "n_components", "n_subsamples"):
            if getattr(self, name) is not None:
                check_count(getattr(self, name), name)
        if not isinstance(self.whiten, bool):
            check_real(self.whiten, "whiten", 0, 1, "[]")
        check_real(self.dropout, "dropout", 0, 1)
        check_flag(self.affine, "affine")
        if isinstance(self.dictionary_size, str):
            check_choice(self.dictionary_size, "dictionary_size", ["auto"])
        elif self.dictionary_size is not None:
            check_count(self.dictionary_size, "dictionary_size", 8)
        check_choice(self.assign_labels, "assign_labels", ["even", "uneven", "spectral"])
        self._solver_instance()

    def _solver_instance(self) -> Solver:
        if self.solver is not None:
            return as_solver(self.solver)
        return _default_solver(self.n_nonzero_coefs or _SHORT_CODE)

    def _coder(self, n_features: int) -> Coder:
        solver, default = self._solver_instance(), _default_solver(_SHORT_CODE)
        is_default = type(solver) is type(default) and solver.get_params() == default.get_params()
        usual = _SHORT_CODE if is_default else _LONG_CODE
        size = self.n_nonzero_coefs or max(1, min(usual, n_features - 1))
        return Coder(solver, size, self.n_jobs, self.progress)

    def _store_graphs(
        self, codes: Codes, samples: Any, distinct: Array, rows: Array, owners: Array
    ) -> None:
        """Give each sample in `rows` the code of its owner, a position in `distinct`."""
        representation, magnitudes = codes.signed, codes.magnitudes
        if len(distinct) < samples.shape[0]:
            signs = np.sign((samples[rows] * samples[distinct[owners]]).sum(axis=1))
            shape = samples.shape[0], len(distinct)
            spread = sparse.csr_array((signs, (rows, owners)), shape=shape)
            place = sparse.eye_array(shape[0], dtype=samples.dtype, format="csr")[distinct]
            representation = spread @ representation @ place
            magnitudes = abs(spread) @ magnitudes @ place
        self.representation_matrix_ = representation
        self.affinity_matrix_ = magnitudes + magnitudes.T

    def __getstate__(self) -> dict[str, Any]:
        return flatten_state(super().__getstate__(), "_embedding")

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(restore_state(state, "_embedding", Embedding))
        if "_points" in state and "_coded_by" not in state:
            self._coded_by = self._coded_by_until_0_2()

    def _coded_by_until_0_2(self) -> tuple[Any, int]:
        """The solver and the size that those versions fitted with, so that they predict alike."""
        size = max(1, min(3 if self.solver is None else 5, self._points.shape[1] - 1))
        prune = "backward" if self.n_nonzero_coefs is None else None
        solver = AOLS(n_select=2, prune=prune) if self.solver is None else self.solver
        return solver, self.n_nonzero_coefs or size

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
