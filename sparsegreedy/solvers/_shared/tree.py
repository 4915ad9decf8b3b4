"""The tree of supports that MMP, `astar` and `viterbi` search, and the orders to walk it in.

A path is the kernels' `Path`. Its children are the columns that its plan's rule ranks best,
and a child continues its parent's factorisation. Children with equal supports merge.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import lru_cache, partial, reduce
from hashlib import blake2b
from itertools import takewhile
from operator import itemgetter
from typing import NamedTuple

from ..._core import Plan, Solution, finish
from ..._kernels import Engine
from ..._runtime.threads import check_cancelled

Path = Engine.Path


class Support(NamedTuple):
    """A set of columns, in a space that does not grow with it."""

    size: int = 0
    fingerprint: int = 0  # the sum of a 128-bit hash of each column

    def including(self, column: int) -> "Support":
        return Support(self.size + 1, self.fingerprint + _hash(column))


@lru_cache(2**14)
def _hash(column: int) -> int:
    return int.from_bytes(blake2b(column.to_bytes(8), digest_size=16).digest())


class Child(NamedTuple):
    """A path that is not yet made: it needs no workspace of its own."""

    residual_norm: float
    parent: Path
    column: int
    support: Support


class Tree:
    """Makes paths, and reuses their workspaces. Residual norms within `noise` are tied."""

    def __init__(self, root: Path, new_path: Callable[[], Path], noise: float) -> None:
        self.root, self.new_path, self.noise = root, new_path, noise
        self.supports = {root: Support()}  # of the live paths
        self.spare: list[Path] = []

    def children(self, path: Path, count: int) -> list[Child]:
        check_cancelled()
        support = self.supports[path]
        return [Child(norm, path, j, support.including(j)) for j, norm in path.candidates(count)]

    def copy(self, path: Path) -> Path:
        twin = self.spare.pop() if self.spare else self.new_path()
        twin.copy_from(path)
        self.supports[twin] = self.supports[path]
        return twin

    def grow(self, child: Child, *, in_place: bool) -> Path:
        """Make the child's path: in its parent's workspace, if that is needed no more."""
        path = child.parent if in_place else self.copy(child.parent)
        path.extend(child.column)
        self.supports[path] = child.support
        return path

    def keep_only(self, paths: Collection[Path]) -> None:
        for path in [path for path in self.supports if path not in paths]:
            del self.supports[path]
            self.spare.append(path)

    def best(self, solutions: Iterable[Solution]) -> Solution:
        """The one of least residual, or the earliest of those tied."""
        return reduce(
            lambda best, new: new if new.residual_norm < best.residual_norm - self.noise else best,
            solutions,
        )


def with_search(plan: Plan, walk: Callable[..., Solution], *options: object) -> Plan:
    """The plan, run as ``walk(tree, *options)``."""
    return plan._replace(search=partial(_search, walk, options))


def _search(
    walk: Callable[..., Solution],
    options: tuple[object, ...],
    root: Path,
    new_path: Callable[[], Path],
    noise: float,
) -> Solution:
    return walk(Tree(root, new_path, noise), *options)


def breadth_first(
    tree: Tree, n_children: int, max_paths: int, one_per_column: bool = False
) -> Solution:
    """At each depth keep the children of least residual, or only one for each last column."""
    paths = [tree.root]
    while all(path.is_growing for path in paths):
        children = [child for path in paths for child in tree.children(path, n_children)]
        if not children:
            break
        # Equal supports share one norm, so that rounding does not choose among them.
        tied = min(child.residual_norm for child in children) + tree.noise
        norms = {child.support: max(child.residual_norm, tied) for child in children}
        kept: dict[Support, Child] = {}
        ends: set[int] = set()
        for child in sorted(children, key=lambda child: norms[child.support]):
            if child.support not in kept and not (one_per_column and child.column in ends):
                kept[child.support] = child
                ends.add(child.column)
                if len(kept) == max_paths:
                    break
        # A parent's workspace goes to its last child; the others get a copy of it first.
        heirs = {child.parent: child for child in kept.values()}
        tree.keep_only(heirs)
        paths = [tree.grow(c, in_place=heirs[c.parent] is c) for c in kept.values()]
    return tree.best(map(finish, [path for path in paths if path.is_within_tolerance] or paths))


def depth_first(tree: Tree, n_children: int, max_paths: int) -> Solution:
    """Path l takes at depth d the child given by digit d of l, in base `n_children`."""
    # The inner nodes visited so far, each named by the children that lead to it.
    nodes: dict[tuple[int, ...], Path | None] = {(): tree.root}

    def branch(digits: tuple[int, ...]) -> Path | None:
        if digits[:-1] not in nodes:
            nodes[digits[:-1]] = branch(digits[:-1])
        parent = nodes[digits[:-1]]
        children = tree.children(parent, n_children) if parent and parent.is_growing else []
        if digits[-1] >= len(children):
            return None
        return tree.grow(children[digits[-1]], in_place=False)

    def solutions() -> Iterator[Solution]:
        for number in range(max_paths if n_children > 1 else 1):
            # Past its last nonzero digit a path takes the first child, as OMP does.
            if leaf := branch(_digits(number, n_children)) if number else tree.copy(tree.root):
                yield finish(leaf)
                if leaf.is_within_tolerance:
                    return
                tree.keep_only({path for path in nodes.values() if path})

    return tree.best(solutions())


def _digits(number: int, base: int) -> tuple[int, ...]:
    return (number % base, *_digits(number // base, base)) if number else ()


def best_first(tree: Tree, n_children: int, max_paths: int, decay: float) -> Solution:
    """Grow the path whose residual would end least if each further column scaled it by `decay`.

    At most `max_paths` paths wait, and at most that many of one length are grown.
    """
    path, n_grown = tree.root, Counter[int]()
    waiting: list[tuple[float, Child]] = []  # each with the logarithm of its cost
    seen: dict[Support, int] = {}  # numbered as they were found
    while path.is_growing and (children := tree.children(path, n_children)):
        size = tree.supports[path].size
        for child in children:
            if child.support not in seen:
                seen[child.support] = len(seen)
                norm = max(child.residual_norm, tree.noise, math.ulp(0))
                waiting.append((math.log(norm) - size * math.log(decay), child))
        n_grown[size] += 1
        if n_grown[size] == max_paths:  # so no shorter path can get past this length
            waiting = [entry for entry in waiting if entry[1].support.size > size]
        if not waiting:
            break
        waiting.sort(key=itemgetter(0))
        child = min(_tied_leaders(waiting, tree.noise), key=lambda tied: seen[tied.support])
        waiting = [entry for entry in waiting if entry[1] is not child][: max_paths - 1]
        parents = {other.parent for _, other in waiting}
        tree.keep_only(parents | {child.parent})
        path = tree.grow(child, in_place=child.parent not in parents)
    return finish(path)


def _tied_leaders(waiting: list[tuple[float, Child]], noise: float) -> Iterator[Child]:
    """The first child, and those that only rounding has put behind it."""
    size, limit = waiting[0][1].support.size, waiting[0][1].residual_norm + noise
    children = (child for _, child in waiting)
    return takewhile(lambda c: c.support.size == size and c.residual_norm <= limit, children)
