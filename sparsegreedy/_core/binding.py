"""The engine's view of a dictionary, and its Gram matrices."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._dictionary import Dictionary
from .._kernels import engine_for
from .._runtime.threads import for_each, single_threaded_blas

if TYPE_CHECKING:
    from .._kernels import _interface as kernels


def bind(
    dictionary: Dictionary, exclude: Sequence[int], crew: "kernels.Crew | None" = None
) -> "kernels.Dictionary":
    engine, matrix, norms = engine_for(dictionary.dtype), dictionary.matrix, dictionary.norms
    if isinstance(matrix, np.ndarray):
        unit, offsets = dictionary.unit, dictionary.offsets
        return engine.DenseDictionary(matrix, norms, exclude, unit, offsets, crew)
    if dictionary.least_norms is None:
        return engine.ImplicitDictionary(matrix, norms, exclude, dictionary.unit)
    return engine.ImplicitDictionary(matrix, dictionary.least_norms, exclude, estimated=True)


def full_gram(
    dictionary: Dictionary, bound: "kernels.Dictionary", n_threads: int
) -> "kernels.GramSource":
    if dictionary.cache is not None:  # it keeps one exact Gram matrix, for all routes
        return lazy_gram(dictionary, bound)
    gram = engine_for(dictionary.dtype).FullGram(bound)
    with single_threaded_blas():
        _by_blocks(gram.fill, dictionary.shape[1], 256, n_threads)
    return gram


def lazy_gram(dictionary: Dictionary, bound: "kernels.Dictionary") -> "kernels.GramSource":
    """One that is computed as it is read."""
    source = bound if dictionary.cache is None else bind(dictionary, ())  # without a crew
    return dictionary.kept("gram", lambda: engine_for(dictionary.dtype).LazyGram(source))


def narrow_gram(
    dictionary: Dictionary, bound: "kernels.Dictionary", n_threads: int
) -> "kernels.NarrowGram":
    """A and its Gram matrix in float32."""

    def make() -> "kernels.NarrowGram":
        gram, (n_rows, n_columns) = engine_for(dictionary.dtype).NarrowGram(bound), dictionary.shape
        # A thread is worth starting for a millisecond's work.
        _by_blocks(gram.pack, n_columns, 1024, min(n_threads, n_rows * n_columns // 10**6))
        _by_blocks(gram.fill, n_columns, 48, min(n_threads, n_rows * n_columns**2 // 10**8))
        return gram

    return dictionary.kept("narrow gram", make)


def _by_blocks(
    fill: Callable[[int, int], None], n_columns: int, width: int, n_threads: int
) -> None:
    firsts = range(0, n_columns, width)[::-1]  # the longest first
    n_threads = min(n_threads, len(firsts) // 2)
    for_each(lambda first: fill(first, min(first + width, n_columns)), firsts, n_threads, False)
