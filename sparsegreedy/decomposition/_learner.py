"""Dictionary learning as a scikit-learn transformer."""

import math
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted

from .._core import Solver
from .._estimators import SolverParamsMixin
from .._estimators.seeds import as_generator
from .._estimators.state import flatten_state, restore_state
from .._inputs import feature_labels, validate
from .._runtime.parallel import count_workers, progress_bar
from .._runtime.threads import single_threaded_blas
from .._runtime.validation import (
    Array,
    as_numbers,
    check_count,
    check_finite,
    check_flag,
    check_real,
)
from .._tables import align, from_tensor
from ._atoms import Trainer, starting_atoms
from ._coder import GreedyCoder, in_order_of_atoms
from ._outliers import shorten_outliers

_SAMPLES_PER_ATOM = 8
_MIN_WINDOW = 2048
# By default a fit sees this many windows of samples. Doubling it lowers the error on image
# patches by about one percent.
_N_WINDOWS = 72
# A stream has no known end, so it is halfway through the schedule after this many windows.
_HALFWAY = 24


class GreedyDictionaryLearning(
    SolverParamsMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator
):
    """Learn atoms of which a few code each sample well.

    It codes a batch of samples, moves the atoms to lower that batch's error, and repeats
    with ever shorter steps. Atoms that are hardly used are put to work elsewhere. From a random
    start, the first codes of `fit` are shorter than `n_nonzero_coefs`. A sample that is far
    longer than nearly all others counts as one of ordinary length.

    Parameters
    ----------
    n_components : int, optional
        The number of atoms. The default is that of `dict_init`, or else of the features.
    n_nonzero_coefs : int, optional
        The most atoms in a code. With no tolerance either, it is a tenth of the features.
    solver : str or Solver, default "ols"
        What chooses the atoms of a code, in learning and in `transform`.
    rtol : float, optional
        Tolerance on the norm of a sample's residual, relative to that of the sample.
    atol : float, default 0
        Absolute tolerance on the norm of a sample's residual.
    dict_init : array-like of shape (n_components, n_features), optional
        The atoms to start from, of any length; zero or repeated ones are replaced. The
        default is random samples. A data frame is matched with the columns of X by name.
    max_iter : int, optional
        The passes over the data, all of which are run. The default is as many as make 72
        batches of the default size, and at least one.
    batch_size : int, optional
        The most samples in a batch. The default is 8 an atom, and at least 2,048.
    sparse_output : bool, default False
        Return the codes as a ``scipy.sparse.csr_array``.
    random_state : int, numpy.random.Generator or RandomState, optional
        Seeds the starting atoms and the order of the samples.
    n_jobs : int, optional
        Workers, as in `sparsegreedy.Solver.solve_many`. They do not affect the result.
    progress : bool, default False
        Show a progress bar in `fit`.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The atoms, of unit length and in the precision of the samples.
    n_components_ : int
        Their number.
    error_ : ndarray of shape (n_passes,)
        For each pass, the root mean square of the norms of the residuals met in it.
    n_iter_ : int
        The passes so far. A call of `partial_fit` is one.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> import numpy as np
    >>> from sparsegreedy.decomposition import GreedyDictionaryLearning
    >>> rng = np.random.default_rng(0)
    >>> atoms = np.linalg.qr(rng.normal(size=(12, 12)))[0]
    >>> X = (rng.normal(size=(500, 12)) * (rng.random((500, 12)) < 0.15)) @ atoms
    >>> model = GreedyDictionaryLearning(12, n_nonzero_coefs=2, random_state=0).fit(X)
    >>> int(np.sum(abs(model.components_ @ atoms.T).max(axis=0) > 0.99))
    12
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        n_nonzero_coefs: int | None = None,
        solver: str | Solver = "ols",
        rtol: float | None = None,
        atol: float = 0.0,
        dict_init: Any = None,
        max_iter: int | None = None,
        batch_size: int | None = None,
        sparse_output: bool = False,
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.n_components = n_components
        self.n_nonzero_coefs = n_nonzero_coefs
        self.solver = solver
        self.rtol = rtol
        self.atol = atol
        self.dict_init = dict_init
        self.max_iter = max_iter
        self.batch_size = batch_size
        self.sparse_output = sparse_output
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from `X`, of shape (n_samples, n_features). A memory map is read in batches."""
        self._check_options()
        X, rng = self._samples(X, reset=True), as_generator(self.random_state)
        n_samples = X.shape[0]
        with single_threaded_blas():
            atoms = self._start(X, rng)
            trainer = Trainer(len(atoms), min(_window(len(atoms)), n_samples))
            n_passes = self.max_iter or -(-_N_WINDOWS * trainer.window // n_samples)
            n_in_all, errors = n_passes * n_samples, []
            with progress_bar(n_in_all, "sample", self.progress) as advance:
                for _ in range(n_passes):
                    norms = []
                    for rows in self._batches(rng.permutation(n_samples), trainer):
                        stage = (trainer.n_seen + len(rows)) / n_in_all
                        samples, bound = _read(X, rows), self._bound(stage)
                        norms.append(self._learn(atoms, samples, bound, trainer, stage))
                        advance(len(rows))
                    errors.append(np.hypot.reduce(norms) / n_samples**0.5)
        return self._keep(atoms, trainer, errors)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Make one more pass, over `X` of shape (n_samples, n_features), in its order."""
        self._check_options()
        is_first = not hasattr(self, "components_")
        X, norms = self._samples(X, reset=is_first), []
        with single_threaded_blas():
            if is_first:
                atoms, errors = self._start(X, as_generator(self.random_state)), []
                trainer = Trainer(len(atoms), _window(len(atoms)) // 2)
            else:
                atoms, errors = np.array(self.components_), list(self.error_)
                trainer = self._trainer.copy()  # so that an error leaves the model as it was
            for rows in self._batches(np.arange(X.shape[0]), trainer):
                stage = trainer.n_seen / (trainer.n_seen + _HALFWAY * trainer.window)
                norms.append(self._learn(atoms, _read(X, rows), self._bound(), trainer, stage))
        return self._keep(atoms, trainer, [*errors, np.hypot.reduce(norms) / X.shape[0] ** 0.5])

    def transform(self, X: Any) -> Array | sparse.csr_array:
        """The codes of `X`, of shape (n_samples, n_components) and in its precision."""
        check_is_fitted(self, "components_")
        X = validate(self, X, reset=False)
        return self._coder().transform(X)

    def inverse_transform(self, X: Any) -> Array:
        """The samples that the codes `X` stand for, of shape (n_samples, n_features)."""
        check_is_fitted(self, "components_")
        return self._coder().inverse_transform(in_order_of_atoms(X, type(self).__name__))

    def _check_options(self) -> None:
        self._solver_instance()
        for name in "n_components", "n_nonzero_coefs", "max_iter", "batch_size":
            if getattr(self, name) is not None:
                check_count(getattr(self, name), name)
        check_real(0.0 if self.rtol is None else self.rtol, "rtol")
        check_real(self.atol, "atol")
        check_flag(self.sparse_output, "sparse_output")
        check_flag(self.progress, "progress")
        count_workers(self.n_jobs)

    def _samples(self, X: Any, reset: bool) -> Any:
        """`X`, checked. An array of real numbers is left for `_read` to convert and check."""
        X = from_tensor(X, "X")
        if type(X) in (np.ndarray, np.memmap) and X.ndim == 2 and X.dtype.kind in "biuf":
            validate(self, X[:1], reset=reset)
            return X
        X = validate(self, X, reset=reset)
        return X.tocsr() if sparse.issparse(X) else X

    def _start(self, X: Any, rng: Any) -> Array:
        n_samples, n_features = X.shape
        given = np.empty((0, n_features))
        if self.dict_init is not None:
            given = align(self.dict_init, 1, feature_labels(self), "dict_init", "X")
            given = check_array(as_numbers(given, "dict_init"), input_name="dict_init")
        n_atoms = self.n_components or len(given) or n_features
        if len(given) and given.shape != (n_atoms, n_features):
            raise ValueError(
                f"dict_init must have an atom a row, and so the shape {(n_atoms, n_features)}, "
                f"not {given.shape}"
            )
        drawn = _read(X, rng.choice(n_samples, min(n_samples, 2 * n_atoms), replace=False))
        candidates = np.concatenate([given, rng.permutation(drawn)], dtype=float)
        return starting_atoms(candidates, n_atoms, rng).astype(drawn.dtype)

    def _batches(self, order: Array, trainer: Trainer) -> list[Array]:
        size = self.batch_size or _window(len(trainer.energy))
        return np.array_split(order, -(-len(order) // size))

    def _bound(self, stage: float = 1.0) -> int | None:
        """The most atoms in a code at this stage of a fit."""
        if self.rtol is not None or self.atol > 0:
            return self.n_nonzero_coefs
        bound = self.n_nonzero_coefs or max(1, self.n_features_in_ // 10)
        if self.dict_init is not None:
            return bound
        # Short codes are cheaper, and shape random atoms sooner. Below 3 they merge true atoms.
        return min(bound, max(3, math.ceil(bound * (0.25 + 1.25 * stage))))

    def _learn(
        self, atoms: Array, samples: Array, bound: int | None, trainer: Trainer, stage: float
    ) -> float:
        """Update `atoms` from one batch, and return the norm of all its residuals."""
        divisors, trainer.lengths = shorten_outliers(samples, trainer.lengths, self.atol)
        unit = trainer.unit_of(samples)
        samples /= unit
        samples = samples.astype(atoms.dtype, copy=False)
        batch = self._solver_instance().solve_many(
            atoms.T, samples.T, bound, rtol=self.rtol, atol=self.atol / unit, n_jobs=self.n_jobs
        )
        trainer.update(atoms, samples, batch.coef.T, stage)
        return unit * float(linalg.norm(batch.residual_norm * divisors, check_finite=False))

    def _keep(self, atoms: Array, trainer: Trainer, errors: list[float]) -> Self:
        self.components_, self.n_components_, self._trainer = atoms, len(atoms), trainer
        self.error_, self.n_iter_ = np.array(errors), len(errors)
        return self

    def _coder(self) -> GreedyCoder:
        coder = GreedyCoder(
            self.components_,
            n_nonzero_coefs=self.n_nonzero_coefs,
            solver=self.solver,
            rtol=self.rtol,
            atol=self.atol,
            sparse_output=self.sparse_output,
            n_jobs=self.n_jobs,
        )
        return coder.set_output(transform="default")  # only ours is to be wrapped

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def __getstate__(self) -> dict[str, Any]:
        return flatten_state(super().__getstate__(), "_trainer")

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(restore_state(state, "_trainer", Trainer))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _window(n_atoms: int) -> int:
    return max(_MIN_WINDOW, _SAMPLES_PER_ATOM * n_atoms)


def _read(X: Any, rows: Array) -> Array:
    """A dense copy of some rows of `X`, read in the order in which they are stored."""
    block = X[np.sort(rows)]
    block = block.toarray() if sparse.issparse(block) else block
    block = np.asarray(block, np.float32 if X.dtype.char == "f" else np.float64, order="C")
    check_finite(block, "X")
    return block
