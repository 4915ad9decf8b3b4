"""Means with 95% confidence bands, from tidy records."""

import math
from collections import Counter, defaultdict
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from .._runtime.validation import Array
from ._runner import Record

_Z = 1.96


class Curve(NamedTuple):
    x: Array
    mean: Array
    low: Array
    high: Array


def group(records: list[Record], key: str) -> dict[Any, list[Record]]:
    """The records by their value of `key`, in order of appearance."""
    groups = defaultdict(list)
    for record in records:
        groups[record[key]].append(record)
    return groups


def curve(records: list[Record], x: str, score: str) -> Curve:
    estimate = _wilson if score == "exact" else _geometric if score == "seconds" else _normal
    rows = [
        (value, *estimate(np.array([record[score] for record in members])))
        for value, members in sorted(group(records, x).items())
    ]
    return Curve(*np.array(rows).T)


def _wilson(outcomes: Array) -> tuple[float, float, float]:
    """Wilson's interval, which does not collapse at rates of 0 and 1."""
    rate, extra = outcomes.mean(), _Z**2 / len(outcomes)
    centre, radius = rate + extra / 2, math.sqrt(extra * (rate * (1 - rate) + extra / 4))
    return rate, (centre - radius) / (1 + extra), (centre + radius) / (1 + extra)


def _normal(values: Array) -> tuple[float, float, float]:
    values = values[np.isfinite(values)]
    if not len(values):
        return math.nan, math.nan, math.nan
    radius = _Z * values.std() / math.sqrt(max(len(values) - 1, 1))
    return values.mean(), values.mean() - radius, values.mean() + radius


def _geometric(values: Array) -> tuple[float, ...]:
    return tuple(np.exp(_normal(np.log(values))))


def scaled_sparsity(n_columns: int, size: Any) -> Any:
    """The abscissa of Figure 1: k log(m / (k β^(1/3))), with β² = 0.05."""
    return size * np.log(n_columns / (size * 0.05 ** (1 / 6)))


def needed_measurements(records: list[Record]) -> Curve:
    """Where each sparsity's recovery rate reaches 95%, or NaN if it does not."""
    rows = []
    for size, members in sorted(group(records, "n_nonzero_coefs").items()):
        rates = curve(members, "n_rows", "exact")
        # The band is where the rate passes 95% less, and plus, its sampling error.
        error = _Z * math.sqrt(0.95 * 0.05 * len(rates.x) / len(members))
        levels = 0.95, 0.95 - error, min(0.95 + error, 1)
        crossings = [_crossing(rates.x, rates.mean, level) for level in levels]
        rows.append((scaled_sparsity(members[0]["n_columns"], size), *crossings))
    return Curve(*np.array(rows).T)


def _crossing(x: Array, rates: Array, level: float) -> float:
    rising = isotonic_regression(rates).x
    i = int(np.searchsorted(rising, level))
    if i in (0, len(x)):
        return math.nan
    return float(np.interp(level, rising[i - 1 : i + 1], x[i - 1 : i + 1]))


def halfway(rates: Curve) -> tuple[float, ...]:
    """Where a falling rate passes a half, and where the two edges of its band do."""
    return tuple(_crossing(rates.x, 1 - line, 0.5) for line in rates[1:])


def count_trials(records: list[Record]) -> str:
    """How many trials each point has, in words."""
    columns = list(records[0])
    point = itemgetter(*columns[: columns.index("trial")])  # the solver and the setting
    counts = Counter(map(point, records)).values()
    least, most = min(counts), max(counts)
    return f"{least} to {most} trials" if least < most else f"{most} trial{'s' * (most > 1)}"


def slope(needed: Curve) -> float:
    """Of the least-squares line through the origin."""
    known = np.isfinite(needed.mean)
    x, y = needed.x[known], needed.mean[known]
    return float(x @ y / (x @ x)) if known.any() else math.nan
