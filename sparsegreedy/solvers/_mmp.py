"""Multipath matching pursuit (Kwon, Wang and Shim, 2014): a tree search by OMP's rule.

Each path is an engine `Pursuit`, and a child continues its parent's factorisation.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from .._core import EngineSolver, Plan, Request, Solution, make_plan, register_solver
from .._core.engine import finish
from .._dictionary import Dictionary
from .._runtime.threads import check_cancelled
from .._runtime.validation import check_count

if TYPE_CHECKING:
    from .._kernels._interface import Pursuit


@dataclass(eq=False, repr=False)
class _MMP(EngineSolver):
    n_children: int = 6
    max_paths: int = 50

    def _check_options(self) -> None:
        check_count(self.n_children, "n_children")
        check_count(self.max_paths, "max_paths")

    def _plan(self, dictionary: Dictionary, request: Request) -> Plan:
        return make_plan(dictionary, request, ols_rule=False)._replace(search=self._explore)

    @abstractmethod
    def _explore(
        self, root: "Pursuit", new_path: Callable[[], "Pursuit"], noise: float
    ) -> Solution: ...


def _better(best: Solution | None, other: Solution, noise: float) -> Solution:
    return other if best is None or other.residual_norm < best.residual_norm - noise else best


class _Child(NamedTuple):
    residual_norm: float
    parent: "Pursuit"
    column: int
    support: frozenset[int]


@register_solver("mmp-bf")
class MMPBreadthFirst(_MMP):
    """Breadth-first multipath matching pursuit: a slow baseline that keeps many supports.

    At each depth every path grows its best children by OMP's rule, equal supports merge,
    and the paths of least residual stay.

    Parameters
    ----------
    n_children : int, default 6
        Children of each path.
    max_paths : int, default 50
        Paths kept at each depth. Memory grows in proportion.
    """

    def _explore(
        self, root: "Pursuit", new_path: Callable[[], "Pursuit"], noise: float
    ) -> Solution:
        paths: dict[Pursuit, frozenset[int]] = {root: frozenset()}
        spare: list[Pursuit] = []
        while all(path.is_growing for path in paths):
            check_cancelled()
            children = self._best_children(paths, noise)
            if not children:
                break
            # A parent's workspace goes to its first child; the others get a copy of it.
            heirs = {child.parent: child for child in reversed(children)}
            spare += [path for path in paths if path not in heirs]
            paths = {}
            for child in children:
                path = child.parent
                if heirs[path] is not child:
                    path = spare.pop() if spare else new_path()
                    path.copy_from(child.parent)
                paths[path] = child.support
            for path, child in zip(paths, children, strict=True):
                path.extend(child.column)
        best = None
        for path in [path for path in paths if path.is_within_tolerance] or paths:
            best = _better(best, finish(path), noise)
        assert best is not None
        return best

    def _best_children(self, paths: "dict[Pursuit, frozenset[int]]", noise: float) -> list[_Child]:
        grown = [
            (residual_norm, path, column)
            for path in paths
            for column, residual_norm in path.candidates(self.n_children)
        ]
        least = min((child[0] for child in grown), default=0.0)
        children: dict[frozenset[int], _Child] = {}
        for residual_norm, path, column in sorted(grown, key=lambda c: max(c[0], least + noise)):
            support = paths[path] | {column}
            children.setdefault(support, _Child(residual_norm, path, column, support))
            if len(children) == self.max_paths:
                break
        return list(children.values())


@register_solver("mmp")
@register_solver("mmp-df")
class MMPDepthFirst(_MMP):
    """Depth-first multipath matching pursuit: a baseline that retries OMP from other starts.

    Path ``l``, counted from 0, takes at depth ``d`` the child given by digit ``d`` of ``l``
    in base `n_children`, the first depth changing fastest. The search ends at the first
    path that meets the tolerance, and otherwise returns the best.

    Parameters
    ----------
    n_children : int, default 6
        Children of each node.
    max_paths : int, default 50
        Paths to try.
    """

    def _explore(
        self, root: "Pursuit", new_path: Callable[[], "Pursuit"], noise: float
    ) -> Solution:
        tree, leaf = _Tree(root, new_path, self.n_children), new_path()
        leaf.copy_from(root)
        best = finish(leaf)
        for number in range(1, self.max_paths if self.n_children > 1 else 0):
            if leaf.is_within_tolerance:
                break
            # Past its last nonzero digit a path takes the first child, as OMP does.
            if tree.branch(_digits(number, self.n_children), leaf):
                best = _better(best, finish(leaf), noise)
        return best


class _Tree:
    """The inner nodes visited so far, each named by the children that lead to it."""

    def __init__(self, root: "Pursuit", new_path: Callable[[], "Pursuit"], n_children: int) -> None:
        self.nodes: dict[tuple[int, ...], Pursuit | None] = {(): root}
        self.new_path, self.n_children = new_path, n_children

    def branch(self, digits: tuple[int, ...], path: "Pursuit") -> "Pursuit | None":
        """Make `path` the one that took these children, or return None if there is none."""
        if digits[:-1] not in self.nodes:
            self.nodes[digits[:-1]] = self.branch(digits[:-1], self.new_path())
        parent = self.nodes[digits[:-1]]
        if parent is None or not parent.is_growing:
            return None
        children = parent.candidates(self.n_children)
        if digits[-1] >= len(children):
            return None
        path.copy_from(parent)
        path.extend(children[digits[-1]][0])
        return path


def _digits(number: int, base: int) -> tuple[int, ...]:
    return (number % base, *_digits(number // base, base)) if number else ()
