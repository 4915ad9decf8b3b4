"""Chooses the number of features, by an information criterion or by cross-validation."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from .._runtime.threads import for_each
from .._runtime.validation import Array, rounding_level
from ._design import Design

CRITERIA = ("aic", "bic", "ebic")


def by_criterion(design: Design, target: int, criterion: str) -> tuple[int, Array]:
    """The best size, and the criterion at each size that was tried."""
    request, n = design.request(None, 0.0), design.n_samples
    n_forced = len(request.include)
    n_free = int(np.count_nonzero(design.dictionary.norms)) - n_forced - len(request.exclude)
    n_features = design.dictionary.shape[1] - len(request.exclude)
    # No criterion is sound close to interpolation, where the residual falls to zero.
    limit = max(int(n_features if n_features < n - 1 else (n - 1) // 2), n_forced, 1)

    def score(max_size: int) -> tuple[int, Array]:
        norms = design.path(target, max_size).residual_norm
        floor = max(rounding_level(design.Y.dtype) * norms[0], design.y_noise[target], 1e-300)
        sizes = np.arange(len(norms))
        penalty = (2 if criterion == "aic" else np.log(n)) * sizes
        if criterion == "ebic":
            # The number of models of each size, and the small-sample factor of AICc.
            pool = max(n_free, 0)
            picks = np.clip(sizes - n_forced, 0, pool // 2)
            penalty += 2 * (gammaln(pool + 1) - gammaln(picks + 1) - gammaln(pool - picks + 1))
            penalty *= n / np.maximum(n - sizes - 1, 1)
        values = n * (2 * np.log(np.maximum(norms, floor)) - np.log(n)) + penalty
        first = min(n_forced, len(values) - 1)
        return max(first + int(np.argmin(values[first:])), n_forced), values

    return _widen(score, _first_size(design, 512), limit)


class Fold(NamedTuple):
    design: Design  # of the training rows
    X: Any  # and the rows that are held out
    Y: Array
    weights: Array | None


def by_cross_validation(
    folds: Sequence[Callable[[], Fold]],
    whole: Design,
    max_size: int | None,
    n_threads: int,
) -> list[tuple[int, Array]]:
    """For each target, the best size and the held-out errors, of shape (n_sizes, n_folds)."""
    n_forced, n_targets = len(whole.request(max_size, 0.0).include), whole.Y.shape[1]
    # Errors that differ by rounding alone are tied, and the smaller model wins.
    slack = np.finfo(whole.Y.dtype).eps

    def score(size: int) -> tuple[int, list[tuple[int, Array]]]:
        errors: list[list[Array]] = [[] for _ in folds]

        def run(index: int) -> None:
            fold = folds[index]()
            errors[index] = [_held_out_errors(fold, target, size) for target in range(n_targets)]

        for_each(run, range(len(folds)), min(n_threads, len(folds)))
        results = []
        for target, curves in enumerate(zip(*errors, strict=True)):
            # A path that ends early has the same model at all larger sizes.
            length = max(n_forced + 1, *map(len, curves))
            table = np.stack([np.pad(c, (0, length - len(c)), "edge") for c in curves], axis=1)
            means = table.mean(axis=1)
            cut = means[n_forced:].min() + slack * (
                means[0] + 64 * slack * whole.y_mean[target] ** 2
            )
            results.append((n_forced + int(np.argmax(means[n_forced:] <= cut)), table))
        return max(best for best, _ in results), results

    if max_size is not None:
        return score(max_size)[1]
    return _widen(score, _first_size(whole, 128), whole.dictionary.shape[1])[1]


def _held_out_errors(fold: Fold, target: int, max_size: int) -> Array:
    path = fold.design.path(target, max_size)
    predictions = fold.X[:, path.order] @ path.coef[:, path.order].toarray().T + path.intercept
    return np.average((predictions - fold.Y[:, [target]]) ** 2, axis=0, weights=fold.weights)


def _first_size(design: Design, nested_size: int) -> int:
    """A path is cheap if the models nest and their columns fit in memory."""
    size = min(nested_size, 2**24 // len(design.Y)) if design.solver.nests else 0
    return max(size, 16) + len(design.request(None, 0.0).include)


def _widen(score: Callable[[int], tuple[int, Any]], size: int, limit: int) -> tuple[int, Any]:
    """Double the largest size until the best one is well inside it."""
    while True:
        best, details = score(min(size, limit))
        if size >= limit or best <= size // 2:
            return best, details
        size *= 2
