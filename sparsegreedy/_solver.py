"""The interface that every algorithm sits behind."""

import inspect
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from ._batch import BatchJob, OneByOne, solve_targets
from ._dictionary import Dictionary, as_dictionary, implicit_kind
from ._engine import fit_columns
from ._reduction import reduce
from ._solution import BatchSolution, Solution, Status
from ._validation import (
    Array,
    Request,
    as_numbers,
    check_finite,
    check_indices,
    check_request,
    check_rows,
)


class Selection(NamedTuple):
    """The columns that a search has picked, with its own account of the search."""

    support: Any
    n_iter: int
    status: Status = Status.CONVERGED


class Solver(ABC):
    """Base class of all solvers.

    A solver holds options only, so it can be pickled, cloned and shared by threads. To
    add an algorithm, write `select`, and store each argument of ``__init__`` under its
    own name.

    Examples
    --------
    >>> import numpy as np
    >>> from sparsegreedy import Solver
    >>> class Thresholding(Solver):
    ...     def select(self, A, y, n_nonzero_coefs, tol):
    ...         return np.argsort(-abs(A.T @ y), kind="stable")[:n_nonzero_coefs]
    >>> Thresholding().solve(np.eye(4), [0.0, 3.0, 0.5, -4.0], 2).coef
    array([ 0.,  3.,  0., -4.])
    """

    #: Whether `select` can take complex arrays.
    supports_complex: ClassVar[bool] = False
    _supports_implicit: ClassVar[bool] = False
    _merges_twins: ClassVar[bool] = True

    @abstractmethod
    def select(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> ArrayLike:
        """Choose the columns for one target: the one method that a new solver writes.

        Call `solve`, not this. It checks the input, applies ``include`` and ``exclude``,
        fits the chosen columns by least squares, and drops any that are dependent, over
        the bound or not needed for the tolerance.

        Parameters
        ----------
        A : ndarray of shape (n, m)
            The columns to choose from, read-only, finite and of unit length.
        y : ndarray of shape (n,)
            The target, in the dtype of `A` and longer than `tol`.
        n_nonzero_coefs : int or None
            How many columns may be kept: at least 1, or None for any number.
        tol : float
            The residual norm that is small enough.

        Returns
        -------
        array-like of int
            Indices into `A`, in the order chosen.
        """

    def solve(
        self,
        A: Any,
        y: ArrayLike,
        n_nonzero_coefs: int | None = None,
        *,
        rtol: float | None = None,
        atol: float = 0.0,
        include: ArrayLike | None = None,
        exclude: ArrayLike | None = None,
        column_norms: ArrayLike | None = None,
    ) -> Solution:
        """Find a sparse ``x`` that makes ``norm(y - A @ x)`` small.

        The solve ends when it has `n_nonzero_coefs` columns, when
        ``norm(r) <= max(atol, rtol * norm(y))``, or when no column can lower the residual.

        Parameters
        ----------
        A : array-like, sparse matrix or linear operator of shape (n, m)
            The dictionary. Its columns may have any length.
        y : array-like of shape (n,) or (n, 1)
            The target.
        n_nonzero_coefs : int, optional
            The most nonzeros that the result may have.
        rtol : float, optional
            Tolerance on the residual's norm (not its square), relative to that of `y`.
            The default is rounding level: 2.3e-13, or 3.8e-6 in single precision.
        atol : float, default 0
            Absolute tolerance on the residual's norm.
        include : array-like of int, optional
            Columns that are taken first, count toward the bound and are never pruned.
            One that is zero, or depends on those before it, is skipped.
        exclude : array-like of int, optional
            Columns that are never taken.
        column_norms : float or array-like of shape (m,), optional
            The norms of an operator's columns, which otherwise cost ``min(n, m)`` products.

        Returns
        -------
        Solution

        Examples
        --------
        >>> import numpy as np, sparsegreedy
        >>> A = np.random.default_rng(0).normal(size=(30, 50))
        >>> solution = sparsegreedy.get_solver("aols").solve(A, 3 * A[:, 7] - A[:, 2])
        >>> solution.support, solution.coef[solution.support]
        (array([7, 2]), array([ 3., -1.]))
        """
        target = as_numbers(y, "y")
        if target.ndim != 1 and target.shape[1:] != (1,):
            raise ValueError(
                f"y must have shape (n,) or (n, 1), not {target.shape}; "
                "for several targets use solve_many"
            )
        dictionary = self._dictionary(A, target.dtype, column_norms, target)
        (n_rows, n_columns), dtype = dictionary.shape, dictionary.dtype
        check_rows(target.shape, "y", n_rows)
        check_finite(target, "y")
        request = check_request(n_columns, dtype, n_nonzero_coefs, rtol, atol, include, exclude)
        return self._solve(dictionary, np.array(target.ravel(), dtype), request)

    def solve_many(
        self,
        A: Any,
        Y: ArrayLike,
        n_nonzero_coefs: int | None = None,
        *,
        rtol: float | None = None,
        atol: float = 0.0,
        include: ArrayLike | None = None,
        exclude: ArrayLike | None = None,
        column_norms: ArrayLike | None = None,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> BatchSolution:
        """Solve for every column of `Y`, in parallel.

        Parameters
        ----------
        A : array-like, sparse matrix or linear operator of shape (n, m)
            The dictionary.
        Y : array-like or sparse matrix of shape (n, n_targets)
            The targets. A memory-mapped array is read in chunks.
        n_nonzero_coefs, rtol, atol, include, exclude, column_norms
            As in `solve`, for each target.
        n_jobs : int, optional
            The number of threads, which does not affect the result. The default is all
            cores, unless ``OMP_NUM_THREADS``, a joblib configuration or an enclosing
            joblib worker says fewer.
        progress : bool, default False
            Show a progress bar.

        Returns
        -------
        BatchSolution

        Examples
        --------
        >>> import numpy as np, sparsegreedy
        >>> A = np.random.default_rng(0).normal(size=(30, 50))
        >>> sparsegreedy.get_solver("ols").solve_many(A, A[:, :4] + A[:, 4:8], 2)
        BatchSolution(n_targets=4, n_columns=50, n_nonzeros=8)
        """
        is_sparse = sparse.issparse(Y) and np.ndim(Y) == 2
        targets = sparse.csc_array(Y) if is_sparse else as_numbers(Y, "Y")
        if targets.ndim != 2:
            raise ValueError(
                f"Y must have shape (n, n_targets), not {targets.shape}; for one target use solve"
            )
        dictionary = self._dictionary(A, targets.dtype, column_norms)
        (n_rows, n_columns), dtype = dictionary.shape, dictionary.dtype
        check_rows(targets.shape, "Y", n_rows)
        request = check_request(n_columns, dtype, n_nonzero_coefs, rtol, atol, include, exclude)
        job = self._job(dictionary, request, targets.shape[1])
        return solve_targets(job, targets, None, n_jobs, progress)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The options by name, as scikit-learn expects them."""
        return {name: getattr(self, name) for name in self._option_names()}

    def set_params(self, **options: Any) -> Self:
        """Change options and return the solver. After an error it is unchanged."""
        self._check_option_names(options)
        vars(self).update(vars(type(self)(**{**self.get_params(), **options})))
        return self

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self.get_params().items())
        return f"{type(self).__name__}({options})"

    def __post_init__(self) -> None:
        self._check_options()

    def _check_options(self) -> None:  # noqa: B027
        """Raise if an option has a bad value."""

    @classmethod
    def _option_names(cls) -> list[str]:
        parameters = inspect.signature(cls).parameters.values()
        return [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]

    @classmethod
    def _check_option_names(cls, options: dict[str, Any]) -> None:
        known = cls._option_names() if options else []
        for name in options:
            if name not in known:
                listing = f"its options are {', '.join(known)}" if known else "it has no options"
                raise ValueError(f"{cls.__name__} has no option {name!r}; {listing}")

    @property
    def _nests(self) -> bool:
        """Whether the support for each bound is a prefix of that for a larger bound."""
        return False

    def _dictionary(
        self, A: Any, target_dtype: np.dtype[Any], norms: Any = None, y: Array | None = None
    ) -> Dictionary:
        self._check_options()
        refused = None if self._supports_implicit else implicit_kind(A)
        if refused is None:
            dictionary = as_dictionary(A, target_dtype, norms, y)
            if self.supports_complex or dictionary.dtype.kind != "c":
                return dictionary
        raise TypeError(
            f"{type(self).__name__} cannot take {refused or 'complex data'}; "
            "use 'aols', 'ols', 'omp' or 'gomp', which can"
        )

    def _job(self, dictionary: Dictionary, request: Request, n_targets: int) -> BatchJob:
        return OneByOne(self._solve, dictionary, request, n_targets)

    def _solve(self, dictionary: Dictionary, y: Array, request: Request) -> Solution:
        tol = max(request.atol, request.rtol * float(linalg.norm(y)))
        A, remainder, columns, n_included = reduce(dictionary, y, request, self._merges_twins)
        bound = request.n_nonzero_coefs
        n_free = None if bound is None else bound - n_included
        selection = Selection([], 0, Status.EXHAUSTED)
        if columns.size and n_free != 0 and linalg.norm(remainder) > tol:
            selection = self._search(A, remainder, n_free, tol)
        name = f"the result of {type(self).__name__}.select"
        chosen = columns[list(check_indices(selection.support, name, len(columns)))]
        solution = fit_columns(dictionary, y, chosen, request)
        status = solution.status
        if status is Status.EXHAUSTED or (
            status is Status.N_NONZERO_COEFS and selection.status is Status.MAX_ITER
        ):
            is_full = len(solution.support) >= min(len(y), n_included + len(columns))
            status = status if is_full else selection.status
        return replace(solution, n_iter=selection.n_iter, status=status)

    def _search(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> Selection:
        support = self.select(A, y, n_nonzero_coefs, tol)
        return Selection(support, int(np.size(support)))
