"""Sparse solutions of ``y = A @ x`` by greedy selection."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from . import _compat, solvers
from ._core import (
    BatchSolution,
    Selection,
    Solution,
    Solver,
    get_solver,
    list_solvers,
    register_solver,
)
from ._dictionary import PreparedDictionary, prepare
from ._runtime.config import config_context, get_config, set_config
from ._runtime.names import publish as _publish

__version__ = "0.3.0"

__all__ = [
    "BatchSolution",
    "PreparedDictionary",
    "Selection",
    "Solution",
    "Solver",
    "config_context",
    "get_config",
    "get_solver",
    "list_solvers",
    "prepare",
    "register_solver",
    "set_config",
    "solvers",
]

# These are imported when first asked for, since most of them load scikit-learn.
_MODULES = (
    "cluster",
    "compat",
    "datasets",
    "decomposition",
    "experiments",
    "feature_selection",
    "image",
    "linear_model",
    "metrics",
    "testing",
    "theory",
)


def __getattr__(name: str) -> _ModuleType:
    if name in _MODULES:
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES})


_publish(globals())
_compat.install_stand_ins()
