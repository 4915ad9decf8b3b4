# What each of _float32, _float64, _complex64 and _complex128 provides.

from collections.abc import Sequence
from threading import Event
from typing import Any, Protocol, TypeAlias

from numpy.typing import NDArray

from .plan import Plan

_Array: TypeAlias = NDArray[Any]
_Indices: TypeAlias = Sequence[int]
_Gram: TypeAlias = GramSource | None
_Stop: TypeAlias = Event | None  # set when a thread is to stop
# coef, support, the residual norm, the rounds run and the status
_Result: TypeAlias = tuple[_Array, _Array, float, int, int]

class ThreadTeam:
    def __init__(self, n_threads: int) -> None: ...
    def __enter__(self) -> ThreadTeam: ...
    def __exit__(self, *error: object) -> None: ...

class Dictionary: ...

class DenseDictionary(Dictionary):
    def __init__(
        self,
        matrix: _Array,
        norms: _Array,
        exclude: _Indices,
        unit: bool,
        offsets: _Array | None = None,
        team: ThreadTeam | None = None,
    ) -> None: ...
    def keep_panel(self, count: int) -> None: ...

class ImplicitDictionary(Dictionary):
    def __init__(
        self,
        source: object,
        norms: _Array,
        exclude: _Indices,
        unit: bool = False,
        estimated: bool = False,
        n_kept: int = 0,
    ) -> None: ...

class MaskedDictionary(Dictionary):
    def __init__(self, entries: _Array, norms: _Array, exclude: _Indices) -> None: ...

class GramSource: ...

class Gram(GramSource):
    def __init__(self, dictionary: Dictionary, is_eager: bool = False) -> None: ...
    def fill(self, first: int, last: int) -> None: ...

class LookAhead(GramSource):
    def __init__(
        self,
        dictionary: Dictionary,
        width: int,
        n_blocks: int,
        max_size: int,
        is_float32: bool = False,
        keeps_rounded: bool = False,
    ) -> None: ...

class Float32Gram(GramSource):
    def __init__(self, dictionary: Dictionary) -> None: ...
    def pack(self, first: int, last: int) -> None: ...
    def fill(self, first: int, last: int) -> None: ...

class Float32Mask(GramSource):
    def __init__(self, view: Dictionary, entries: _Array) -> None: ...

class Path:
    def __init__(
        self, dictionary: Dictionary, plan: Plan, gram: _Gram = None, cancelled: _Stop = None
    ) -> None: ...
    def begin(self, y: _Array, products: _Array | None = None) -> None: ...
    def solve(self) -> _Result: ...
    @property
    def residual_norm(self) -> float: ...
    @property
    def is_growing(self) -> bool: ...
    @property
    def is_within_tolerance(self) -> bool: ...
    def candidates(self, n_wanted: int) -> list[tuple[int, float]]: ...
    def extend(self, j: int) -> None: ...
    def copy_from(self, other: Path) -> None: ...

class Float32Path(Path):
    def __init__(
        self, dictionary: Dictionary, plan: Plan, gram: _Gram, cancelled: _Stop, source: GramSource
    ) -> None: ...
    def attempt(self, y: _Array, products: _Array | None = None) -> _Result | None: ...

class Coder:
    def __init__(
        self, dictionary: Dictionary, plan: Plan, gram: _Gram, cancelled: _Stop
    ) -> None: ...

class PlainCoder(Coder): ...
class PositiveCoder(Coder): ...

class InStepCoder(Coder):
    def __init__(
        self, dictionary: Dictionary, plan: Plan, cancelled: _Stop, width: int, max_capacity: int
    ) -> None: ...

class Float32Coder(Coder):
    n_decided: int
    def __init__(
        self,
        dictionary: Dictionary,
        plan: Plan,
        gram: _Gram,
        cancelled: _Stop,
        source: GramSource,
        block_size: int,
    ) -> None: ...

class SimplexCoder(Coder):
    def __init__(
        self,
        dictionary: Dictionary,
        plan: Plan,
        gram: _Gram,
        cancelled: _Stop,
        total: float,
        exclude: _Indices,
    ) -> None: ...

class GroupPursuit(Coder):
    def __init__(
        self,
        dictionary: Dictionary,
        plan: Plan,
        grouping: Any,
        cancelled: _Stop,
        n_targets: int = 1,
        whitens: bool = False,
    ) -> None: ...
    def solve_shared(self, targets: _Array) -> tuple[tuple[_Array, ...], _Array]: ...

class Batch:
    def __init__(self, coder: Coder, block_size: int) -> None: ...
    def solve(
        self,
        targets: _Array,
        own: _Array,
        observed: _Array | None = None,
        limits: _Array | None = None,
    ) -> tuple[_Array, ...] | None: ...

class Engine(Protocol):
    PANEL_BYTES: int
    HAS_VECTORS: bool
    FLOAT32_MAX_SELECT: int
    ThreadTeam: type[ThreadTeam]
    DenseDictionary: type[DenseDictionary]
    ImplicitDictionary: type[ImplicitDictionary]
    MaskedDictionary: type[MaskedDictionary]
    GramSource: type[GramSource]
    Gram: type[Gram]
    LookAhead: type[LookAhead]
    Float32Gram: type[Float32Gram]
    Float32Mask: type[Float32Mask]
    Path: type[Path]
    Float32Path: type[Float32Path]
    PlainCoder: type[PlainCoder]
    InStepCoder: type[InStepCoder]
    Float32Coder: type[Float32Coder]
    PositiveCoder: type[PositiveCoder]  # for real dtypes only
    SimplexCoder: type[SimplexCoder]  # likewise
    GroupPursuit: type[GroupPursuit]
    Batch: type[Batch]
    def column_norms(
        self, matrix: _Array, team: object, y: _Array | None
    ) -> tuple[_Array, bool, Any]: ...
    def has_few_enough_rows(self, n_rows: int, looks_ahead: bool, is_masked: bool) -> bool: ...
    def padded_rows(self, n_rows: int, n_columns: int) -> _Array: ...
    def round_rows(self, entries: _Array) -> _Array: ...
    def count_simd_levels(self) -> int: ...
    def use_simd_level(self, level: int) -> None: ...
