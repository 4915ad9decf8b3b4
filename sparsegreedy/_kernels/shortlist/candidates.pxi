# The columns that a pass has ranked best, copied into a dictionary that fits in the cache.

from libc.stdlib cimport qsort


@cython.final
cdef class Candidates(Dictionary):
    """Slot i holds column `columns[i]` of the whole dictionary. Slots past `count` are barred.

    The searches of one thread fill it in turn. `norms` is that of the whole.
    """

    cdef Dictionary whole
    cdef Py_ssize_t count, n_wanted, batch_size
    cdef Py_ssize_t[::1] columns
    cdef scalar[:, ::1] entries
    cdef Scored* listed
    cdef list memory

    def __init__(self, Dictionary whole, Py_ssize_t n_wanted, Py_ssize_t n_held):
        """There is room for `n_wanted` of the best columns, after `n_held` others."""
        Dictionary.__init__(self, whole.n_rows, np.ones(n_held + n_wanted), ())
        self.whole, self.norms, self.n_wanted, self.memory = whole, whole.norms, n_wanted, []
        self.batch_size = 4 if whole.column_major else self.n_columns
        self.columns = np.empty(self.n_columns, np.intp)
        self.entries = new_rows(self.n_columns, self.n_rows)
        self.listed = <Scored*> allocate(self.memory, (3 * n_wanted + SG_TILE) * sizeof(Scored))

    cdef inline Py_ssize_t hold(self, Py_ssize_t j) noexcept nogil:
        """Give column j the next slot, and return that."""
        self.columns[self.count] = j
        self.count += 1
        return self.count - 1

    cdef double hold_best(self, Screen* screen) noexcept nogil:
        """Give slots to the best columns, by rising index. No other scores above the result."""
        cdef Py_ssize_t i, count = 0, n_padded = padded(self.whole.n_columns)
        cdef ptrdiff_t first = 0
        cdef real cut = 0
        while first < n_padded:
            count += simd_screen(
                n_padded, screen, cut, &first, 3 * self.n_wanted - count, self.listed + count
            )
            if count > self.n_wanted:
                cut, count = keep_best(self.listed, count, self.n_wanted), self.n_wanted
        qsort(self.listed, count, sizeof(Scored), by_column)
        for i in range(count):
            self.hold(self.listed[i].column)
        return cut

    cdef int load(self, Factor factor, real* d) except -1 nogil:
        """Copy the columns that have slots, and set d = ‖P⊥ a‖² for the factor's explicit Q."""
        cdef Py_ssize_t i, first = 0, count, stride = self.entries.shape[1]
        for i in range(padded(self.n_columns)):
            d[i] = self.whole.initial_d[self.columns[i]] if i < self.count else INFINITY
            self.initial_d[i] = d[i]
        while first < self.count:  # a few at a time, while the next are on their way from memory
            count = min(self.batch_size, self.count - first)
            self.whole.gather(count, &self.columns[first], &self.entries[first, 0], stride)
            for i in range(first + count, min(first + 2 * count, self.count)):
                self.whole.expect(self.columns[i])
            self.subtract_projections(factor, count, &self.entries[first, 0], d + first)
            first += count
        return 0

    cdef void subtract_projections(
        self, Factor factor, Py_ssize_t count, scalar* columns, real* d
    ) noexcept nogil:
        """d -= (abs(Qᴴ columns) ** 2).sum(axis=0)"""
        cdef Py_ssize_t i, p, n = self.n_rows, stride = self.entries.shape[1]
        cdef scalar* basis = &factor.basis[0, 0]
        cdef real overlaps[12][4]
        cdef Py_ssize_t first = 0, top, height, width
        while n_parts() == 1 and first < count:
            top, width = 0, min(4, count - first)
            while top < factor.size:
                height = min(12, factor.size - top)
                simd_many_dots(
                    n, width, <real*> columns + first * stride, stride, height,
                    <real*> basis + top * stride, stride, &overlaps[0][0], 4,
                )
                for p in range(height):
                    for i in range(width):
                        d[first + i] -= overlaps[p][i] * overlaps[p][i]
                top += height
            first += width
        for i in range(first, count):
            dots(n, factor.size, basis, stride, columns + i * stride, &factor.scratch[0])
            d[i] -= <real> norm2(factor.size, &factor.scratch[0])

    cdef int gather(
        self, Py_ssize_t count, Py_ssize_t* indices, scalar* out, Py_ssize_t stride
    ) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(count):
            copy(self.n_rows, &self.entries[indices[i], 0], out + i * stride)
        return 0

    cdef int correlate(
        self, Py_ssize_t m, Py_ssize_t count, scalar* vectors, Py_ssize_t stride,
        scalar* out, Py_ssize_t out_stride,
    ) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(count):
            memset(out + i * out_stride, 0, m * sizeof(scalar))
            dots(
                self.n_rows, self.count, &self.entries[0, 0], self.entries.shape[1],
                vectors + i * stride, out + i * out_stride,
            )
        return 0


cdef inline bint beats(Scored a, Scored b) noexcept nogil:
    return (a.score > b.score) | ((a.score == b.score) & (a.column < b.column))


cdef real keep_best(Scored* listed, Py_ssize_t count, Py_ssize_t n_kept) noexcept nogil:
    """Move the best to the front, by quickselect. Returns the lowest of their scores."""
    cdef Py_ssize_t i, n_above, low = 0, high = count - 1
    cdef Scored pivot, item
    while low < high:
        pivot, n_above = listed[(low + high) // 2], low
        listed[(low + high) // 2] = listed[high]
        for i in range(low, high):  # without a branch, which could not be foreseen
            item = listed[i]
            listed[i], listed[n_above] = listed[n_above], item
            n_above += beats(item, pivot)
        listed[high], listed[n_above] = listed[n_above], pivot
        if n_above >= n_kept - 1:
            high = n_above - 1
        if n_above <= n_kept - 1:
            low = n_above + 1
    return listed[n_kept - 1].score


cdef int by_column(const void* a, const void* b) noexcept nogil:
    return 1 if (<Scored*> a).column > (<Scored*> b).column else -1
