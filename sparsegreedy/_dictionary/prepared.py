"""A dictionary that is checked once, for many calls."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._runtime.validation import as_finite, as_numbers, working_dtype
from .._tables import Labels, column_labels, from_tensor, is_widened, row_labels
from .convert import Converted, as_dictionary, refuse_norms
from .dictionary import Cache, Dictionary


class PreparedDictionary(Converted):
    """A dictionary that `Solver.solve` and `Solver.solve_many` take in place of ``A``.

    `prepare` makes these; the constructor is private. Threads may share one, and it pickles
    without what it has cached.
    """

    # Those of the rows and of the columns, if A was a data frame.
    _labels: tuple[Labels | None, Labels | None] = None, None

    def __init__(self, A: Any, column_norms: ArrayLike | None) -> None:
        self._source, self._column_norms = A, column_norms
        self._forms = Cache()
        self._own = self._form(np.dtype(np.float32))  # which promotes nothing

    @property
    def shape(self) -> tuple[int, ...]:
        """``(n, m)``"""
        return self._own.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """The dtype in which it solves for targets of the same dtype."""
        return self._own.dtype

    def __reduce__(self) -> tuple[Any, ...]:
        given = self._column_norms is not None or not hasattr(self._source, "rmatvec")
        norms = self._column_norms if given else self._own.norms  # which are costly to find
        return partial(prepare, column_norms=norms), (self._source,), {"_labels": self._labels}

    def __repr__(self) -> str:
        return f"PreparedDictionary(shape={self.shape}, dtype={self.dtype})"

    def _form(self, target_dtype: np.dtype[Any]) -> Dictionary:
        """The dictionary for targets of this dtype, to which it is promoted as A would be."""
        dtype = working_dtype(np.dtype(self._source.dtype), target_dtype)

        def convert() -> Dictionary:
            form = as_dictionary(self._source, dtype, self._column_norms).exact()
            return form._replace(cache=Cache())

        return self._forms.get(dtype, convert)


def prepare(A: Any, *, column_norms: ArrayLike | None = None) -> PreparedDictionary:
    """Do once the work that every solve on `A` would repeat.

    Use it when targets arrive one at a time, or in small batches. The result keeps the
    column norms and, from its first solve on, the Gram matrix if that fits in
    ``working_memory`` (see `set_config`).

    Parameters
    ----------
    A : array-like, sparse matrix or linear operator of shape (n, m)
        The dictionary. A matrix is copied, so later changes to it have no effect. An
        operator cannot be, and must stay as it is.
    column_norms : float or array-like of shape (m,), optional
        The norms of an operator's columns, which otherwise cost ``min(n, m)`` products.

    Returns
    -------
    PreparedDictionary

    Examples
    --------
    >>> import numpy as np, sparsegreedy
    >>> A = np.random.default_rng(0).normal(size=(30, 50))
    >>> prepared, solver = sparsegreedy.prepare(A), sparsegreedy.get_solver("ols")
    >>> [solver.solve(prepared, 2 * A[:, j], 1).support for j in (4, 9)]
    [array([4]), array([9])]
    """
    if isinstance(A, PreparedDictionary):
        refuse_norms(column_norms)
        return A
    labels, is_copy = (row_labels(A), column_labels(A)), is_widened(A)
    A = from_tensor(A, "A", order="F")
    if sparse.issparse(A):
        A = A.copy()
    elif not hasattr(A, "rmatvec"):
        A = as_numbers(A, "A")
        dtype = working_dtype(A.dtype, np.dtype(np.float32))
        if not (is_copy and A.dtype == dtype):
            A = as_finite(A, "A", dtype, "F")
        A.flags.writeable = False
    if column_norms is not None:
        column_norms = as_numbers(column_norms, "column_norms").copy()
    prepared = PreparedDictionary(A, column_norms)
    prepared._labels = labels
    return prepared
