"""Where the classes in older pickles now live.

A pickle names the module that defined its class. Those of version 0.1 that are gone have
stand-ins here, which import nothing until they are asked.

Fitted estimators up to version 0.2 also name `cluster._embedding.Embedding` and
`decomposition._atoms.Trainer`. If either moves, it needs a stand-in too.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

# The old module: the new one, and the names that it took over.
_MOVED = {
    "_solution": ("_problem.solution", ("BatchSolution", "Outcomes", "Solution", "Status")),
    "_solver": ("_core.solver", ("Solver",)),
    "_registry": ("_core.registry", ("get_solver", "list_solvers", "register_solver")),
    "_regression": ("linear_model", ()),
    "_regression.design": ("linear_model", ("RegressionPath",)),
}


def _find(home: str, names: tuple[str, ...], name: str) -> Any:
    if name not in names:
        raise AttributeError(name)
    return getattr(import_module(f"{__package__}.{home}"), name)


def install_stand_ins() -> None:
    for old, (home, names) in _MOVED.items():
        module = ModuleType(f"{__package__}.{old}")
        vars(module)["__getattr__"] = partial(_find, home, names)
        sys.modules[module.__name__] = module
