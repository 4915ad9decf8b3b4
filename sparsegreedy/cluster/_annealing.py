"""Improves a cut by simulated annealing, on ever coarser copies of the graph.

The normalised cut is lowest where a few odd points get a cluster and two similar clusters share
one. So each chain lowers ``log(normalised cut) + balance * unevenness``, where the unevenness is
the Kullback-Leibler divergence of the clusters' shares from equal ones. As the cut enters by its
logarithm, no preference for even sizes outweighs a cut that is several times cleaner.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import cycle
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.threads import check_cancelled, for_each
from .._runtime.validation import Array
from ._graph_loops import Cut, Graph

# Of the chains' cuts, the one with the least ``cut * (unevenness + _EVEN) ** _PREFERENCE`` wins.
# Clusters that truly have one size come out almost exactly even, and may then cost 1.6 times as
# much as those whose sizes range fivefold; a little more evenness among the latter earns little.
_EVEN, _PREFERENCE = 0.002, 0.12
# Nodes for each cluster in the coarsest graph. The cycles take turns.
_GRAINS = (6, 12, 4)
# A row for each sweep: the temperature, in units of a typical node's part in the cost, and the
# share of the balance. Large nodes could not move under all of it, so it comes in slowly.
_GREEDY = np.tile([0.0, 1.0], (5, 1))
_COARSEST_SCHEDULE = np.vstack([np.geomspace([0.6, 0.1], [0.075, 1], 120), _GREEDY])
_FINER_SCHEDULE = np.vstack([np.geomspace([0.1, 1], [0.03, 1], 3), _GREEDY])
# The kernel is deaf to Ctrl-C, so a call offers about this many moves at most.
_MOVES_PER_CALL = 100_000


class _Candidate(NamedTuple):
    labels: Array
    cut: float  # normalised
    unevenness: float

    def cost(self, balance: float) -> float:
        return float(np.log(self.cut + 1e-12)) + balance * self.unevenness


class _Effort(NamedTuple):
    balances: tuple[float, ...]  # a chain for each
    n_cycles: int  # that each runs alone
    n_rivals: int  # cuts of the others that it then crosses with the best


def _effort(n_nodes: int) -> _Effort:
    """Small graphs are cheap, and their cuts the least certain."""
    if n_nodes <= 5000:
        return _Effort((1, 3, 8, 8), 4, 2)
    return _Effort((1, 8), 3 if n_nodes <= 30_000 else 2, 1)


def anneal(
    weights: sparse.csr_array,
    sizes: Array,
    labels: Array,
    prefers_even: bool,
    rng: np.random.Generator,
    n_threads: int,
) -> list[Array]:
    """Better cuts than `labels`, the best first. Every node has an edge, and every label a node."""
    n_clusters = int(labels.max()) + 1
    graph = as_graph(weights, sizes * (n_clusters / sizes.sum()))
    start = _judge(graph, labels.astype(np.int32), n_clusters)
    if start.cut == 0:
        return []
    balances, n_cycles, n_rivals = _effort(len(labels))
    # `Generator.spawn` would ignore the state of `rng`.
    chains = [
        _Chain(
            graph, n_clusters, balance if prefers_even else 1, start, np.random.default_rng(seed)
        )
        for balance, seed in zip(balances, rng.integers(2**63, size=len(balances)), strict=True)
    ]
    n_threads = min(n_threads, len(chains))
    for_each(lambda chain: chain.run(n_cycles), chains, n_threads)
    found = [chain.best for chain in chains]
    for_each(lambda chain: chain.cross(found, n_rivals), chains, n_threads)

    def rank(cut: _Candidate) -> float:
        return cut.cut * (cut.unevenness + _EVEN) ** _PREFERENCE if prefers_even else cut.cost(1)

    return [cut.labels for cut in sorted((chain.best for chain in chains), key=rank)]


def as_graph(weights: sparse.csr_array, sizes: Array) -> Graph:
    """The kernel's form of a symmetric matrix."""
    loops = weights.diagonal()
    edges = sparse.csr_array(weights - sparse.diags_array(loops), dtype=np.float32)
    edges.eliminate_zeros()
    starts, ends = edges.indptr.astype(np.int64), edges.indices.astype(np.int32, copy=False)
    return Graph(starts, ends, edges.data, loops.astype(float), sizes.astype(float))


def _judge(graph: Graph, labels: Array, n_clusters: int) -> _Candidate:
    cuts, sizes = Cut(graph, labels, n_clusters, 0).measure()
    return _Candidate(labels, float(cuts.sum()), float(np.mean(sizes * np.log(sizes))))


@dataclass
class _Chain:
    graph: Graph  # whose sizes add up to `n_clusters`
    n_clusters: int
    balance: float
    best: _Candidate
    rng: np.random.Generator
    grains: Iterator[int] = field(default_factory=lambda: cycle(_GRAINS))

    def run(self, n_cycles: int) -> None:
        for _ in range(n_cycles):
            self._cycle()

    def cross(self, cuts: list[_Candidate], n_rivals: int) -> None:
        """Go on from the best of the `cuts`. Groups that a rival keeps whole can move as there."""
        self.best, *rivals = sorted(cuts, key=lambda cut: cut.cost(self.balance))
        for rival in rivals[:n_rivals]:
            self._cycle(rival.labels)

    def _cycle(self, rival: Array | None = None) -> None:
        """Coarsen the graph within the best clusters and a rival's, and anneal it back."""
        labels = regions = self.best.labels
        if rival is not None:
            pairs = labels.astype(np.int64) * self.n_clusters + rival
            regions = np.unique(pairs, return_inverse=True)[1].astype(np.int32)
        found = self._descend(self.graph, labels.copy(), regions, next(self.grains))
        candidate = _judge(self.graph, found, self.n_clusters)
        if candidate.cost(self.balance) < self.best.cost(self.balance):
            self.best = candidate

    def _descend(self, graph: Graph, labels: Array, regions: Array, grain: int) -> Array:
        if graph.n_nodes > grain * self.n_clusters:
            order = self.rng.permutation(graph.n_nodes).astype(np.int32)
            groups = graph.group(order, regions, 2.5 / grain)
            if (n_groups := groups.max() + 1) <= 0.9 * graph.n_nodes:
                members = np.empty(n_groups, np.intp)
                members[groups] = np.arange(graph.n_nodes)
                coarse = graph.contract(groups)
                labels = self._descend(coarse, labels[members], regions[members], grain)[groups]
                return self._cool(graph, labels, is_coarsest=False)
        return self._cool(graph, labels, is_coarsest=True)

    def _cool(self, graph: Graph, labels: Array, is_coarsest: bool) -> Array:
        cut = Cut(graph, labels, self.n_clusters, int(self.rng.integers(2**63)))
        unit = graph.openness * self.n_clusters / graph.n_nodes
        # The kernel adds its two terms, so the logarithm is replaced by its tangent.
        balance = self.balance * self.best.cut / self.n_clusters
        schedule = (_COARSEST_SCHEDULE if is_coarsest else _FINER_SCHEDULE) * [unit, balance]
        n_sweeps = max(1, _MOVES_PER_CALL // graph.n_nodes)
        for first in range(0, len(schedule), n_sweeps):
            check_cancelled()
            cut.anneal(schedule[first : first + n_sweeps], is_coarsest)
        return labels
