# What structure.pxi adds to each engine.

from collections.abc import Sequence
from threading import Event
from typing import Any, Protocol

from numpy.typing import NDArray

from . import Plan
from ._interface import Dictionary, GramSource

class Grouping(Protocol):
    @property
    def starts(self) -> NDArray[Any]: ...
    @property
    def members(self) -> NDArray[Any]: ...
    @property
    def bound(self) -> int: ...
    @property
    def overshoots(self) -> bool: ...

class MaskedDictionary(Dictionary):
    def __init__(
        self, entries: NDArray[Any], norms: NDArray[Any], exclude: Sequence[int]
    ) -> None: ...

class Coder: ...

class PlainCoder(Coder):
    def __init__(self, dictionary: Dictionary, plan: Plan, cancelled: Event | None) -> None: ...

class ScreenedMaskCoder(PlainCoder):
    def __init__(
        self, view: Dictionary, plan: Plan, cancelled: Event | None, entries: NDArray[Any]
    ) -> None: ...

class PositiveCoder(Coder):
    def __init__(
        self, dictionary: Dictionary, plan: Plan, gram: GramSource | None, cancelled: Event | None
    ) -> None: ...

class SimplexCoder(PositiveCoder):
    def __init__(
        self,
        dictionary: Dictionary,
        plan: Plan,
        gram: GramSource | None,
        cancelled: Event | None,
        total: float,
        exclude: Sequence[int],
    ) -> None: ...

class JointPursuit(Coder):
    def __init__(
        self,
        dictionary: Dictionary,
        plan: Plan,
        grouping: Grouping,
        cancelled: Event | None,
        n_targets: int = 1,
        whitens: bool = False,
    ) -> None: ...
    def solve(
        self, targets: NDArray[Any], plan: Plan
    ) -> tuple[tuple[NDArray[Any], ...], NDArray[Any]]: ...

class StructuredBatch:
    def __init__(self, coder: Coder, block_size: int) -> None: ...
    def solve(
        self, targets: NDArray[Any], observed: NDArray[Any] | None, limits: NDArray[Any]
    ) -> tuple[NDArray[Any], ...] | None: ...

class StructureEngine(Protocol):
    MaskedDictionary: type[MaskedDictionary]
    PlainCoder: type[PlainCoder]
    ScreenedMaskCoder: type[ScreenedMaskCoder]
    PositiveCoder: type[PositiveCoder]
    SimplexCoder: type[SimplexCoder]
    JointPursuit: type[JointPursuit]
    StructuredBatch: type[StructuredBatch]
    def pack_rows(self, unit_columns: NDArray[Any]) -> NDArray[Any]: ...
    def round_rows(self, entries: NDArray[Any], n_columns: int) -> NDArray[Any]: ...
