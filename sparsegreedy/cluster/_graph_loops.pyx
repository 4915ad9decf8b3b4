"""Clustering's loops on graphs: keeping neighbours, grouping nodes, and moving them."""

cimport cython
from libc.math cimport fabsf, logf
from libc.stdint cimport int32_t, int64_t, uint64_t

import numpy as np


def keep_closest(
    const float[:, ::1] cosines, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns,
    int32_t[:, ::1] found, float[:, ::1] closeness,
):
    """Offer each point in `rows` the other points in `columns` as neighbours.

    A point's row of `closeness` is its largest absolute cosines so far, in falling order, and
    that of `found` says with whom. This takes a fifth of the time of `np.argpartition`.
    """
    cdef Py_ssize_t row, column, i, place, last = found.shape[1] - 1
    cdef float value, least
    cdef bint is_new
    with nogil:
        for row in range(rows.shape[0]):
            i = rows[row]
            least = closeness[i, last]
            for column in range(columns.shape[0]):
                value = fabsf(cosines[row, column])
                if not value > least:
                    continue
                is_new = columns[column] != i
                for place in range(last + 1):
                    is_new &= found[i, place] != columns[column]
                if is_new:
                    place = last
                    while place and closeness[i, place - 1] < value:
                        found[i, place] = found[i, place - 1]
                        closeness[i, place] = closeness[i, place - 1]
                        place -= 1
                    found[i, place], closeness[i, place] = <int32_t> columns[column], value
                    least = closeness[i, last]


@cython.final
cdef class Graph:
    """A symmetric graph in CSR form, whose nodes have sizes.

    The weight of a node's edge to itself is in `loops` alone. All weights, volumes and
    sizes are positive.
    """

    cdef const int64_t[::1] starts
    cdef const int32_t[::1] ends
    cdef const float[::1] weights
    cdef const double[::1] loops, sizes
    cdef double[::1] volumes
    cdef readonly Py_ssize_t n_nodes
    cdef readonly double openness  # the share of all weight that is not in loops

    def __init__(self, starts, ends, weights, loops, sizes):
        cdef Py_ssize_t i, edge
        self.starts, self.ends, self.weights = starts, ends, weights
        self.loops, self.sizes, self.n_nodes = loops, sizes, len(sizes)
        self.volumes = np.array(loops)
        with nogil:
            for i in range(self.n_nodes):
                for edge in range(self.starts[i], self.starts[i + 1]):
                    self.volumes[i] += self.weights[edge]
        self.openness = max(0.0, 1 - np.sum(loops) / np.sum(self.volumes))

    def group(self, const int32_t[::1] order, const int32_t[::1] regions, double max_size):
        """Join each node, in `order`, to the node or group of its region that holds it most.

        Returns each node's group, numbered from 0.
        """
        cdef int32_t[::1] groups = np.full(self.n_nodes, -1, np.int32)
        # Those of a node that is still alone, and of a group at its first member.
        cdef double[::1] sizes = np.array(self.sizes), volumes = np.array(self.volumes)
        cdef int32_t[::1] firsts = np.arange(self.n_nodes, dtype=np.int32)
        cdef Py_ssize_t turn, edge
        cdef int32_t i, j, best, n_groups = 0
        cdef double hold
        with nogil:
            for turn in range(self.n_nodes):
                i = order[turn]
                if groups[i] >= 0:
                    continue
                best, hold = i, 0
                for edge in range(self.starts[i], self.starts[i + 1]):
                    j = firsts[self.ends[edge]]
                    if (
                        self.weights[edge] > hold * volumes[j]
                        and regions[j] == regions[i]
                        and sizes[j] + sizes[i] <= max_size
                    ):
                        best, hold = j, self.weights[edge] / volumes[j]
                if groups[best] < 0:
                    groups[best] = n_groups
                    n_groups += 1
                if best != i:
                    groups[i], firsts[i] = groups[best], best
                    sizes[best] += sizes[i]
                    volumes[best] += volumes[i]
        return np.asarray(groups)

    def contract(self, const int32_t[::1] groups):
        """The graph with a node for each group: Pᵀ W P, where P[i, groups[i]] = 1."""
        sizes = np.bincount(groups, self.sizes)
        cdef Py_ssize_t n_groups = len(sizes), n_edges = 0, edge, i
        cdef Py_ssize_t capacity = min(<int64_t> n_groups * n_groups, self.ends.shape[0])
        cdef double[::1] loops = np.bincount(groups, self.loops)
        cdef int64_t[::1] starts = np.zeros(n_groups + 1, np.int64)
        cdef int32_t[::1] ends = np.empty(capacity, np.int32)
        cdef float[::1] weights = np.empty(capacity, np.float32)
        cdef int64_t[::1] slots = np.full(n_groups, -1, np.int64)  # of the last edge to each
        # The members of each group, as a linked list.
        cdef int32_t[::1] heads = np.full(n_groups, -1, np.int32)
        cdef int32_t[::1] nexts = np.empty(self.n_nodes, np.int32)
        cdef int32_t group, other
        with nogil:
            for i in range(self.n_nodes):
                nexts[i], heads[groups[i]] = heads[groups[i]], <int32_t> i
            for group in range(n_groups):
                i = heads[group]
                while i >= 0:
                    for edge in range(self.starts[i], self.starts[i + 1]):
                        other = groups[self.ends[edge]]
                        if other == group:
                            loops[group] += self.weights[edge]
                        elif slots[other] >= starts[group]:
                            weights[slots[other]] += self.weights[edge]
                        else:
                            ends[n_edges], weights[n_edges] = other, self.weights[edge]
                            slots[other] = n_edges
                            n_edges += 1
                    i = nexts[i]
                starts[group + 1] = n_edges
        return Graph(starts, np.array(ends[:n_edges]), np.array(weights[:n_edges]), loops, sizes)


cdef struct Cluster:
    double cut  # the weight of the edges that leave it
    double volume
    double size
    double cost
    Py_ssize_t n_nodes


cdef inline double cost(double cut, double volume, double size, double balance) noexcept nogil:
    return cut / volume + balance * size * logf(<float> size)


@cython.final
cdef class Cut:
    """A graph's nodes in clusters, none empty. `anneal` changes `labels` in place.

    A cluster costs ``cut / volume + balance * size * log(size)``.
    """

    cdef Graph graph
    cdef int32_t[::1] labels
    cdef Cluster[::1] clusters
    cdef int32_t[::1] n_foreign  # each node's edges to other clusters
    cdef double[::1] links  # from the node in hand to each cluster; zero in between
    cdef int32_t[::1] linked  # the clusters that it may go to
    cdef uint64_t state

    def __init__(self, Graph graph, int32_t[::1] labels, Py_ssize_t n_clusters, uint64_t seed):
        cdef Py_ssize_t i, edge
        cdef Cluster* cluster
        self.graph, self.labels, self.state = graph, labels, seed
        self.clusters = np.zeros(n_clusters, np.dtype("d, d, d, d, p", align=True))
        self.n_foreign = np.zeros(graph.n_nodes, np.int32)
        self.links, self.linked = np.zeros(n_clusters), np.empty(n_clusters + 1, np.int32)
        with nogil:
            for i in range(graph.n_nodes):
                cluster = &self.clusters[labels[i]]
                cluster.volume += graph.volumes[i]
                cluster.size += graph.sizes[i]
                cluster.n_nodes += 1
                for edge in range(graph.starts[i], graph.starts[i + 1]):
                    if labels[graph.ends[edge]] != labels[i]:
                        cluster.cut += graph.weights[edge]
                        self.n_foreign[i] += 1

    def measure(self):
        """Each cluster's ``cut / volume``, and its size."""
        clusters = np.asarray(self.clusters)
        cuts, volumes, sizes = (clusters[name] for name in clusters.dtype.names[:3])
        return np.maximum(cuts, 0) / volumes, sizes.copy()

    def anneal(self, const double[:, :] schedule, bint roams):
        """For each row (temperature, balance), offer every node a move.

        A node picks among its own cluster and its neighbours' with odds of
        ``exp(-cost / temperature)``. If it `roams`, a random cluster is on offer too. This
        ends early once nothing moves at a temperature of 0.
        """
        cdef Py_ssize_t step
        with nogil:
            for step in range(schedule.shape[0]):
                if not self.sweep(schedule[step, 0], schedule[step, 1], roams):
                    if schedule[step, 0] == 0:
                        break

    cdef bint sweep(self, double temperature, double balance, bint roams) noexcept nogil:
        cdef Py_ssize_t i
        cdef bint has_moved = False
        cdef Cluster* cluster
        for i in range(self.clusters.shape[0]):
            cluster = &self.clusters[i]
            cluster.cost = cost(cluster.cut, cluster.volume, cluster.size, balance)
        for i in range(self.graph.n_nodes):
            if (roams or self.n_foreign[i]) and self.clusters[self.labels[i]].n_nodes > 1:
                has_moved |= self.offer(i, temperature, balance, roams)
        return has_moved

    cdef bint offer(
        self, Py_ssize_t i, double temperature, double balance, bint roams
    ) noexcept nogil:
        cdef int32_t home = self.labels[i], best = home, label
        cdef Py_ssize_t turn, n_linked = self.gather(i, roams)
        cdef double volume = self.graph.volumes[i], size = self.graph.sizes[i]
        cdef double reach = volume - self.graph.loops[i], rise
        cdef Cluster left = self.clusters[home], joined, chosen = left
        left.cut += 2 * self.links[home] - reach
        left.volume -= volume
        left.size -= size
        left.n_nodes -= 1
        left.cost = cost(left.cut, left.volume, left.size, balance)
        # The least of the costs, each less Gumbel noise, is a draw with the wanted odds.
        cdef double least = self.clusters[home].cost - left.cost - self.noise(temperature)
        for turn in range(n_linked):
            label = self.linked[turn]
            joined = self.clusters[label]
            joined.cut += reach - 2 * self.links[label]
            joined.volume += volume
            joined.size += size
            joined.n_nodes += 1
            joined.cost = cost(joined.cut, joined.volume, joined.size, balance)
            self.links[label] = 0
            rise = joined.cost - self.clusters[label].cost
            if label != home and rise < least + 8 * temperature:  # or the odds are negligible
                rise -= self.noise(temperature)
                if rise < least:
                    least, best, chosen = rise, label, joined
        # What is left of a volume may be lost in the rounding of the sums.
        if best == home or left.volume <= 1e-9 * volume:
            return False
        self.clusters[home], self.clusters[best] = left, chosen
        self.move(i, best)
        return True

    cdef Py_ssize_t gather(self, Py_ssize_t i, bint roams) noexcept nogil:
        """Fill `links` and `linked` for a node, and return the length of `linked`."""
        cdef Py_ssize_t edge, n_linked = 0
        cdef int32_t label
        for edge in range(self.graph.starts[i], self.graph.starts[i + 1]):
            label = self.labels[self.graph.ends[edge]]
            self.linked[n_linked] = label
            n_linked += self.links[label] == 0
            self.links[label] += self.graph.weights[edge]
        if roams:
            label = <int32_t> (self.uniform() * self.clusters.shape[0])
            self.linked[n_linked] = label
            n_linked += self.links[label] == 0
        return n_linked

    cdef void move(self, Py_ssize_t i, int32_t label) noexcept nogil:
        cdef Py_ssize_t edge
        cdef int32_t j, change
        for edge in range(self.graph.starts[i], self.graph.starts[i + 1]):
            j = self.graph.ends[edge]
            change = (self.labels[j] == self.labels[i]) - (self.labels[j] == label)
            self.n_foreign[i] += change
            self.n_foreign[j] += change
        self.labels[i] = label

    cdef inline double uniform(self) noexcept nogil:
        """Strictly between 0 and 1, also in float32: the top of a congruential generator."""
        self.state = self.state * 6364136223846793005ULL + 1442695040888963407ULL
        return ((self.state >> 41) + 0.5) / 8388608.0

    cdef inline double noise(self, double temperature) noexcept nogil:
        return -temperature * logf(-logf(<float> self.uniform())) if temperature else 0
