"""Columns that add nothing to others, to within the rounding that they had before centring.

The engine sees centred columns, and knows only their own rounding. Temperatures in Celsius
and in Kelvin differ by the rounding of 273.15, which is far more.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from .._dictionary import Dictionary, ImplicitMatrix
from .._runtime.config import block_length
from .._runtime.validation import Array, rounding_level

# With this many, two columns at ten times the tolerance pass for twins once in 10**7.
_N_DIRECTIONS = 8


def offset_noise(offsets: Array, total: float, dtype: np.dtype[Any]) -> Array:
    """The norm of the rounding in columns of about these values, for weights with this total."""
    return 2 * float(np.finfo(dtype).eps) * total**0.5 * np.abs(offsets)


def find_twins(
    dictionary: Dictionary, noise: Array | None, preferred: Sequence[int], signed: bool
) -> Array:
    """The columns that are multiples of a `preferred` or an earlier one.

    If `signed`, only positive multiples count.
    """
    rank = np.arange(dictionary.shape[1])
    rank[list(preferred)] = np.arange(-len(preferred), 0)
    columns = np.flatnonzero(dictionary.norms)
    if len(columns) < 2:
        return columns[:0]
    columns = columns[np.argsort(rank[columns])]
    # Distances between a few random projections are about those between the columns.
    points = _project(dictionary, columns) if signed else np.abs(_project(dictionary, columns))
    radii = np.full(len(columns), rounding_level(dictionary.dtype) / 4)
    radii += 0 if noise is None else noise[columns]
    tree, is_twin = KDTree(points), np.zeros(len(columns), bool)
    nearest = tree.query(points, 2, distance_upper_bound=radii.max())[0][:, 1]
    # Of two twins, the noisier one is sure to have the other within its radius.
    for i in np.flatnonzero(nearest <= radii):
        if not is_twin[i]:
            near = np.array(tree.query_ball_point(points[i], radii[i]))
            is_twin[near[near > near.min()]] = True
    return columns[is_twin]


def find_dependent(triangle: Array, noise: Array) -> Array:
    """The position of the first column that depends on those before it, and of all later
    ones that depend on those same columns. `triangle` is R for unit columns."""
    # If a = A x but for rounding, what is left of a is as large as the rounding of a and A x.
    # Column i of R⁻¹ is (-x, 1) over what is left of column i.
    with np.errstate(over="ignore", invalid="ignore"):
        inverse = linalg.solve_triangular(triangle, np.eye(len(noise)), check_finite=False)
        is_dependent = np.linalg.norm(noise[:, None] * inverse, axis=0) >= 1
    if not is_dependent.any():
        return np.empty(0, np.intp)
    first = int(np.argmax(is_dependent))
    x = inverse[:first, :first] @ triangle[:first, first:]
    rounding = np.hypot(np.linalg.norm(noise[:first, None] * x, axis=0), noise[first:])
    is_dependent = np.linalg.norm(triangle[first:, first:], axis=0) <= rounding
    is_dependent[0] = True
    return first + np.flatnonzero(is_dependent)


def find_independent(triangle: Array, noise: Array) -> Array:
    """The positions of the columns that do not depend on those before them."""
    kept, R = np.arange(len(noise)), triangle[: len(noise)]
    while kept.size:
        # A pivot of exactly zero could not be divided by.
        dependent = find_dependent(R + np.diag(noise[kept] / 2 * (np.diag(R) == 0)), noise[kept])
        if not dependent.size:
            break
        kept = np.delete(kept, dependent)
        R = triangle_of(triangle[:, kept])
    return kept


def triangle_of(matrix: Array) -> Array:
    """R in its QR factorisation."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _project(dictionary: Dictionary, columns: Array) -> Array:
    matrix, norms = dictionary.matrix, dictionary.norms[columns, None]
    shape = dictionary.shape[0], _N_DIRECTIONS
    directions = np.random.default_rng(0).normal(scale=_N_DIRECTIONS**-0.5, size=shape)
    if isinstance(matrix, ImplicitMatrix):
        products = matrix.correlate(directions)
    else:
        # In blocks, because float32 columns are summed in float64.
        size = max(1, block_length(2**20, 16) // matrix.shape[1])
        blocks = (slice(start, start + size) for start in range(0, len(matrix), size))
        products = sum(directions[rows].T @ matrix[rows] for rows in blocks).T  # type: ignore[union-attr]
    if dictionary.offsets is not None:
        products -= np.outer(dictionary.offsets, directions.sum(axis=0))
    return products[columns] if dictionary.unit else products[columns] / norms
