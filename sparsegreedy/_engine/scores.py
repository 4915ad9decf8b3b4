"""The OLS score of every group of columns, for a search that takes its own steps."""

import sys
from collections.abc import Sequence

import numpy as np

from .._dictionary import Dictionary
from .._kernels import Sources, engine_for
from .._problem import Request
from .._runtime.threads import cancellation
from .._runtime.validation import Array
from .drivers import bind
from .plan import Grouping, make_plan


def score_groups(
    dictionary: Dictionary, y: Array, groups: Array, chosen: Sequence[int], room: int
) -> Array:
    """The share of the residual sum of squares that each group would remove, after `chosen`.

    `groups` has each column's group, numbered as they first appear. A group scores 0 if it
    adds no independent column, or more than `room` of them.
    """
    sizes = np.bincount(groups)
    starts, members = np.r_[0, np.cumsum(sizes)], np.argsort(groups, kind="stable")
    grouping = Grouping(starts.astype(np.intp), members, (), sys.maxsize, False)
    capacity = min(int(sizes[list(chosen)].sum()) + 1, len(y))
    plan = make_plan(dictionary, Request(None, 0.0), ols_rule=True)
    plan = plan._replace(forced=tuple(chosen), capacity=capacity)
    sources = Sources(bind(dictionary, ()), cancellation())
    pursuit = engine_for(dictionary.dtype).GroupPursuit(plan, sources, grouping)
    return pursuit.score_next(y[:, None], min(room, len(y)))
