"""The routes of a batch whose targets each have a mask, on one copy of the rows of A."""

from collections.abc import Callable

import numpy as np

from ..._kernels import engine_for
from . import machine
from .compiled import Call, CompiledRoute, Sources


class Masked(CompiledRoute):
    copies = False  # the copy of the rows serves

    def can_run(self) -> bool:
        return self.work.is_compiled and self.work.is_masked and self.work.is_dense

    def sources(self, call: Call) -> Callable[[], Sources]:
        dictionary, exclude = call.dictionary, call.exclude
        engine, (n_rows, n_columns) = engine_for(dictionary.dtype), dictionary.shape
        entries = engine.padded_rows(n_rows, n_columns)
        unit = dictionary.unit_columns(out=entries[:, :n_columns])
        if unit.dtype.kind == "c":
            np.conjugate(unit, unit)
        rounded = engine.round_rows(entries) if self.is_float32 else None

        def new_sources() -> Sources:
            view = engine.MaskedDictionary(entries, dictionary.norms, exclude)
            return Sources(
                view, None, None if rounded is None else engine.Float32Mask(view, rounded)
            )

        return new_sources

    def wanted_block_size(self) -> int:
        return 1

    def shared_bytes(self) -> int:
        work = self.work
        return work.n_rows * (work.n_columns + 96) * (work.dtype.itemsize + 4 * self.is_float32)

    def thread_bytes(self) -> int:
        return super().thread_bytes() + self.work.vector_bytes

    def setup_seconds(self) -> float:
        return super().setup_seconds() + 2 * machine.writing(self.shared_bytes())

    def target_seconds(self) -> float:
        """As if half of the rows were observed."""
        one_pass = self.work.product_seconds(1, self.itemsize) / 2
        return (self.work.n_steps + 1) * one_pass + self.pursuit_seconds()


class Float32Masked(Masked):
    is_float32 = has_gram_columns = True

    def can_run(self) -> bool:
        return super().can_run() and self.work.n_parts == 1 and self.work.can_rank_in_float32()
