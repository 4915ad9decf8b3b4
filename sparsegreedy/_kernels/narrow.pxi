# Vectors in float, and the screen's sources of Gram columns.
#
# A complex vector is split into two rows, real and imaginary, so that the real loops serve.
# The weights that mix such vectors are two rows too: (re, -im, ...) and (im, re, ...).


cdef struct Vectors:
    float* data
    Py_ssize_t stride  # of the rows, of which a vector has n_parts()


cdef Vectors new_vectors(list owner, Py_ssize_t count, Py_ssize_t n) except *:
    """Uninitialised, and with a stride of an odd number of cache lines, as in `new_rows`."""
    cdef Py_ssize_t stride = ((n + 15) // 16 | 1) * 16
    return Vectors(<float*> allocate(owner, count * n_parts() * stride * sizeof(float)), stride)


cdef Vectors more_vectors(
    list owner, Py_ssize_t count, Py_ssize_t n, Vectors old, Py_ssize_t n_old
) except *:
    """New ones that start with the first n_old of `old`, lengthened by zeros."""
    cdef Vectors new = new_vectors(owner, count, n)
    cdef Py_ssize_t row
    memset(new.data, 0, n_old * n_parts() * new.stride * sizeof(float))
    for row in range(n_old * n_parts()):
        memcpy(new.data + row * new.stride, old.data + row * old.stride, old.stride * sizeof(float))
    return new


cdef inline float* vector(Vectors vectors, Py_ssize_t i) noexcept nogil:
    return vectors.data + i * n_parts() * vectors.stride


cdef inline Vectors skip(Vectors vectors, Py_ssize_t count) noexcept nogil:
    return Vectors(vector(vectors, count), vectors.stride)


cdef inline scalar entry(Vectors vectors, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    cdef scalar x
    cdef Py_ssize_t part
    for part in range(n_parts()):
        (<real*> &x)[part] = vector(vectors, i)[part * vectors.stride + j]
    return x


cdef inline void set_entry(Vectors vectors, Py_ssize_t i, Py_ssize_t j, scalar x) noexcept nogil:
    cdef Py_ssize_t part
    for part in range(n_parts()):
        vector(vectors, i)[part * vectors.stride + j] = <float> (<real*> &x)[part]


cdef inline void set_weight(Vectors weights, Py_ssize_t i, Py_ssize_t p, scalar x) noexcept nogil:
    set_entry(weights, i, p * n_parts(), x)
    if n_parts() == 2:
        vector(weights, i)[2 * p + 1] = <float> -(<real*> &x)[1]
        vector(weights, i)[2 * p + 1 + weights.stride] = <float> (<real*> &x)[0]


cdef inline Mix mixing(
    Py_ssize_t count, Vectors weights, Vectors rows, Py_ssize_t first, Py_ssize_t last, Vectors out
) noexcept nogil:
    """out[:count] = weights[:count, first:last] @ rows[first:last]"""
    return Mix(
        weights.data + first * n_parts(), vector(rows, first), out.data, NULL, count * n_parts(),
        (last - first) * n_parts(), weights.stride, 1, rows.stride, out.stride, False,
    )


cdef inline Py_ssize_t whole_lines(Py_ssize_t n) noexcept nogil:
    return (n + 15) // 16 * 16


cdef inline void narrow_copy(Py_ssize_t n, scalar* x, Vectors out) noexcept nogil:
    cdef Py_ssize_t i
    if n_parts() == 1:
        narrow.convert(n, <real*> x, out.data)
    else:
        for i in range(n):
            set_entry(out, 0, i, x[i])


cdef inline void mirror(
    Py_ssize_t count, Py_ssize_t n, Vectors x, Vectors out, Py_ssize_t first
) noexcept nogil:
    """out[:n, first:first + count] = x[:count, :n]ᴴ, with both sizes rounded up to fours."""
    cdef Py_ssize_t part
    for part in range(n_parts()):
        narrow.transpose(
            count, n, 1 - 2 * part, x.data + part * x.stride, n_parts() * x.stride,
            out.data + part * out.stride + first, n_parts() * out.stride,
        )


cdef struct Directions:
    # Row p of W = Qᴴ A is swept[p] * sqrt(shrinks[p]), for p below `count`.
    Vectors swept
    float* shrinks
    Py_ssize_t count


cdef class NarrowSource:
    cdef bint has_copies  # of some columns, which are slow to gather from A

    cdef Py_ssize_t find(
        self, Factor factor, Directions known, float* scores, Vectors* out, Py_ssize_t* n_removed
    ) except -1 nogil:
        """The Gram columns of the factor's columns past the `known` ones, as in `GramColumn`."""
        raise NotImplementedError

    cdef int correlate(
        self, Py_ssize_t count, scalar* vectors, Py_ssize_t stride, Vectors scratch, Vectors out
    ) except -1 nogil:
        """out[i] = Aᴴ vectors[i]. `scratch` has room for the vectors as weights."""
        raise NotImplementedError

    cdef scalar* copy_of(self, Py_ssize_t j) noexcept nogil:
        return NULL

    cdef void expect(self, Py_ssize_t j) noexcept nogil:
        """Column j is likely to be asked for next."""


@cython.final
cdef class NarrowGram(NarrowSource):
    """The rows of A and its whole Gram matrix, shared by all targets and threads.

    `pack` every column, and then `fill` every column.
    """

    cdef DenseDictionary dictionary
    cdef Vectors rows, matrix  # rows[i] is conj(A[i]), and matrix[j] is G[:, j]
    cdef list memory

    def __init__(self, DenseDictionary dictionary):
        self.dictionary, self.memory = dictionary, []
        cdef Py_ssize_t m = dictionary.n_columns
        self.rows = new_vectors(self.memory, dictionary.n_rows + 3, padded(m))
        self.matrix = new_vectors(self.memory, m + 3, padded(m))

    def pack(self, Py_ssize_t first, Py_ssize_t last):
        """`first` is a multiple of 16."""
        cdef Py_ssize_t i, j, top, count, n = self.dictionary.n_rows
        cdef Py_ssize_t end = padded(last) if last == self.dictionary.n_columns else last
        cdef Py_ssize_t indices[16]
        cdef list memory = []
        cdef scalar* columns = <scalar*> allocate(memory, 16 * n * sizeof(scalar))
        cdef Vectors block = new_vectors(memory, 16, n)
        with nogil:
            for top in range(first, end, 16):
                count = max(0, min(16, last - top))
                for j in range(count):
                    indices[j] = top + j
                self.dictionary.gather(count, indices, columns, n)
                if count < 16 or top == first:
                    memset(block.data, 0, 16 * n_parts() * block.stride * sizeof(float))
                for i in range(count):
                    narrow_copy(n, columns + i * n, skip(block, i))
                mirror(16, n, block, self.rows, top)

    def fill(self, Py_ssize_t first, Py_ssize_t last):
        """As `FullGram.fill`. `first` is a multiple of 16."""
        cdef Py_ssize_t i, j, n = self.dictionary.n_rows, m = self.dictionary.n_columns
        cdef Py_ssize_t count = (last - first + 3) // 4 * 4
        cdef list memory = []
        cdef Vectors rows = self.rows, block = skip(self.matrix, first)
        cdef Vectors weights = new_vectors(memory, count, 2 * n) if n_parts() == 2 else rows
        cdef Mix mix = mixing(count, weights, rows, 0, n, block)
        with nogil:
            if n_parts() == 1:  # the columns of A are their own weights
                mix.weights, mix.weight_stride, mix.weight_step = rows.data + first, 1, rows.stride
            else:
                for i in range(n):
                    for j in range(count):
                        set_weight(weights, j, i, conj(entry(rows, i, first + j)))
            narrow.mix(whole_lines(last), &mix)
            for i in range(count * n_parts()):
                memset(block.data + i * block.stride + m, 0, (padded(m) - m) * sizeof(float))
            mirror(count, first, block, self.matrix, first)

    cdef Py_ssize_t find(
        self, Factor factor, Directions known, float* scores, Vectors* out, Py_ssize_t* n_removed
    ) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(factor.size - known.count):
            out[i], n_removed[i] = skip(self.matrix, factor.support[known.count + i]), 0
        return 0

    cdef int correlate(
        self, Py_ssize_t count, scalar* vectors, Py_ssize_t stride, Vectors scratch, Vectors out
    ) except -1 nogil:
        cdef Py_ssize_t t, i, n = self.dictionary.n_rows
        cdef Mix mix = mixing(count, scratch, self.rows, 0, n, out)
        for t in range(count):
            if n_parts() == 1:
                narrow.convert(n, <real*> (vectors + t * stride), vector(scratch, t))
            else:
                for i in range(n):
                    set_weight(scratch, t, i, vectors[t * stride + i])
        narrow.mix(padded(self.dictionary.n_columns), &mix)
        return 0

    cdef void expect(self, Py_ssize_t j) noexcept nogil:
        fetch(self.matrix.stride * 4 // sizeof(scalar), <scalar*> vector(self.matrix, j))
        fetch(self.dictionary.n_rows, <scalar*> &self.dictionary.matrix[0, j])

    cdef void look_up(self, Py_ssize_t j, double factor, Vectors out) noexcept nogil:
        """out[0] = Aᴴ (factor * a_j)"""
        cdef Py_ssize_t i
        for i in range(padded(self.dictionary.n_columns)):
            set_entry(out, 0, i, entry(self.matrix, j, i) * from_real(factor))


@cython.final
cdef class NarrowLookAhead(NarrowSource):
    """`LookAhead` for the screen. A is real, has no offsets, and is narrowed as it is read."""

    cdef DenseDictionary dictionary
    cdef Slots slots
    cdef Panel panel
    cdef Vectors cache, overlaps
    cdef float* pieces
    cdef bint has_pieces
    cdef scalar[:, ::1] products
    cdef list memory

    def __init__(self, DenseDictionary dictionary, width, n_blocks, max_size, bint keeps=False):
        """It `keeps` a matrix in Fortran order as it was first narrowed, if that is asked."""
        cdef Py_ssize_t m = dictionary.n_columns, n_slots = n_blocks * width
        cdef Py_ssize_t n_kept = keeps * (m + 6) * padded(dictionary.n_rows) // padded(m) + keeps
        self.dictionary, self.memory = dictionary, []
        self.slots = Slots(dictionary, width, n_blocks, max_size, not dictionary.column_major)
        self.has_copies = self.slots.has_columns
        self.panel = Panel(dictionary.n_rows, m, width, True)
        # In one block, which the allocator then keeps for the next call.
        self.cache = new_vectors(self.memory, n_slots + n_kept, padded(m))
        self.pieces = vector(self.cache, n_slots) if keeps else NULL
        self.overlaps = new_vectors(self.memory, width, max_size)
        self.products = zero_padded_rows(1, m)

    cdef Py_ssize_t find(
        self, Factor factor, Directions known, float* scores, Vectors* out, Py_ssize_t* n_removed
    ) except -1 nogil:
        """Returns the number of columns that had to be fetched."""
        cdef Py_ssize_t i, slot, count = 0
        for i in range(known.count, factor.size):
            if self.slots.slot_of[factor.support[i]] < 0:
                count = nominate(self.slots, factor, known.count, scores)  # for all of them
                self.fill(count, known)
        for i in range(factor.size - known.count):
            slot = self.slots.slot_of[factor.support[known.count + i]]
            out[i], n_removed[i] = skip(self.cache, slot), self.slots.n_removed[slot]
        return count

    cdef void fill(self, Py_ssize_t count, Directions known) noexcept nogil:
        cdef Py_ssize_t i, j, p, m = self.dictionary.n_columns
        cdef Vectors block = skip(self.cache, self.slots.first)
        cdef Product product = self.dictionary.product(count, block.data, block.stride)
        cdef Mix mix = mixing(count, self.overlaps, known.swept, 0, known.count, block)
        if not self.dictionary.unit:
            product.scales = &self.dictionary.inverse_norms[0]
        for i in range(count):
            j = self.slots.owner[self.slots.first + i]
            if self.slots.has_columns:
                self.panel.put(i, self.slots.copy_of(j), 1)
            else:
                self.panel.put(
                    i, <scalar*> &self.dictionary.matrix[0, j],
                    product.scales[j] if product.scales else 1,
                )
            memset(vector(block, i) + m, 0, (padded(m) - m) * sizeof(float))
            for p in range(known.count):
                vector(self.overlaps, i)[p] = -vector(known.swept, p)[j] * known.shrinks[p]
        product.pieces, product.has_pieces = self.pieces, self.has_pieces
        self.panel.multiply(self.dictionary.crew, product)
        self.has_pieces = self.pieces != NULL
        if known.count:
            mix.adds = True
            share(self.dictionary.crew, mix_narrow_columns, &mix, padded(m))

    cdef int correlate(
        self, Py_ssize_t count, scalar* vectors, Py_ssize_t stride, Vectors scratch, Vectors out
    ) except -1 nogil:
        cdef Py_ssize_t m = self.dictionary.n_columns
        self.dictionary.correlate(m, 1, vectors, stride, &self.products[0, 0], m)
        narrow.convert(padded(m), <real*> &self.products[0, 0], out.data)
        return 0

    cdef scalar* copy_of(self, Py_ssize_t j) noexcept nogil:
        return self.slots.copy_of(j)
