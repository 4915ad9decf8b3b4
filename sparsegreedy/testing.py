"""A conformance suite for solvers, for plugin authors to call from their own tests."""

import pickle
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from ._core import Selection, Solution, Solver, Status, as_solver
from ._runtime.validation import Array

__all__ = ["check_solver"]

_TRUE_SUPPORT = [0, 1, 7]


def check_solver(solver: Solver | str) -> None:
    """Check that a solver keeps the contract of `sparsegreedy.Solver`.

    It must return honest fits within the bound, recover an easy signal at any scale and from
    each kind of dictionary that it supports, honour ``include`` and ``exclude``, cope with
    degenerate input, and hold nothing but its options. A fit must be that of least squares,
    unless `Solver.select` returns coefficients of its own.

    Parameters
    ----------
    solver : Solver or str
        An instance, or a registered name.

    Raises
    ------
    AssertionError
        Naming the first check that fails.

    Examples
    --------
    >>> from sparsegreedy.testing import check_solver
    >>> check_solver("aols")
    """
    instance = as_solver(solver)
    for check in _CHECKS:
        try:
            check(instance)
        except Exception as error:
            raise AssertionError(f"{instance!r} fails to {check.__doc__}: {error}") from error


def _problem(noise: float = 0.0) -> tuple[Array, Array]:
    """Nearly orthogonal columns, so that any sound algorithm finds the support."""
    rng = np.random.default_rng(0)
    A = np.linalg.qr(rng.normal(size=(50, 40)))[0].T
    return A, A[:, _TRUE_SUPPORT] @ [2, -2.5, 3] + noise * rng.normal(size=40)


def _require(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def _solve(solver: Solver, A: Array, y: Array, bound: int | None, **options: Any) -> Solution:
    """Solve, and check all that must hold for any solution."""
    originals = A.copy(), y.copy()
    solution = solver.solve(A, y, bound, **options)
    assert_array_equal(A, originals[0], "A was changed")
    assert_array_equal(y, originals[1], "y was changed")
    support, coef = solution.support, solution.coef
    _require(coef.shape == A.shape[1:] and coef.dtype == A.dtype, "coef has a wrong shape or dtype")
    _require(np.isfinite(coef).all(), "coef is not finite")
    _require(len(set(support)) == len(support), "a column is chosen twice")
    _require(not np.delete(coef, support).any(), "coef is nonzero outside the support")
    _require(bound is None or len(support) <= bound, "the support exceeds n_nonzero_coefs")
    _require(isinstance(solution.status, Status), "status is unknown")
    residual, slack = y - A @ coef, 1000 * np.finfo(A.dtype).eps * np.linalg.norm(y)
    _require(
        abs(solution.residual_norm - np.linalg.norm(residual)) <= slack,
        "residual_norm is not the norm of y - A @ coef",
    )
    chosen = A[:, support]
    _require(
        (abs(residual.conj() @ chosen) <= slack * np.linalg.norm(chosen, axis=0)).all()
        or _has_own_coef(solver, bound),
        "the residual is not orthogonal to the support",
    )
    return solution


def _has_own_coef(solver: Solver, bound: int | None) -> bool:
    A, y = _problem(noise=0.1)
    chosen = solver.select(A / np.linalg.norm(A, axis=0), y, bound, 1e-12)
    return isinstance(chosen, Selection) and chosen.coef is not None


def _check_recovery(solver: Solver) -> None:
    """recover an easy signal at any scale"""
    A, y = _problem()
    problems = [(A, y), (A * np.logspace(-2, 2, 50), y), (A, y * 1e-9)]
    problems.append((A.astype(np.float32), (y * 1e-4).astype(np.float32)))
    if solver.supports_complex:
        problems.append((A * np.exp(1j * np.arange(50)), y * (1 - 2j)))
    for matrix, target in problems:
        for bound in (3, 10, None):
            solution = _solve(solver, matrix, target, bound)
            assert_array_equal(np.sort(solution.support), _TRUE_SUPPORT)
            _require(solution.status == "tolerance", f"an exact fit ends with {solution.status}")


def _check_implicit(solver: Solver) -> None:
    """take the sparse matrices and operators that it supports"""
    from scipy.sparse.linalg import aslinearoperator

    A, y = _problem()
    for kind, convert in ("sparse", sparse.csr_array), ("operator", aslinearoperator):
        if kind in type(solver).supports:
            solution = solver.solve(convert(A * np.logspace(-2, 2, 50)), y, 3)
            assert_array_equal(np.sort(solution.support), _TRUE_SUPPORT)
            _require(solution.status == "tolerance", f"an exact fit ends with {solution.status}")


def _check_stopping(solver: Solver) -> None:
    """stop at the bound or the tolerance"""
    A, y = _problem(noise=0.01)
    for bound in (0, 1, 2, 5):
        _require(_solve(solver, A, y, bound).status != "tolerance", "claims a tolerance it missed")
    solution = _solve(solver, A, y, 20, rtol=0.1)
    _require(solution.residual_norm <= 0.1 * np.linalg.norm(y), "misses an easy tolerance")
    _require(len(solution.support) < 20, "goes on past the tolerance")
    for target, atol in ((0 * y, 0.0), (y, 100.0)):
        _require(not _solve(solver, A, target, 3, atol=atol).support.size, "picks needless columns")


def _check_constraints(solver: Solver) -> None:
    """honour include and exclude"""
    support = _solve(solver, *_problem(noise=0.01), 4, include=[30, 4], exclude=[7]).support
    assert_array_equal(support[:2], [30, 4], "included columns must come first")
    _require(7 not in support, "an excluded column is chosen")


def _check_degenerate(solver: Solver) -> None:
    """cope with zero, repeated and too few columns"""
    A, y = _problem(noise=0.1)
    support = _solve(solver, np.c_[0 * y, A[:, :2], A[:, :2]], y, 5).support
    assert_array_equal(np.sort((support - 1) % 2), [0, 1])
    _require(0 not in support, "a zero column is chosen")
    for matrix, target in ((A[:1], y[:1]), (A[:, :1], y)):
        _require(len(_solve(solver, matrix, target, 9).support) == 1, "does not stop at the rank")


def _check_batch(solver: Solver) -> None:
    """give each target of a batch its own solution"""
    A, y = _problem(noise=0.01)
    Y = np.c_[y, 0 * y, A[:, 3], A[:, 4:10] - 2 * A[:, 14:20]]
    for n_jobs in (1, 2):
        for target, solution in zip(Y.T, solver.solve_many(A, Y, 3, n_jobs=n_jobs), strict=True):
            assert_allclose(solution.coef, solver.solve(A, target, 3).coef, atol=1e-9)


def _check_statelessness(solver: Solver) -> None:
    """hold options only"""
    from sklearn.base import clone

    A, y = _problem(noise=0.1)
    unused = clone(solver)
    state = pickle.dumps(unused)
    expected = unused.solve(A, y, 6).coef
    _require(pickle.dumps(unused) == state, "solving changes the solver")
    copies = [pickle.loads(state), solver, solver, solver]
    with ThreadPoolExecutor(2) as pool:
        for coef in pool.map(lambda copy: copy.solve(A, y, 6).coef, copies):
            assert_allclose(coef, expected, atol=1e-9, err_msg="results are not repeatable")


_CHECKS: tuple[Callable[[Solver], None], ...] = (
    _check_statelessness,
    _check_recovery,
    _check_implicit,
    _check_stopping,
    _check_constraints,
    _check_degenerate,
    _check_batch,
)
