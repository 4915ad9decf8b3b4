"""The routes of a batch whose targets each have a mask, on one copy of the rows of A."""

from typing import Any

import numpy as np

from ..._dictionary import Dictionary
from ..._kernels import Sources
from ..._runtime.threads import cancellation
from ..._runtime.validation import Array
from . import machine
from .solver_route import SolverRoute


class Masked(SolverRoute):
    copies = False  # the copy of the rows serves

    def can_run(self) -> bool:
        return self.work.is_exact_plan and self.work.is_masked and self.work.is_dense

    def sources(self, dictionary: Dictionary, exclude: tuple[int, ...], team: Any) -> Sources:
        def copy_rows() -> Array:
            entries = self.engine.zero_padded_rows(*dictionary.shape)
            unit = dictionary.unit_columns(out=entries[:, : self.work.n_columns])
            if unit.dtype.kind == "c":
                np.conjugate(unit, unit)
            return entries

        entries = dictionary.kept("rows", copy_rows)
        view = self.engine.MaskedDictionary(
            entries, dictionary.norms, exclude, dictionary.root_ridge
        )
        if not self.is_float32:
            return Sources(view, cancellation())
        rounded = dictionary.kept("float32 rows", lambda: self.engine.round_rows(entries))
        return Sources(view, cancellation(), float32=self.engine.Float32Mask(view, rounded))

    def wanted_block_size(self) -> int:
        return 1

    def shared_bytes(self) -> int:
        work = self.work
        return work.n_rows * (work.n_columns + 96) * (work.dtype.itemsize + 4 * self.is_float32)

    def thread_bytes(self) -> int:
        return super().thread_bytes() + self.work.vector_bytes

    def setup_seconds(self) -> float:
        return 2 * machine.writing(self.shared_bytes())

    def target_seconds(self) -> float:
        """As if half of the rows were observed."""
        one_pass = self.work.product_seconds(1, self.itemsize) / 2
        return (self.work.n_steps + 1) * one_pass + self.pursuit_seconds()


class Float32Masked(Masked):
    is_float32 = has_gram_columns = True

    def can_run(self) -> bool:
        return super().can_run() and self.work.n_parts == 1 and self.work.can_rank_in_float32()
