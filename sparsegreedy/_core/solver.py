"""The interface that every algorithm sits behind."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Set
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._dictionary import Dictionary
from .._engine import Plan
from .._problem import BatchSolution, Request, Solution, check_batch_request, check_request
from .._runtime.validation import Array, as_numbers
from .._tables import from_tensor
from .bound import BoundSolver
from .features import INPUTS
from .inputs import bind_used, match_columns, match_labels, match_targets, rounding_of
from .rival import solve_many_with_rival, solve_with_rival
from .sparsity import judge_batch, judge_solution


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

    #: What `select` can take besides real arrays: any of ``"complex"``, ``"sparse"``,
    #: ``"operator"``, ``"twins"`` and ``"inner_products"``. See :doc:`/plugins`.
    supports: ClassVar[Set[str]] = frozenset()
    #: Whether ``"complex"`` is among them. A class may set this instead.
    supports_complex: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "supports" in vars(cls) and "supports_complex" not in vars(cls):
            cls.supports_complex = "complex" in cls.supports

    @abstractmethod
    def select(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> ArrayLike:
        """Choose the columns for one target: the one method that a new solver writes.

        Call `solve`, not this. It checks the input, applies ``include`` and ``exclude``,
        fits the chosen columns by least squares, and drops any that are dependent, over
        the bound or not needed for the tolerance.

        Parameters
        ----------
        A : ndarray of shape (n, m)
            The columns to choose from, read-only, finite and of unit length. All targets of
            a batch get the same object. A sparse matrix or an operator comes as a
            ``LinearOperator``, whose columns may be only near that length.
        y : ndarray of shape (n,)
            The target, in the dtype of `A` and longer than `tol`.
        n_nonzero_coefs : int or None
            How many columns may be kept: at least 1, or None for any number.
        tol : float
            The residual norm that is small enough.

        Returns
        -------
        array-like of int, or Selection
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
        positive: bool = False,
        sum_to: float | None = None,
        observed: ArrayLike | None = None,
        column_groups: ArrayLike | None = None,
        n_nonzero_groups: int | None = None,
        ridge: float = 0.0,
    ) -> Solution:
        """Find a sparse ``x`` that makes ``norm(y - A @ x)`` small.

        The solve ends when it has `n_nonzero_coefs` columns, when
        ``norm(r) <= max(atol, rtol * norm(y))``, or when no column can lower the residual.

        With no bound and no tolerance, it looks for an exact fit on few columns. If there is
        none, it keeps the columns that stand out from the noise, by the extended BIC, and its
        status is ``"noise"``. Pass ``rtol=0`` for the closest fit, however many columns it takes.

        Parameters
        ----------
        A : array-like, sparse matrix, linear operator or PreparedDictionary of shape (n, m)
            The dictionary. Its columns may have any length.
        y : array-like of shape (n,) or (n, 1)
            The target. If it and `A` have pandas labels, rows are matched by name.
        n_nonzero_coefs : int, optional
            The most nonzeros that the result may have.
        rtol : float, optional
            Tolerance on the residual's norm (not its square), relative to that of `y`.
            The default is the rounding of the dtype of `y`: 2.3e-13, or 3.8e-6 in single precision.
        atol : float, default 0
            Absolute tolerance on the residual's norm.
        include : array-like of int, optional
            Columns that are taken first, count toward the bound and are never pruned.
            One that is zero, or depends on those before it, is skipped. Those of a data frame
            may be given by name, here and in `exclude`.
        exclude : array-like of int, optional
            Columns that are never taken. They may hold anything, such as NaN.
        column_norms : float or array-like of shape (m,), optional
            The norms of an operator's columns, which otherwise cost a few hundred products.
        positive : bool, default False
            No coefficient is negative. With no bound and no tolerance, the result is the
            non-negative least-squares optimum.
        sum_to : float, optional
            With `positive`, what the coefficients add up to.
        observed : array-like of bool, shaped like `y`, optional
            The entries to fit. The others may be NaN, and so may their rows of `A`.
        column_groups : array-like of shape (m,), optional
            A label for each column. Groups enter and leave whole, also by `include` and
            `exclude`.
        n_nonzero_groups : int, optional
            The most groups that the result may have.
        ridge : float, default 0
            Columns are chosen and fitted to make ``norm(r) ** 2 + ridge * norm(x) ** 2`` small.
            The tolerances and ``residual_norm`` still refer to ``r = y - A @ x``.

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
        A, given = from_tensor(A, "A"), y
        y, observed, column_groups = match_labels(A, y, observed, column_groups, "y")
        include = match_columns(A, include, "include")
        exclude = match_columns(A, exclude, "exclude")
        target = as_numbers(y, "y")
        if target.ndim != 1 and target.shape[1:] != (1,):
            raise ValueError(
                f"y must have shape (n,) or (n, 1), not {target.shape}; "
                "for several targets use solve_many"
            )
        target = target.reshape(-1)
        bind = partial(
            BoundSolver, self, target_dtype=target.dtype, column_norms=column_norms, y=target
        )
        bound = bind_used(bind, A, exclude, column_groups, observed)
        request = check_request(
            bound.dictionary.shape[1],
            bound.dictionary.dtype,
            n_nonzero_coefs,
            rtol,
            atol,
            include,
            exclude,
            positive=positive,
            sum_to=sum_to,
            observed=observed,
            column_groups=column_groups,
            n_nonzero_groups=n_nonzero_groups,
            ridge=ridge,
            rounding=rounding_of(given, target),
            stops_at_noise=True,
        )
        solve = partial(solve_with_rival, bound, target)
        return judge_solution(solve, bound.dictionary, target, request)

    def solve_many(
        self,
        A: Any,
        Y: ArrayLike,
        n_nonzero_coefs: int | ArrayLike | None = None,
        *,
        rtol: float | ArrayLike | None = None,
        atol: float | ArrayLike = 0.0,
        include: ArrayLike | None = None,
        exclude: ArrayLike | None = None,
        column_norms: ArrayLike | None = None,
        positive: bool = False,
        sum_to: float | None = None,
        observed: ArrayLike | None = None,
        column_groups: ArrayLike | None = None,
        n_nonzero_groups: int | None = None,
        ridge: float = 0.0,
        shared_support: bool = False,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> BatchSolution:
        """Solve for every column of `Y`, in parallel.

        Parameters
        ----------
        A : array-like, sparse matrix, linear operator or PreparedDictionary of shape (n, m)
            The dictionary.
        Y : array-like or sparse matrix of shape (n, n_targets)
            The targets. A memory-mapped array is read in chunks.
        n_nonzero_coefs, rtol, atol
            As in `solve`. Each is one number, or has one for each target.
        include, exclude, column_norms
            As in `solve`, for each target.
        positive, sum_to, observed, column_groups, n_nonzero_groups, ridge
            Likewise. `observed` is shaped like `Y`.
        shared_support : bool, default False
            Choose one support for all targets.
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
        A, given = from_tensor(A, "A"), Y
        Y, observed, column_groups = match_labels(A, Y, observed, column_groups, "Y")
        include = match_columns(A, include, "include")
        exclude = match_columns(A, exclude, "exclude")
        is_sparse = sparse.issparse(Y) and np.ndim(Y) == 2
        targets = sparse.csc_array(Y) if is_sparse else as_numbers(Y, "Y")
        if targets.ndim != 2:
            raise ValueError(
                f"Y must have shape (n, n_targets), not {targets.shape}; for one target use solve"
            )
        bind = partial(BoundSolver, self, target_dtype=targets.dtype, column_norms=column_norms)
        bound = bind_used(bind, A, exclude, column_groups, observed)
        request = check_batch_request(
            bound.dictionary.shape[1],
            bound.dictionary.dtype,
            targets.shape[1],
            match_targets(given, n_nonzero_coefs, "n_nonzero_coefs"),
            match_targets(given, rtol, "rtol"),
            match_targets(given, atol, "atol"),
            include=include,
            exclude=exclude,
            positive=positive,
            sum_to=sum_to,
            observed=observed,
            column_groups=column_groups,
            n_nonzero_groups=n_nonzero_groups,
            shared_support=shared_support,
            ridge=ridge,
            rounding=rounding_of(given, targets),
            stops_at_noise=True,
        )
        solve = partial(solve_many_with_rival, bound, targets, n_jobs=n_jobs, progress=progress)
        return judge_batch(solve, bound.dictionary, targets, request)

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

    def _plan(self, dictionary: Dictionary, request: Request) -> Plan | None:
        """What the engine should do, or None if `select` chooses."""
        return None

    def _rival(self, dictionary: Dictionary, request: Request) -> "Solver | None":
        """A solver to run as well, on a problem where this one may miss."""
        return None


class EngineSolver(Solver):
    """A solver that is a plan for the compiled engine, and so takes any dictionary."""

    supports: ClassVar[Set[str]] = frozenset({*INPUTS, "inner_products"})

    @abstractmethod
    def _plan(self, dictionary: Dictionary, request: Request) -> Plan: ...

    def select(self, A: Array, y: Array, n_nonzero_coefs: int | None, tol: float) -> Array:
        return self.solve(A, y, n_nonzero_coefs, rtol=0.0, atol=tol).support
