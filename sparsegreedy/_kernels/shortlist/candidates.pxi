# The columns that a pass has ranked best, copied into a dictionary that fits in the cache.

from libc.stdlib cimport qsort


@cython.final
cdef class Candidates(Dictionary):
    """Slot i holds column `columns[i]` of the whole dictionary. Slots past `count` are barred.

    The searches of one thread fill it in turn. `norms` is that of the whole.
    """

    cdef Dictionary whole
    cdef Py_ssize_t count, n_wanted
    cdef Py_ssize_t[::1] columns
    cdef scalar[:, ::1] entries
    cdef Scored* listed
    cdef list memory

    def __init__(self, Dictionary whole, Py_ssize_t n_wanted, Py_ssize_t n_held):
        """There is room for `n_wanted` of the best columns, after `n_held` others."""
        Dictionary.__init__(self, whole.n_rows, np.ones(n_held + n_wanted), ())
        self.whole, self.norms, self.n_wanted, self.memory = whole, whole.norms, n_wanted, []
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
        cdef Py_ssize_t i, j, n = self.n_rows, stride = self.entries.shape[1]
        cdef scalar* basis = &factor.basis[0, 0]
        for i in range(padded(self.n_columns)):
            self.initial_d[i] = self.whole.initial_d[self.columns[i]] if i < self.count else INFINITY
            d[i] = self.initial_d[i]
        self.whole.gather(self.count, &self.columns[0], &self.entries[0, 0], stride)
        i = 0
        while n_parts() == 1 and n <= 2 * SG_STRETCH and i + 4 <= self.count:  # in one long sum
            simd_subtract_projections(
                n, <real*> &self.entries[i, 0], factor.size, <real*> basis, stride, d + i
            )
            i += 4
        for j in range(i, self.count):
            dots(n, factor.size, basis, stride, &self.entries[j, 0], &factor.scratch[0])
            d[j] -= <real> norm2(factor.size, &factor.scratch[0])
        return 0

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
