"""Sparse coding as a scikit-learn transformer."""

import copy
import warnings
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted

from .._core import BoundSolver, Solver
from .._estimators import SolverParamsMixin
from .._inputs import feature_labels, validate
from .._problem.request import check_mask
from .._runtime.validation import Array, as_numbers, check_finite, check_flag
from .._tables import (
    Labels,
    Table,
    align,
    clear_columns,
    column_labels,
    from_tensor,
    is_frame,
    masked_as_nan,
    row_labels,
)

_FLOATS = (np.float64, np.float32)


class GreedyCoder(
    SolverParamsMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator
):
    """Code each sample by a few atoms of a fixed dictionary.

    It stands in for scikit-learn's ``SparseCoder``, whose codes it gives with
    ``solver="omp"`` and unit atoms. Like that one, it needs no `fit`.

    Parameters
    ----------
    dictionary : array-like or sparse matrix of shape (n_atoms, n_features), or None
        An atom a row, of any length. With None, the samples given to `fit` are the atoms.
        If both it and the samples are data frames, their columns are matched by name.
    n_nonzero_coefs : int, optional
        The most atoms in a code. With no tolerance either, it is a tenth of the features;
        with `positive` there is then no bound, and the code is the non-negative optimum.
    solver : str or Solver, default "ols"
        What chooses the atoms.
    rtol : float, optional
        Tolerance on the norm of a sample's residual, relative to that of the sample.
    atol : float, default 0
        Absolute tolerance on the norm of a sample's residual.
    sparse_output : bool, default False
        Return the codes as a ``scipy.sparse.csr_array``.
    n_jobs : int, optional
        Workers, as in `sparsegreedy.Solver.solve_many`.
    positive : bool, default False
        No entry of a code is negative.
    sum_to : float, optional
        With `positive`, what each code adds up to.

    Attributes
    ----------
    components_ : ndarray or sparse matrix of shape (n_atoms, n_features)
        The atoms.
    n_components_ : int
        Their number.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> from sparsegreedy.decomposition import GreedyCoder
    >>> coder = GreedyCoder([[1, 0, 0], [0, 1, 0], [0, 1, 1]], n_nonzero_coefs=1)
    >>> coder.transform([[0, 2, 2], [5, 0, 1]])
    array([[0., 0., 2.],
           [5., 0., 0.]])
    >>> coder.transform([[0, float("nan"), 3]], observed=[[True, False, True]])
    array([[0., 0., 3.]])
    """

    # Whether, without a fit, `transform` has seen the dictionary's features in another order.
    _was_reordered = False

    def __init__(
        self,
        dictionary: Any,
        *,
        n_nonzero_coefs: int | None = None,
        solver: str | Solver = "ols",
        rtol: float | None = None,
        atol: float = 0.0,
        sparse_output: bool = False,
        n_jobs: int | None = None,
        positive: bool = False,
        sum_to: float | None = None,
    ) -> None:
        self.dictionary = dictionary
        self.n_nonzero_coefs = n_nonzero_coefs
        self.solver = solver
        self.rtol = rtol
        self.atol = atol
        self.sparse_output = sparse_output
        self.n_jobs = n_jobs
        self.positive = positive
        self.sum_to = sum_to

    def fit(self, X: Any, y: Any = None, observed: Any = None) -> Self:
        """Check the parameters against `X`, of shape (n_samples, n_features).

        `observed` is as in `transform`.
        """
        trial = BoundSolver(self._solver_instance(), np.ones((1, 1)), np.dtype(float))
        request = trial.request(self.n_nonzero_coefs, **self._options())
        if request.is_structured:  # a solver that cannot honour it says so now
            trial.solve(np.ones(1), request)
        X, observed, labels = self._samples(X, observed, reset=True)
        if self.dictionary is None and observed is not None and not observed.all():
            raise ValueError("observed cannot hide entries of the atoms; give a dictionary")
        if self.dictionary is None:
            self.components_ = X.copy()
        else:
            self.components_ = self._atoms(labels)
            self._usable(self.components_, X.shape[1], observed)
        self.n_components_ = self.components_.shape[0]
        return self

    def fit_transform(
        self, X: Any, y: Any = None, observed: Any = None
    ) -> Array | sparse.csr_array:
        """`fit`, then `transform`."""
        return self.fit(X, y, observed).transform(X, observed)

    def transform(self, X: Any, observed: Any = None) -> Array | sparse.csr_array:
        """The codes of `X`, of shape (n_samples, n_atoms) and in its precision.

        `observed` is boolean and shaped like `X`. Only those entries are coded; the others
        may be NaN, and `inverse_transform` of the codes fills them in. A feature that no
        sample observes may be NaN in the dictionary too.
        """
        check_flag(self.sparse_output, "sparse_output")
        X, observed, labels = self._samples(X, observed, reset=False)
        own = column_labels(self.dictionary)
        is_reordered = labels and own and tuple(labels) != tuple(own) and set(labels) == set(own)
        if is_reordered and not hasattr(self, "n_features_in_"):
            self._was_reordered = True
        atoms = self._usable(self._atoms(labels), X.shape[1], observed)
        atoms, bound = atoms.astype(X.dtype, copy=False), self.n_nonzero_coefs
        if bound is None and self.rtol is None and self.atol == 0 and not self.positive:
            bound = max(1, X.shape[1] // 10)
        batch = self._solver_instance().solve_many(
            atoms.T,
            X.T,
            bound,
            observed=None if observed is None else observed.T,
            n_jobs=self.n_jobs,
            **self._options(),
        )
        return batch.coef.T if self.sparse_output else batch.coef.T.toarray()

    def inverse_transform(self, X: Any) -> Array:
        """The samples that the codes `X` stand for, of shape (n_samples, n_features).

        The features are in the order that `fit` saw, or without `fit` in that of the dictionary.
        """
        if self._was_reordered and not hasattr(self, "n_features_in_"):
            warnings.warn(
                "the features are in the dictionary's order, which is not that of the samples "
                "that were coded; call fit with those samples to get theirs",
                stacklevel=2,
            )
        X = in_order_of_atoms(from_tensor(X, "X"), type(self).__name__)
        codes = check_array(X, accept_sparse="csr", dtype=_FLOATS, input_name="X")
        atoms = self._atoms(feature_labels(self)).astype(codes.dtype, copy=False)
        if codes.shape[1] != atoms.shape[0]:
            raise ValueError(
                f"X has {codes.shape[1]} columns, but there are {atoms.shape[0]} atoms"
            )
        samples = codes @ atoms
        return samples.toarray() if sparse.issparse(samples) else samples

    def _options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("rtol", "atol", "positive", "sum_to")}

    def _samples(
        self, X: Any, observed: Any, reset: bool
    ) -> tuple[Any, Array | None, Labels | None]:
        """Both checked, and the labels of their columns."""
        X, observed = from_tensor(X, "X"), from_tensor(observed, "observed")
        given = X if observed is None else masked_as_nan(X)
        if reset or hasattr(self, "n_features_in_"):
            X = validate(self, given, reset=reset, ensure_all_finite=observed is None)
        else:  # without a fit, there are no earlier names to hold these against
            X = validate(copy.copy(self), given, ensure_all_finite=observed is None)
        labels = feature_labels(self, given)
        if is_frame(observed):
            observed = align(observed, 0, row_labels(given), "observed", "X", of_samples=True)
        observed = check_mask(align(observed, 1, labels, "observed", "X"))
        if observed is not None:
            if observed.shape != X.shape:
                raise ValueError(f"observed has shape {observed.shape}, but X has {X.shape}")
            if sparse.issparse(X):
                entries = X.tocoo()
                check_finite(entries.data[observed[entries.row, entries.col]], "X")
            else:
                check_finite(X[observed], "X")
        return X, observed, labels

    def _atoms(self, labels: Labels | None = None) -> Any:
        """With the features in the order of `labels`. They may not all be finite."""
        if self.dictionary is None:
            check_is_fitted(self, "components_")
            return self.components_
        atoms = align(from_tensor(self.dictionary, "dictionary"), 1, labels, "dictionary", "X")
        if is_frame(atoms) and not (table := Table(atoms, "dictionary")).holds_numbers:
            if any(column.holds_times for column in table.columns):
                as_numbers(atoms, "dictionary")  # refuses times by name
            atoms = table.to_numbers()
        return check_array(
            masked_as_nan(atoms),
            accept_sparse="csr",
            dtype=_FLOATS,
            ensure_all_finite=False,
            input_name="dictionary",
        )

    def _usable(self, atoms: Any, n_features: int, observed: Array | None) -> Any:
        """The atoms checked, and finite also in the features that no sample observes."""
        if n_features != atoms.shape[1]:
            raise ValueError(
                f"X has {n_features} features, but the atoms have {atoms.shape[1]}; "
                "dictionary must have an atom a row"
            )
        hidden = [] if observed is None else np.flatnonzero(~observed.any(axis=0)).tolist()
        if np.ma.isMaskedArray(self.dictionary):
            as_numbers(clear_columns(self.dictionary, hidden), "dictionary")  # names the mask
        atoms = clear_columns(atoms, hidden)
        check_finite(atoms.data if sparse.issparse(atoms) else atoms, "dictionary")
        return atoms

    @property
    def _n_features_out(self) -> int:
        return int(self._atoms().shape[0])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = self.dictionary is None
        tags.input_tags.sparse = self.dictionary is not None or self._takes_sparse()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def in_order_of_atoms(codes: Any, estimator_name: str) -> Any:
    """Codes in a data frame, if they have the names that the estimator gave, in their order."""
    labels = column_labels(codes) or ()
    names = tuple(f"{estimator_name.lower()}{j}" for j in range(len(labels)))
    return align(codes, 1, names, "X", "the atoms") if set(labels) == set(names) else codes
