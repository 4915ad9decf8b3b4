"""What a solver may support, and the refusal when it does not."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .solver import Solver

# The words of `Solver.supports`, and how an error speaks of each.
INPUTS = {"complex": "complex data", "sparse": "a sparse matrix", "operator": "an operator"}
OPTIONS = ("positive", "sum_to", "observed", "column_groups", "shared_support")


def has_feature(solver: "Solver | type[Solver]", feature: str) -> bool:
    if feature == "complex":
        return bool(solver.supports_complex)
    return feature in (solver if isinstance(solver, type) else type(solver)).supports


def require_feature(solver: "Solver", feature: str) -> None:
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
    from .registry import built_in_solvers  # the registry imports this module

    able = [name for name, cls in built_in_solvers().items() if has_feature(cls, feature)]
    return f"{', '.join(map(repr, able[:-1]))} or {able[-1]!r}"
