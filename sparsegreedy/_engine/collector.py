"""Joins the solutions of a batch's tasks as they arrive, without holding them twice."""

from functools import cached_property
from typing import Any

import numpy as np

from .._problem import Outcomes
from .._runtime.config import block_length

_BY_ENTRY = "supports", "indices", "values"  # the other fields have one value for each target


class Collector:
    def __init__(self, n_targets: int, dtype: np.dtype[Any]) -> None:
        self.size, self.dtype = n_targets, dtype
        self.early: dict[int, Outcomes] = {}  # those that came before their turn
        self.n_tasks = self.n_targets = self.n_entries = 0

    @cached_property
    def whole(self) -> Outcomes:
        dtypes: Any = np.int32, np.int32, np.int32, self.dtype, np.float64, np.int32, np.int8
        lengths = (0 if name in _BY_ENTRY else self.size for name in Outcomes._fields)
        return Outcomes(*map(np.empty, lengths, dtypes))

    def add(self, position: int, part: Outcomes) -> None:
        if len(part.sizes) == self.size:
            self.whole = part
            return
        self.early[position] = part
        while self.n_tasks in self.early:
            self._append(self.early.pop(self.n_tasks))
            self.n_tasks += 1

    def _append(self, part: Outcomes) -> None:
        targets = slice(self.n_targets, self.n_targets + len(part.sizes))
        entries = slice(self.n_entries, self.n_entries + len(part.values))
        self.n_targets, self.n_entries = targets.stop, entries.stop
        n_left = self.size - self.n_targets
        if self.n_entries > len(self.whole.values) or not n_left:
            # Room for the rest, if their supports are as long as these, and if it can be spared.
            n_expected = self.n_entries * n_left // self.n_targets
            n_spare = n_expected and block_length(n_expected, 8 + part.values.itemsize)
            for name in _BY_ENTRY:
                getattr(self.whole, name).resize(self.n_entries + n_spare, refcheck=False)
        for name, whole, values in zip(Outcomes._fields, self.whole, part, strict=True):
            whole[entries if name in _BY_ENTRY else targets] = values
