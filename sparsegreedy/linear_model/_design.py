"""A regression problem as the solvers see it: weighted, and with the intercept removed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._core import BoundSolver, Request, Solution, Solver
from .._dictionary import CentredMatrix, SparseMatrix, centre_without_copy
from .._runtime.validation import Array, check_finite


@dataclass(frozen=True, eq=False)
class RegressionPath:
    """The models of every size. Step k is the fit with ``n_nonzero_coefs=k``.

    Attributes
    ----------
    order : ndarray of int
        The features in the order in which they first enter.
    residual_norm : ndarray of shape (n_steps + 1,)
        The norm of each step's weighted residual.
    coef : scipy.sparse.csr_array of shape (n_steps + 1, n_features)
        Each step's coefficients.
    intercept : ndarray of shape (n_steps + 1,)
        Each step's intercept.
    """

    order: Array
    residual_norm: Array
    coef: sparse.csr_array
    intercept: Array


class Design:
    """`Y` has a column for each target. `weights` are not negative, or None."""

    def __init__(
        self,
        solver: Solver,
        X: Any,
        Y: Array,
        weights: Array | None,
        fit_intercept: bool,
        include: Any,
        exclude: Any,
    ) -> None:
        implicit = None
        if fit_intercept and weights is None and not sparse.issparse(X):
            implicit = centre_without_copy(X)
        if implicit is None:
            check_finite(X.data if sparse.issparse(X) else X, "X")
        if weights is not None and not weights.all():
            X, Y, weights = X[weights > 0], Y[weights > 0], weights[weights > 0]
        self.include, self.exclude = include, exclude
        # Whole weights count as repeated rows; others only say how much each row matters.
        total = float(len(Y) if weights is None else weights.sum())
        self.n_samples = total if weights is None or not (weights % 1).any() else len(Y)
        self.Y, self.y_mean = _centre(Y.astype(X.dtype), weights, fit_intercept)
        if implicit is None:
            centre = _centre_sparse if sparse.issparse(X) else _centre
            matrix, self.x_mean = centre(X, weights, fit_intercept)
        else:
            matrix, self.x_mean = implicit, np.asarray(implicit.offsets)
        self.solver = BoundSolver(solver, matrix, X.dtype)
        self.dictionary = self.solver.dictionary
        # What centring leaves of a constant is rounding noise, which must not be fitted.
        noise, norms = 4 * np.finfo(X.dtype).eps * total**0.5, self.dictionary.norms
        norms[norms <= noise * np.abs(self.x_mean)] = 0
        self.y_noise = noise * np.abs(self.y_mean)

    def request(self, bound: int | None, atol: float) -> Request:
        return self.solver.request(bound, atol=atol, include=self.include, exclude=self.exclude)

    def solve(self, target: int, bound: int, keep_order: bool = False) -> Solution:
        request = self.request(None, self.y_noise[target])
        request = request._replace(
            n_nonzero_coefs=bound, include=request.include[:bound], keep_order=keep_order
        )
        return self.solver.solve(self.Y[:, target], request)

    def solve_all(self, bound: int, n_jobs: int | None) -> list[Solution]:
        request, n_targets = self.request(bound, 0.0), self.Y.shape[1]
        if n_targets == 1:
            return [self.solve(0, bound)]
        solutions = self.solver.solve_many(self.Y, request, n_jobs=n_jobs)
        # The batch has one tolerance, so fits that reach their own noise are done again.
        return [
            self.solve(target, bound) if solution.residual_norm <= noise else solution
            for target, (solution, noise) in enumerate(zip(solutions, self.y_noise, strict=True))
        ]

    def path(self, target: int, max_size: int) -> RegressionPath:
        trace = self._nested_path if self.solver.nests else self._separate_path
        order, values, residual_norm = trace(target, max_size)
        steps, positions = np.nonzero(values)
        coef = sparse.csr_array(
            (values[steps, positions], (steps, order[positions])),
            shape=(len(values), self.dictionary.shape[1]),
        )
        return RegressionPath(order, residual_norm, coef, self.y_mean[target] - coef @ self.x_mean)

    def _nested_path(self, target: int, max_size: int) -> tuple[Array, Array, Array]:
        """One solve gives the order, and one QR of those columns gives every prefix's fit."""
        order = self.solve(target, max_size, keep_order=True).support
        size, lengths = len(order), self.dictionary.norms[order]
        stacked = np.zeros((max(len(self.Y), size + 1), size + 1), order="F")
        stacked[: len(self.Y), :size] = self.dictionary.columns(order)
        stacked[: len(self.Y), size] = self.Y[:, target]
        triangle = linalg.qr(stacked, mode="raw", overwrite_a=True, check_finite=False)[1]
        z = triangle[:, size]
        values = np.zeros((size + 1, size))
        if size:
            # Column i of R⁻¹ diag(z) is what step i + 1 adds to the coefficients.
            changes = linalg.solve_triangular(triangle[:size, :size], np.diag(z[:size]))
            values[1:] = changes.cumsum(axis=1).T / lengths
        return order, values, np.hypot.accumulate(np.abs(z[::-1]))[::-1]

    def _separate_path(self, target: int, max_size: int) -> tuple[Array, Array, Array]:
        solutions = [self.solve(target, 0)]
        while (size := len(solutions)) <= min(max_size, *self.dictionary.shape):
            if solutions[-1].status == "tolerance" and size > len(self.request(None, 0.0).include):
                break
            solutions.append(self.solve(target, size))
        entries = np.concatenate([solution.support for solution in solutions])
        order = entries[np.sort(np.unique(entries, return_index=True)[1])]
        values = np.array([solution.coef[order] for solution in solutions])
        return order, values, np.array([solution.residual_norm for solution in solutions])


def _centre(X: Array, weights: Array | None, fit_intercept: bool) -> tuple[Array, Array]:
    """The rows less their mean and times the roots of their weights, and that mean."""
    mean = np.zeros(X.shape[1])
    if fit_intercept:
        # Taking the first row off first makes a constant column exactly zero.
        first, X = X[0].astype(float), X - X[0]
        if weights is None:
            rest = X.mean(axis=0, dtype=float)
        else:
            rest = np.einsum("i,ij->j", weights / weights.sum(), X)
        X -= rest.astype(X.dtype)
        mean = first + rest
    if weights is not None:
        X = np.multiply(X, np.sqrt(weights).astype(X.dtype)[:, None], X if fit_intercept else None)
    return X, mean


def _centre_sparse(X: Any, weights: Array | None, fit_intercept: bool) -> tuple[Any, Array]:
    weights = np.ones(X.shape[0]) if weights is None else weights
    if fit_intercept:
        centred = CentredMatrix(X, weights)
        return centred, centred.mean
    return SparseMatrix(sparse.diags_array(np.sqrt(weights)) @ X, X.dtype), np.zeros(X.shape[1])
