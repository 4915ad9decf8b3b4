from itertools import product
from math import ceil, exp, log

import numpy as np
import pytest

from sparsegreedy import theory
from sparsegreedy.theory import recovery_probability, required_measurements, sample_bound


def c0(x):
    return x**2 / 4 - x**3 / 6


def as_stated(n, m, k, L, eps, delta, t):
    p1 = 1 - 2 * exp(-(n - k + 1) * c0(eps))
    p2 = 1 - 2 * (12 / delta) ** k * exp(-n * c0(delta / 2))
    ratio = (1 - eps) / (1 + eps)
    if t is None:
        terms = [exp(-n / (k - i) * ratio * (1 - delta) ** 2) for i in range(k)]
    else:
        spreads = [k * (1 / ((k - i) * t**2) + (1 + delta) ** 2) for i in range(k)]
        terms = [exp(-n * ratio * (1 - delta) ** 4 / spread) for spread in spreads]
    return max(p1, 0) ** 2 * max(p2, 0) * max(1 - sum(terms), 0) ** (m - k - L + 1)


@pytest.mark.parametrize(("n", "t"), [(780, None), (1700, 20), (2200, 0.5)])
@pytest.mark.parametrize("n_select", [1, 5])
def test_the_bounds_are_the_theorems_and_their_maxima(n, t, n_select):
    options = {"n_select": n_select, "noise_margin": t}
    values = []
    for eps, delta in product(np.arange(0.1, 1, 0.1), np.arange(0.01, 1, 0.02)):
        values.append(as_stated(n, 1024, 5, n_select, eps, delta, t))
        found = recovery_probability(n, 1024, 5, eps=eps, delta=delta, **options)
        assert found == pytest.approx(values[-1], abs=1e-10)
    assert 0.05 < max(values) <= recovery_probability(n, 1024, 5, **options) < max(values) + 0.1


@pytest.mark.parametrize(("k", "theorem", "limit"), [(5, 825, 50), (10, 1470, 103)])
def test_required_measurements(k, theorem, limit):
    n = required_measurements(1024, k)
    assert n == pytest.approx(theorem, rel=0.01)
    assert recovery_probability(n - 1, 1024, k) < 0.95 <= recovery_probability(n, 1024, k)
    assert theory._limit_probability(limit - 1, 1024, k) < 0.95
    assert theory._limit_probability(limit, 1024, k) >= 0.95
    assert required_measurements(1024, k, noise_margin=20) > n


def test_extreme_sizes_neither_overflow_nor_vanish():
    assert recovery_probability(58, 1024, 5) == recovery_probability(3, 10**9, 2000) == 0
    assert recovery_probability(10**6, 10**12, 2000) == pytest.approx(1)


@pytest.mark.parametrize("t", [None, 2])
def test_the_corollaries(t):
    eps, delta, beta = 0.3, 0.7, 0.05**0.5
    c1 = (1 - eps) / (1 + eps) * (1 - delta) ** 2
    c1 *= 1 if t is None else (1 - delta) ** 2 / (1 + t**2 * (1 + delta) ** 2)
    first = 6 / c1 * 10 * log(1024 / (12 * beta ** (1 / 3)))
    second = (log(12 / delta) * 10 + log(8 / beta**2)) / min(c0(delta / 2), c0(eps))
    fixed = sample_bound(1024, 10, n_select=3, eps=eps, delta=delta, noise_margin=t)
    assert fixed == ceil(max(first, second))
    best = sample_bound(1024, 10, n_select=3, noise_margin=t)
    assert required_measurements(1024, 10, n_select=3, noise_margin=t) <= best <= fixed


@pytest.mark.parametrize("bad", [{"eps": 0}, {"delta": 1}, {"noise_margin": 0}, {"n_select": 99}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        recovery_probability(50, 100, 5, **bad)
