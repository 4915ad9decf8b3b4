"""Keeps a few very large samples from steering the atoms.

The error that learning lowers is a sum of squares, in which one sample that is 100 times as long
as the others counts as 10,000 of them. Such a sample keeps its direction and is shortened.
"""

import numpy as np

from .._estimators.lengths import row_lengths
from .._runtime.validation import Array

# A sample is an outlier if it is this many times as long as nine in ten of the others. Patches
# of photographs vary widely, and hardly ever that much.
_MAX_RATIO, _QUANTILE = 4.0, 0.9
# A small batch is judged together with the samples before it, up to this many.
_N_REMEMBERED = 512


def shorten_outliers(samples: Array, earlier: Array, atol: float) -> tuple[Array, Array]:
    """Shorten them in place. Returns what each sample was divided by, and the next `earlier`.

    `earlier` are the lengths of earlier samples. Those up to `atol` get no code, and do not count.
    """
    lengths = row_lengths(samples)
    coded, divisors = lengths[lengths > atol], np.ones(len(samples))
    known = np.r_[earlier, coded][-max(len(coded), _N_REMEMBERED) :]
    if len(coded):
        median, high = np.quantile(known, [0.5, _QUANTILE], method="lower")
        rows = np.flatnonzero(lengths / _MAX_RATIO > high)
        # The further past the limit, the shorter, down to the length of an ordinary sample.
        limit = _MAX_RATIO * high if len(rows) else 0.0
        divisors[rows] = lengths[rows] / np.maximum(limit * (limit / lengths[rows]), median)
        samples[rows] = samples[rows] / divisors[rows, None]
    return divisors, known[-_N_REMEMBERED:]
