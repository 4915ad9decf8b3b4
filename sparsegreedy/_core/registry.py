"""Solvers by name: the built-in ones, those registered in code, and entry points."""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from .features import BUILT_IN_SOLVERS
from .solver import Solver

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

S = TypeVar("S", bound=type[Solver])

_PACKAGE = __name__.partition(".")[0]
_registered: dict[str, type[Solver]] = {}


def _normalise(name: Any) -> str:
    if not isinstance(name, str):
        raise TypeError(f"a solver's name must be a string, not {name!r}")
    if not name.strip():
        raise ValueError("a solver's name must not be empty")
    return name.lower().replace("_", "-")


@cache
def _entry_points() -> dict[str, list["EntryPoint"]]:
    """The installed plugins by name, none of them loaded."""
    import warnings
    from importlib.metadata import entry_points

    found: dict[str, list[EntryPoint]] = {}
    for point in entry_points(group="sparsegreedy.solvers"):
        name = _normalise(point.name)
        if name in BUILT_IN_SOLVERS:
            warnings.warn(f"ignoring plugin {point.value}: {name!r} is built in", stacklevel=3)
        elif all(point.value != other.value for other in found.setdefault(name, [])):
            found[name].append(point)
    return found


def _load(name: str) -> type[Solver]:
    points = _entry_points().get(name)
    if not points:
        import multiprocessing

        message = f"unknown solver {name!r}; the known ones are {', '.join(list_solvers())}"
        if multiprocessing.current_process().name != "MainProcess":
            message += (
                ". A worker process does not know the names that a script has registered; "
                "pass the solver instance instead"
            )
        raise ValueError(message)
    if len(points) > 1:
        claimants = " and ".join(point.value for point in points)
        raise ValueError(f"solver {name!r} is claimed by {claimants}; uninstall all but one")
    try:
        cls = points[0].load()
    except Exception as error:
        raise ImportError(
            f"solver {name!r} failed to load from {points[0].value}: {error}"
        ) from error
    _check_class(name, cls)
    return _registered.setdefault(name, cls)


def _check_class(name: str, cls: Any) -> None:
    if not (isinstance(cls, type) and issubclass(cls, Solver)):
        raise TypeError(f"solver {name!r} must be a subclass of Solver, not {cls!r}")


def register_solver(name: str) -> Callable[[S], S]:
    """Return a class decorator that makes a `Solver` known under `name`.

    Parameters
    ----------
    name : str
        Letter case does not matter, and ``"_"`` is the same as ``"-"``.

    Raises
    ------
    ValueError
        If another class has the name, or an installed plugin does.
    """
    key = _normalise(name)

    def register(cls: S) -> S:
        _check_class(key, cls)
        owner = _registered.get(key)
        if owner not in (None, cls):
            raise ValueError(f"the solver name {key!r} is already taken by {owner}")
        package = cls.__module__.partition(".")[0]
        if owner is None and package != _PACKAGE:
            for point in _entry_points().get(key, []):
                # A plugin may use the decorator as well as its entry point.
                if point.module.partition(".")[0] != package:
                    raise ValueError(f"the solver name {key!r} is already taken by {point.value}")
        if package == _PACKAGE:
            BUILT_IN_SOLVERS[key] = cls
        _registered[key] = cls
        return cls

    return register


def get_solver(name: str, /, **options: Any) -> Solver:
    """Make a solver by its name.

    Parameters
    ----------
    name : str
        One of `list_solvers`, in any letter case and with ``"_"`` or ``"-"`` alike.
    **options
        The solver's options.

    Returns
    -------
    Solver

    Examples
    --------
    >>> import sparsegreedy
    >>> sparsegreedy.get_solver("AOLS", n_select=5)
    AOLS(n_select=5, prune='backward')
    """
    key = _normalise(name)
    cls = _registered.get(key) or _load(key)
    cls._check_option_names(options)
    return cls(**options)


def list_solvers() -> list[str]:
    """The names of all solvers, sorted. Installed plugins are listed but not loaded.

    Examples
    --------
    >>> import sparsegreedy
    >>> "aols" in sparsegreedy.list_solvers()
    True
    """
    return sorted({*_registered, *_entry_points()})


def as_solver(solver: Any) -> Solver:
    """Accept a name or a `Solver`."""
    if isinstance(solver, Solver):
        return solver
    if not isinstance(solver, str):
        raise TypeError(f"solver must be a name or a Solver instance, not {solver!r}")
    return get_solver(solver)
