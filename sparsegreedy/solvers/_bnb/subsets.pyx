"""Branch and bound for the best subset of one size.

A node has fixed some columns and dropped others. It holds the triangular factor [R | z] of
its free columns and the target, with the fixed ones projected out, and the residual sum of
squares with all the free ones in. No subset of the node can do better than that.

With the free columns v_0, v_1, ... in falling order of what their loss would cost, and r of
them still wanted, a subset either has all of v_0 ... v_(r-2) and any one more, which a scan
settles, or it has v_0 ... v_(i-1) and lacks v_i, which is child i. Only Givens rotations
touch the factor, so the bounds hold at any rank and condition.

See Gatu and Kontoghiorghes (2006), and Hofmann et al. (2020).
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memmove

import numpy as np

include "linalg/interrupts.pxi"

# Smaller pivots are raised to this for the ordering, which then bounds nothing.
cdef double MIN_PIVOT = 1e-10


cdef struct Node:
    double* factor  # row-major; z follows the last free column
    Py_ssize_t* columns  # the caller's index of each free column
    double* losses  # dropping a free column raises `rss` by at least this
    Py_ssize_t stride, max_rows, n_rows, n_free, n_wanted
    double rss


cdef struct Rotation:
    double cosine, sine, length


cdef inline Rotation rotation(double a, double b) noexcept nogil:
    """The one that takes (a, b) to (length, 0)."""
    cdef double length = sqrt(a * a + b * b)
    if length < 1e-140:  # the squares have lost their digits, and the entries do not matter
        return Rotation(1, 0, a)
    return Rotation(a / length, b / length, length)


cdef inline void rotate(
    Rotation turn, Py_ssize_t n, double* upper, double* lower
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double a, b
    for j in range(n):
        a, b = upper[j], lower[j]
        upper[j], lower[j] = turn.cosine * a + turn.sine * b, turn.cosine * b - turn.sine * a


cdef void move_forward(Node* node, Py_ssize_t source, Py_ssize_t place) noexcept nogil:
    """Move a column to an earlier place, and make the factor triangular again."""
    cdef Py_ssize_t i, start, last = min(source, node.n_rows - 1)
    cdef double* row
    cdef double entry
    cdef Rotation turn
    for i in range(last + 1):
        row, start = node.factor + i * node.stride, max(i, place)
        entry = row[source]
        memmove(row + start + 1, row + start, (source - start) * sizeof(double))
        row[start] = 0
        row[place] = entry
    for i in range(last, place, -1):
        row = node.factor + (i - 1) * node.stride
        turn = rotation(row[place], row[node.stride + place])
        row[place] = turn.length
        rotate(turn, node.n_free + 1 - i, row + i, row + node.stride + i)


cdef void drop(Node* node, Py_ssize_t place, Node* child, double* carried) noexcept nogil:
    """Fix the columns before `place` and drop the one at it. `child` may be `node`."""
    cdef Py_ssize_t i, j, n_free = node.n_free - place - 1, n_rows = node.n_rows - place
    cdef double* corner = node.factor + place * node.stride + place + 1
    cdef double* row
    cdef double* out
    cdef double a, b
    cdef Rotation turn
    # What is left has one diagonal too many. Each rotation finishes a row and carries the rest.
    memmove(carried, corner, (n_free + 1) * sizeof(double))
    for i in range(n_rows - 1):
        row, out = corner + (i + 1) * node.stride, child.factor + i * child.stride
        turn = rotation(carried[i], row[i])
        for j in range(i, n_free + 1):
            a, b = carried[j], row[j]
            out[j], carried[j] = turn.cosine * a + turn.sine * b, turn.cosine * b - turn.sine * a
    child.rss, i = node.rss, n_rows - 1
    if n_rows > n_free:
        child.rss += carried[n_free] * carried[n_free]
    else:  # the other columns still span as much
        memmove(child.factor + i * child.stride + i, carried + i, (n_free + 1 - i) * sizeof(double))
    memmove(child.columns, node.columns + place + 1, n_free * sizeof(Py_ssize_t))
    child.n_rows, child.n_free, child.n_wanted = min(n_rows, n_free), n_free, node.n_wanted - place


@cython.final
cdef class SubsetSearch:
    """The workspace of a search, and its count of nodes, which runs on from call to call."""

    cdef readonly long long n_nodes
    cdef long long max_nodes
    cdef double min_pivot, max_rss
    cdef object offer, report
    cdef InterruptCheck interrupts
    cdef list arrays  # keeps alive the memory of the node at each depth, made on first use
    cdef Py_ssize_t[::1] chosen
    cdef Py_ssize_t size
    cdef double[::1] costs, first, second
    cdef double[:, ::1] inverse

    def __init__(self, double min_pivot, report=None, cancelled=None):
        """A column within `min_pivot` of the span of others depends on them.

        `report` is called with `n_nodes` now and then.
        """
        self.min_pivot, self.report, self.interrupts = min_pivot, report, InterruptCheck(cancelled)

    def run(self, factor, Py_ssize_t size, double max_rss, offer, long long max_nodes):
        """Offer the subsets that beat `max_rss`. Returns whether none was left untried.

        `factor` is [R | z], of shape (rank, n_columns + 1), with R upper trapezoidal and its
        columns no longer than 1. Sums of squares leave out what all the columns cannot fit.
        `offer(subset, rss)` returns the next sum to beat.
        """
        cdef Node* root
        cdef bint is_complete
        n_rows, n_columns = factor.shape[0], factor.shape[1] - 1
        if not 1 <= size <= n_rows <= n_columns:
            raise ValueError(f"cannot choose {size} columns from a factor of shape {factor.shape}")
        self.size, self.max_rss, self.offer, self.max_nodes = size, max_rss, offer, max_nodes
        self.chosen, self.arrays = np.empty(size, np.intp), []
        self.costs, self.first, self.second = np.empty((3, n_columns + 1))
        self.inverse = np.empty((n_rows, n_rows))
        cdef unsigned char[::1] stack = np.zeros((size + 1) * sizeof(Node), np.uint8)
        root = <Node*> &stack[0]
        self.allocate(root, n_rows, n_columns)
        self.arrays[0][:], self.arrays[1][:] = factor, np.arange(n_columns)
        root.n_rows, root.n_free, root.n_wanted, root.rss = n_rows, n_columns, size, 0
        with nogil:
            is_complete = self.visit(root)
        return is_complete

    cdef int allocate(self, Node* node, Py_ssize_t max_rows, Py_ssize_t max_free) except -1:
        cdef double[:, ::1] factor = np.zeros((max_rows, max_free + 1))
        cdef Py_ssize_t[::1] columns = np.empty(max_free, np.intp)
        cdef double[::1] losses = np.empty(max_free)
        self.arrays += [factor.base, columns.base, losses.base]
        node.factor, node.columns, node.losses = &factor[0, 0], &columns[0], &losses[0]
        node.max_rows, node.stride = max_rows, max_free + 1
        return 0

    cdef int visit(self, Node* node) except -1 nogil:
        """Search below a node, using it up. Returns 0 if `max_nodes` cut that short."""
        cdef Py_ssize_t i, n_fixed
        cdef Py_ssize_t* chosen = &self.chosen[self.size - node.n_wanted]
        cdef Node* child = node + 1  # the next on the stack
        while node.rss < self.max_rss:
            if self.n_nodes >= self.max_nodes:
                return 0
            self.count(node)
            self.order(node)
            n_fixed = 0
            while n_fixed < node.n_wanted - 1 and self.can_fix(node, n_fixed):
                chosen[n_fixed] = node.columns[n_fixed]
                n_fixed += 1
            if n_fixed == node.n_wanted - 1:
                self.scan(node)
            if node.n_wanted in (1, node.n_free):
                break
            # The children that keep most go first: they are small, and hold the good subsets.
            for i in range(min(n_fixed, node.n_wanted - 2), 0, -1):
                if node.rss + node.losses[i] < self.max_rss:
                    if child.factor == NULL:
                        with gil:
                            self.allocate(child, node.max_rows - 1, node.stride - 3)
                    drop(node, i, child, &self.first[0])
                    self.interrupts.count(4 * child.n_rows * child.n_free)
                    if not self.visit(child):
                        return 0
            if node.rss + node.losses[0] >= self.max_rss:
                break
            drop(node, 0, node, &self.first[0])  # in place, so the depth stays below `size`
        return 1

    cdef inline int count(self, Node* node) except -1 nogil:
        self.n_nodes += 1
        if self.report is not None and self.n_nodes % 256 == 0:
            with gil:
                self.report(self.n_nodes)
        return self.interrupts.count(8 * node.n_rows * node.n_free + 200)

    cdef inline bint can_fix(self, Node* node, Py_ssize_t i) noexcept nogil:
        return fabs(node.factor[i * node.stride + i]) > self.min_pivot

    cdef int order(self, Node* node) except -1 nogil:
        """Bring the columns whose loss costs most to the front, and set their `losses`."""
        cdef Py_ssize_t i, j, top, column
        cdef double* costs = &self.costs[0]
        cdef double cost, error
        if node.n_rows < node.n_free or node.n_wanted == 1:  # any one column can go for free
            for i in range(node.n_wanted):
                node.losses[i] = 0
            return 0
        error = self.measure_costs(node)
        for i in range(node.n_wanted - 1):
            top = i
            for j in range(i + 1, node.n_free):
                if costs[j] > costs[top]:
                    top = j
            cost, column = costs[top], node.columns[top]
            node.losses[i] = (sqrt(cost) - error) ** 2 if sqrt(cost) > error else 0
            if top > i:
                for j in range(top, i, -1):
                    costs[j], node.columns[j] = costs[j - 1], node.columns[j - 1]
                node.columns[i] = column
                move_forward(node, top, i)
                self.interrupts.count(4 * top * node.n_free)
        return 0

    cdef double measure_costs(self, Node* node) except -1 nogil:
        """costs[i] = (w_i · z)² / ‖w_i‖², with w_i row i of R⁻¹. Returns their roots' error."""
        cdef Py_ssize_t i, j, p, n = node.n_free, stride = node.stride
        cdef double* coef = &self.first[0]
        cdef double* squares = &self.second[0]
        cdef double* column
        cdef double* earlier
        cdef double scale, weight, total = 0
        for j in range(n):
            # Column j of R⁻¹ is (e_j - R⁻¹[:, :j] @ R[:j, j]) / R[j, j].
            column, scale = &self.inverse[0, 0] + j * n, node.factor[j * stride + j]
            if fabs(scale) < MIN_PIVOT:
                scale, total = MIN_PIVOT, INFINITY
            scale = 1 / scale
            for p in range(j):
                earlier, weight = &self.inverse[0, 0] + p * n, -scale * node.factor[p * stride + j]
                column[p] = 0
                for i in range(p + 1):
                    column[i] += weight * earlier[i]
            column[j], coef[j], squares[j], weight = scale, 0, 0, node.factor[j * stride + n]
            for i in range(j + 1):
                coef[i] += weight * column[i]
                squares[i] += column[i] * column[i]
            self.interrupts.count(j * j)
        for i in range(n):
            self.costs[i] = coef[i] * coef[i] / squares[i]
            total += squares[i]
        return 4 * n * DBL_EPSILON * sqrt(total) if total < INFINITY else INFINITY

    cdef int scan(self, Node* node) except -1 nogil:
        """Try each free column as the last one, after the first n_wanted - 1."""
        cdef Py_ssize_t i, j, n = node.n_free, place = node.n_wanted - 1
        cdef double* products = &self.first[0]
        cdef double* squares = &self.second[0]
        cdef double* row
        cdef double z, rss = node.rss
        for j in range(place, n):
            products[j], squares[j] = 0, 0
        for i in range(place, node.n_rows):
            row = node.factor + i * node.stride
            z = row[n]
            rss += z * z
            for j in range(i, n):
                products[j] += z * row[j]
                squares[j] += row[j] * row[j]
        # Subtracting the gain loses digits near an exact fit, so it only filters.
        cdef double needed = rss * (1 - 8 * node.n_rows * DBL_EPSILON) - self.max_rss
        for j in range(place, n):
            if products[j] * products[j] >= needed * squares[j]:
                if sqrt(squares[j]) > self.min_pivot:
                    self.try_last(node, j, products[j] / squares[j])
        return 0

    cdef int try_last(self, Node* node, Py_ssize_t j, double coef) except -1 nogil:
        cdef Py_ssize_t i
        cdef double* row
        cdef double rss = node.rss
        for i in range(node.n_wanted - 1, node.n_rows):
            row = node.factor + i * node.stride
            rss += (row[node.n_free] - (coef * row[j] if i <= j else 0)) ** 2
        if rss < self.max_rss:
            self.chosen[self.size - 1] = node.columns[j]
            with gil:
                self.max_rss = self.offer(np.array(self.chosen), rss)
        return 0
