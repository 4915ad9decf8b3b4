"""The parameter `random_state`."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_random_state


def as_generator(random_state: Any) -> np.random.Generator:
    """A generator, from one or from anything that scikit-learn takes as a seed."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    if not isinstance(random_state, Integral | np.random.RandomState | None):
        raise TypeError(
            f"random_state must be an integer, a generator or None, not {random_state!r}"
        )
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
