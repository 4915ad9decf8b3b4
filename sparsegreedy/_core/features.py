"""What a solver may support, and the refusal when it does not."""

from collections.abc import Set
from typing import Any, ClassVar, Protocol

from .._dictionary import Dictionary
from .._engine import Plan
from .._problem import Request

# The words of `Solver.supports`, and how an error speaks of each.
INPUTS = {"complex": "complex data", "sparse": "a sparse matrix", "operator": "an operator"}
OPTIONS = ("positive", "sum_to", "observed", "column_groups", "shared_support", "ridge")


class Algorithm(Protocol):
    """What the modules below `Solver` need of one."""

    supports: ClassVar[Set[str]]
    supports_complex: ClassVar[bool]

    @property
    def _nests(self) -> bool: ...
    def _check_options(self) -> None: ...
    def _plan(self, dictionary: Dictionary, request: Request) -> Plan | None: ...
    def _rival(self, dictionary: Dictionary, request: Request) -> "Algorithm | None": ...
    def select(self, A: Any, y: Any, n_nonzero_coefs: int | None, tol: float) -> Any: ...


# By name. The registry adds each as it is defined.
BUILT_IN_SOLVERS: dict[str, type[Algorithm]] = {}


def has_feature(solver: Algorithm | type[Algorithm], feature: str) -> bool:
    if feature == "complex":
        return bool(solver.supports_complex)
    return feature in (solver if isinstance(solver, type) else type(solver)).supports


def require_feature(solver: Algorithm, feature: str) -> None:
    """Refuse by name what `solver` does not support, and say which solvers do."""
    if has_feature(solver, feature):
        return
    error = TypeError if feature in INPUTS else ValueError
    raise error(
        f"{type(solver).__name__} cannot take {INPUTS.get(feature, feature)}; "
        f"use {solvers_with(feature)}, which can"
    )


def solvers_with(feature: str) -> str:
    """The names of the built-in solvers that support it, as an error lists them."""
    able = sorted(name for name, cls in BUILT_IN_SOLVERS.items() if has_feature(cls, feature))
    return f"{', '.join(map(repr, able[:-1]))} or {able[-1]!r}"
