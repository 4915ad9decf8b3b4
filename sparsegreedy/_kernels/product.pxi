# Passes over a dense matrix, as tasks that a crew can share by ranges.
#
# Products with a few real vectors avoid BLAS: it would copy the matrix first, and its
# threads stall whenever those of NumPy's BLAS are still spinning.


cdef inline bint has_own_product() noexcept nogil:
    return n_parts() == 1 and SG_HAS_VECTORS


cdef void multiply_vector(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """Columns first to last - 1 of a Product with one vector, which needs no `sums`."""
    cdef Product* p = <Product*> arguments
    cdef Py_ssize_t row, width = last - first
    cdef real* corner = <real*> p.matrix + first * p.column_step
    cdef real* vector = <real*> p.vectors
    cdef real* out = <real*> p.out + first
    if p.row_step == 1:
        loops.dots(p.n_rows, width, corner, p.column_step, vector, out)
        return
    memset(out, 0, width * sizeof(real))
    for row in range(0, p.n_rows, 8):
        loops.subtract(
            width, min(8, p.n_rows - row), corner + row * p.row_step, p.row_step,
            vector + row, out, out,
        )
    loops.scale(width, -1, out, out)


cdef struct Packing:
    # product.vectors[:, i] = factors[i] * sources[i]
    Product product
    bint is_narrow
    real* sources[SG_PANEL_FLOATS]
    real factors[SG_PANEL_FLOATS]


@cython.final
cdef class Panel:
    """The workspace of a product with a few real vectors, in float if it `is_narrow`."""

    cdef Packing packing
    cdef Py_ssize_t n_columns, max_count, itemsize
    cdef list memory

    def __init__(self, Py_ssize_t n_rows, Py_ssize_t n_columns, Py_ssize_t count, bint is_narrow):
        self.itemsize = sizeof(float) if is_narrow else sizeof(real)
        self.max_count = min(count, SG_PANEL_BYTES // self.itemsize)
        self.n_columns, self.packing.is_narrow, self.memory = n_columns, is_narrow, []
        cdef Py_ssize_t n_bytes = (self.max_count * self.itemsize + 63) // 64 * 64
        self.packing.product.vectors = allocate(self.memory, n_rows * n_bytes)
        self.packing.product.sums = allocate(self.memory, (n_columns + 6) * n_bytes)

    cdef inline void put(self, Py_ssize_t i, scalar* vector, real factor) noexcept nogil:
        self.packing.sources[i], self.packing.factors[i] = <real*> vector, factor

    cdef void multiply(self, Crew crew, Product product) noexcept nogil:
        """Run a product on the vectors that were `put`."""
        product.vectors, product.sums = self.packing.product.vectors, self.packing.product.sums
        product.width = (product.count * self.itemsize + 63) // 64 * 64 // self.itemsize
        self.packing.product = product
        share(crew, pack_vectors, &self.packing, product.n_rows)
        share_finely(crew, multiply_columns, &self.packing, self.n_columns, 6)


cdef void pack_vectors(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Packing* packing = <Packing*> arguments
    cdef Product p = packing.product
    cdef Py_ssize_t i, row, top
    cdef real factor
    cdef real* source
    for top in range(first, last, 64):
        for i in range(p.width):
            source = packing.sources[i if i < p.count else 0]
            factor = packing.factors[i] if i < p.count else 0
            for row in range(top, min(top + 64, last)):
                if packing.is_narrow:
                    (<float*> p.vectors)[row * p.width + i] = <float> (factor * source[row])
                else:
                    (<real*> p.vectors)[row * p.width + i] = factor * source[row]


cdef void multiply_columns(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Packing* packing = <Packing*> arguments
    if packing.is_narrow:
        narrow.multiply(&packing.product, first, last)
    else:
        loops.multiply(&packing.product, first, last)


cdef void mix_columns(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """Part of a Mix that has no bases."""
    cdef Mix m = (<Mix*> arguments)[0]
    m.rows, m.out = <real*> m.rows + first, <real*> m.out + first
    loops.mix(last - first, &m)


cdef void mix_narrow_columns(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Mix m = (<Mix*> arguments)[0]
    m.rows, m.out = <float*> m.rows + first, <float*> m.out + first
    narrow.mix(last - first, &m)


cdef void sweep_columns(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """Part of a Sweep that has a base and a w. An item is 4 columns, so ranges are whole tiles."""
    cdef Sweep s = (<Sweep*> arguments)[0]
    cdef Py_ssize_t j = 4 * first
    s.base, s.rows, s.w, s.scores = s.base + j, s.rows + j, s.w + j, s.scores + j
    s.old_c, s.old_d, s.c, s.d = s.old_c + j, s.old_d + j, s.c + j, s.d + j
    loops.sweep(4 * last - j, &s)


cdef struct Gather:
    # out[i] = matrix[:, indices[i]], from C order
    scalar* matrix
    Py_ssize_t* indices
    scalar* out
    Py_ssize_t n_columns, count, stride


cdef void gather_rows(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Gather g = (<Gather*> arguments)[0]
    cdef Py_ssize_t i, row
    cdef scalar* entry
    for row in range(first, last):
        for i in range(g.count):
            entry = g.matrix + row * g.n_columns + g.indices[i]
            prefetch(entry + 4 * g.n_columns)
            g.out[i * g.stride + row] = entry[0]


cdef struct Squares:
    # sums += (abs(matrix) ** 2).sum(axis=0) and, while the entries are in cache,
    # negated -= y @ matrix, unless y is NULL. Only real data has a y.
    scalar* matrix
    double* sums
    Py_ssize_t n_rows, n_columns
    bint column_major
    scalar* y
    scalar* negated


cdef enum:
    SQUARES_WIDTH = 1536  # reals, which are few enough for any thread's stack


cdef void add_squares(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Squares s = (<Squares*> arguments)[0]
    cdef real partial[SQUARES_WIDTH]
    cdef Py_ssize_t row, i, j, width, height
    cdef scalar* corner
    if s.column_major:
        for j in range(first, last):
            corner = s.matrix + j * s.n_rows
            if s.y:
                s.sums[j] = loops.square_and_dot(s.n_rows, <real*> corner, <real*> s.y, partial)
                s.negated[j] = from_real(-partial[0])
            else:
                s.sums[j] = norm2(s.n_rows, corner)
        return
    while first < last:
        width = min(<Py_ssize_t> SQUARES_WIDTH, (last - first) * n_parts())
        for row in range(0, s.n_rows, 8):
            if row % 128 == 0:  # short sums keep float32 accurate however many rows there are
                memset(partial, 0, width * sizeof(real))
            corner, height = s.matrix + row * s.n_columns + first, min(8, s.n_rows - row)
            loops.add_squares(width, height, <real*> corner, s.n_columns * n_parts(), partial)
            if s.y:
                subtract(
                    width, height, corner, s.n_columns, s.y + row,
                    s.negated + first, s.negated + first,
                )
            if row % 128 == 120 or row + 8 >= s.n_rows:
                for i in range(width):
                    s.sums[first + i // n_parts()] += partial[i]
        first += SQUARES_WIDTH // n_parts()
