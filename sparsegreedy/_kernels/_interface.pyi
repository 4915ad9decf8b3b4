# What each of _float32, _float64, _complex64 and _complex128 provides.

from collections.abc import Sequence
from threading import Event
from typing import Any, Protocol

from numpy.typing import NDArray

from . import Plan
from ._structure import StructureEngine

class Crew:
    def __init__(self, n_threads: int) -> None: ...
    def __enter__(self) -> Crew: ...
    def __exit__(self, *error: object) -> None: ...

class Dictionary: ...

class DenseDictionary(Dictionary):
    def __init__(
        self,
        matrix: NDArray[Any],
        norms: NDArray[Any],
        exclude: Sequence[int],
        unit: bool,
        offsets: NDArray[Any] | None = None,
        crew: Crew | None = None,
    ) -> None: ...
    def keep_panel(self, count: int) -> None: ...
    def keep_rows(self) -> None: ...

class ImplicitDictionary(Dictionary):
    def __init__(
        self,
        source: object,
        norms: NDArray[Any],
        exclude: Sequence[int],
        unit: bool = False,
        estimated: bool = False,
    ) -> None: ...

class GramSource: ...

class FullGram(GramSource):
    def __init__(self, dictionary: Dictionary) -> None: ...
    def fill(self, first: int, last: int) -> None: ...

class LazyGram(GramSource):
    def __init__(self, dictionary: Dictionary) -> None: ...

class LookAhead(GramSource):
    def __init__(
        self, dictionary: Dictionary, width: int, n_blocks: int, max_size: int
    ) -> None: ...

class Pursuit:
    def __init__(
        self,
        dictionary: Dictionary,
        plan: Plan,
        gram: GramSource | None = None,
        cancelled: Event | None = None,
    ) -> None: ...
    def begin(self, y: NDArray[Any], products: NDArray[Any] | None = None) -> None: ...
    def solve(self) -> tuple[NDArray[Any], NDArray[Any], float, int, int]: ...
    @property
    def residual_norm(self) -> float: ...
    @property
    def is_growing(self) -> bool: ...
    @property
    def is_within_tolerance(self) -> bool: ...
    def candidates(self, n_wanted: int) -> list[tuple[int, float]]: ...
    def extend(self, j: int) -> None: ...
    def copy_from(self, other: Pursuit) -> None: ...

class NarrowSource: ...

class NarrowGram(NarrowSource):
    def __init__(self, dictionary: Dictionary) -> None: ...
    def pack(self, first: int, last: int) -> None: ...
    def fill(self, first: int, last: int) -> None: ...

class NarrowLookAhead(NarrowSource):
    def __init__(
        self, dictionary: Dictionary, width: int, n_blocks: int, max_size: int, keeps: bool = False
    ) -> None: ...

class Screen:
    def __init__(self, pursuit: Pursuit, source: NarrowSource, block_size: int = 1) -> None: ...
    def solve(
        self, y: NDArray[Any], products: NDArray[Any] | None = None
    ) -> tuple[NDArray[Any], NDArray[Any], float, int, int] | None: ...

class Batch:
    n_screened: int
    def __init__(
        self,
        dictionary: Dictionary,
        plan: Plan,
        gram: GramSource | None,
        block_size: int,
        in_step: bool,
        cancelled: Event | None,
        narrow: NarrowGram | None = None,
    ) -> None: ...
    def solve(
        self, targets: NDArray[Any], own: NDArray[Any]
    ) -> tuple[NDArray[Any], ...] | None: ...

class Engine(StructureEngine, Protocol):
    PANEL_BYTES: int
    HAS_VECTORS: bool
    SCREEN_MAX_SELECT: int
    Crew: type[Crew]
    DenseDictionary: type[DenseDictionary]
    ImplicitDictionary: type[ImplicitDictionary]
    GramSource: type[GramSource]
    FullGram: type[FullGram]
    LookAhead: type[LookAhead]
    LazyGram: type[LazyGram]
    NarrowGram: type[NarrowGram]
    NarrowLookAhead: type[NarrowLookAhead]
    Screen: type[Screen]
    Pursuit: type[Pursuit]
    Batch: type[Batch]
    def column_norms(
        self, matrix: NDArray[Any], crew: object, y: NDArray[Any] | None
    ) -> tuple[NDArray[Any], bool, Any]: ...
    def count_simd_levels(self) -> int: ...
    def use_simd_level(self, level: int) -> None: ...
