"""The paper's recovery guarantees for AOLS on a dictionary of N(0, 1/n) entries.

The arguments keep the paper's letters: n measurements, m columns and k nonzeros.
"""

import math
from collections.abc import Callable

import numpy as np

from ._runtime.validation import Array, check_count, check_real

__all__ = ["recovery_probability", "required_measurements", "sample_bound"]

_MAX_MEASUREMENTS = 2**62


def recovery_probability(
    n: int,
    m: int,
    k: int,
    *,
    n_select: int = 1,
    eps: float | None = None,
    delta: float | None = None,
    noise_margin: float | None = None,
) -> float:
    """A lower bound on the chance that AOLS finds the support in k rounds.

    This is p1 p2 p3 of Theorem 5 or, with a `noise_margin`, of Theorem 6. It is 0 where a
    factor is not positive, which includes many sizes at which AOLS works well.

    Parameters
    ----------
    n, m, k : int
        Measurements, columns and nonzeros.
    n_select : int, default 1
        Columns a round: the paper's L.
    eps, delta : float, optional
        The theorems' free constants, between 0 and 1. The bound is maximised over
        whichever is not given.
    noise_margin : float, optional
        The paper's t: every nonzero is at least ``1 + delta + t`` times the noise's norm.

    Returns
    -------
    float

    Examples
    --------
    >>> round(recovery_probability(825, 1024, 5), 2), recovery_probability(58, 1024, 5)
    (0.95, 0.0)
    """
    n, m, k, n_select, noise_margin = check_count(n, "n"), *_check(m, k, n_select, noise_margin)

    def log_bound(eps: Array, delta: Array) -> Array:
        log_p1 = 2 * _log_complement(math.log(2) - (n - k + 1) * _c0(eps))
        log_p2 = _log_complement(math.log(2) + k * np.log(12 / delta) - n * _c0(delta / 2))
        return log_p1 + log_p2 + _log_p3(n, m, k, n_select, eps, delta, noise_margin)

    return math.exp(_maximise(log_bound, eps, delta))


def required_measurements(
    m: int,
    k: int,
    *,
    probability: float = 0.95,
    n_select: int = 1,
    noise_margin: float | None = None,
) -> int:
    """The fewest measurements for which `recovery_probability` reaches `probability`.

    Parameters
    ----------
    m, k, n_select, noise_margin
        As in `recovery_probability`.
    probability : float, default 0.95
        Strictly between 0 and 1.

    Returns
    -------
    int
        Enough for a guarantee; it may exceed m, and far fewer usually do.

    Examples
    --------
    >>> round(required_measurements(1024, 10), -1)
    1470
    """
    check_real(probability, "probability", 0, 1, "()")

    def suffices(n: int) -> bool:
        bound = recovery_probability(n, m, k, n_select=n_select, noise_margin=noise_margin)
        return bound >= probability

    return _first(suffices)


def sample_bound(
    m: int,
    k: int,
    *,
    probability: float = 0.95,
    n_select: int = 1,
    eps: float | None = None,
    delta: float | None = None,
    noise_margin: float | None = None,
) -> int:
    """The measurements that Corollary 5.1 or, with a `noise_margin`, 6.1 asks for.

    This closed form grows as ``k * log(m / (k + L - 1))``. Its proof assumes
    ``m > (k + L - 1) ** 1.5``, and it is looser than `required_measurements`.

    Parameters
    ----------
    m, k, n_select, noise_margin
        As in `recovery_probability`.
    probability : float, default 0.95
        The paper's 1 - β².
    eps, delta : float, optional
        They set the constants C1, C2 and C3. The bound is minimised over whichever is not
        given.

    Returns
    -------
    int

    Examples
    --------
    >>> sample_bound(1024, 5) > required_measurements(1024, 5)
    True
    """
    m, k, n_select, t = _check(m, k, n_select, noise_margin)
    beta = math.sqrt(1 - check_real(probability, "probability", 0, 1, "()"))

    def negated_bound(eps: Array, delta: Array) -> Array:
        c1 = (1 - eps) / (1 + eps) * (1 - delta) ** 2
        if t is not None:
            c1 = c1 * (1 - delta) ** 2 / (1 + t**2 * (1 + delta) ** 2)
        c2 = np.maximum(np.log(12 / delta), _c0(eps))
        c3 = np.minimum(_c0(delta / 2), _c0(eps))
        first = 6 / c1 * k * math.log(m / ((k + n_select - 1) * beta ** (1 / 3)))
        return -np.maximum(first, (c2 * k + math.log(8 / beta**2)) / c3)

    return math.ceil(-_maximise(negated_bound, eps, delta))


def _check(m: int, k: int, n_select: int, t: float | None) -> tuple[int, int, int, float | None]:
    m, k, n_select = check_count(m, "m"), check_count(k, "k"), check_count(n_select, "n_select")
    if k + n_select > m:
        raise ValueError(f"k + n_select must be at most m, but {k} + {n_select} > {m}")
    return m, k, n_select, None if t is None else check_real(t, "noise_margin", ends="()")


def _c0(x: Array) -> Array:
    return x**2 / 4 - x**3 / 6


def _log_complement(log_x: Array) -> Array:
    """log(1 - x), or -inf where x >= 1."""
    with np.errstate(divide="ignore", under="ignore"):
        return np.log1p(-np.exp(np.minimum(log_x, 0)))


def _log_p3(
    n: int, m: int, k: int, n_select: int, eps: Array, delta: Array, t: float | None
) -> Array:
    eps, delta, left = eps[..., None], delta[..., None], np.arange(1, k + 1)  # left = k - i
    rate = float(n) * (1 - eps) / (1 + eps) * (1 - delta) ** 2
    if t is None:
        exponents = rate / left
    else:
        exponents = rate * (1 - delta) ** 2 / (k * (1 / (left * t**2) + (1 + delta) ** 2))
    with np.errstate(under="ignore"):
        return (m - k - n_select + 1) * _log_complement(np.logaddexp.reduce(-exponents, axis=-1))


def _limit_probability(n: int, m: int, k: int, noise_margin: float | None = None) -> float:
    """p3 alone at eps = delta = 0: the limit for large sizes, and no guarantee."""
    return math.exp(_log_p3(n, m, k, 1, np.array(0.0), np.array(0.0), noise_margin))


def _maximise(
    function: Callable[[Array, Array], Array], eps: float | None, delta: float | None
) -> float:
    """The largest value over the constants that are None, by ever finer grids."""
    ranges = [
        (1e-6, 1 - 1e-6) if value is None else (check_real(value, name, 0, 1, "()"),) * 2
        for name, value in (("eps", eps), ("delta", delta))
    ]
    best = -math.inf
    for n_points in (65, *[9] * 10) if None in (eps, delta) else (1,):
        grids = [np.unique(np.linspace(low, high, n_points)) for low, high in ranges]
        values = function(grids[0][:, None], grids[1][None, :])
        best, peak = max(best, values.max()), np.unravel_index(values.argmax(), values.shape)
        ranges = [
            (grid[max(int(i) - 1, 0)], grid[min(int(i) + 1, len(grid) - 1)])
            for grid, i in zip(grids, peak, strict=True)
        ]
    return float(best)


def _first(suffices: Callable[[int], bool]) -> int:
    """The least n >= 1 that suffices, given that all larger ones do."""
    low, high = 0, 1
    while not suffices(high):
        if high >= _MAX_MEASUREMENTS:
            raise ValueError("no feasible number of measurements reaches that probability")
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high
