# Products of a dense matrix with a few real vectors, as tasks that a thread team can share.
#
# They avoid BLAS: it would copy the matrix first, and its threads stall whenever those of
# NumPy's BLAS are still spinning.


cdef struct Packing:
    # product.vectors[:, i] = factors[i] * sources[i]
    Product product
    bint is_float32
    real* sources[SG_PANEL_FLOATS]
    real factors[SG_PANEL_FLOATS]


@cython.final
cdef class Panel:
    """The workspace of a product with a few real vectors, in float if it `is_float32`."""

    cdef Packing packing
    cdef Py_ssize_t n_columns, max_count, itemsize
    cdef list memory

    def __init__(self, n_rows, n_columns, count, bint is_float32):
        self.itemsize = sizeof(float) if is_float32 else sizeof(real)
        self.max_count = min(count, SG_PANEL_BYTES // self.itemsize)
        self.n_columns, self.packing.is_float32, self.memory = n_columns, is_float32, []
        cdef Py_ssize_t n_bytes = (self.max_count * self.itemsize + 63) // 64 * 64
        self.packing.product.vectors = allocate(self.memory, n_rows * n_bytes)
        self.packing.product.sums = allocate(self.memory, (n_columns + 6) * n_bytes)

    cdef inline void put(self, Py_ssize_t i, scalar* vector, real factor) noexcept nogil:
        self.packing.sources[i], self.packing.factors[i] = <real*> vector, factor

    cdef void multiply(self, ThreadTeam team, Product product) noexcept nogil:
        """Run a product on the vectors that were `put`."""
        product.vectors, product.sums = self.packing.product.vectors, self.packing.product.sums
        product.width = (product.count * self.itemsize + 63) // 64 * 64 // self.itemsize
        self.packing.product = product
        share(team, pack_vectors, &self.packing, product.n_rows)
        share(team, multiply_columns, &self.packing, self.n_columns, 6)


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
                if packing.is_float32:
                    (<float*> p.vectors)[row * p.width + i] = <float> (factor * source[row])
                else:
                    (<real*> p.vectors)[row * p.width + i] = factor * source[row]


cdef void multiply_columns(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Packing* packing = <Packing*> arguments
    if packing.is_float32:
        float_multiply(&packing.product, first, last)
    else:
        simd_multiply(&packing.product, first, last)


cdef void add_mix(Py_ssize_t n, Mix m, ThreadTeam team=None) noexcept nogil:
    """Run a Mix that `adds`, in the engine's precision and with a `weight_step` of 1."""
    if has_own_product():
        share(team, mix_columns, &m, n)
    elif m.n_rows:
        multiply(
            <char> b"N", n, m.count, m.n_rows, <scalar*> m.rows, m.stride, <scalar*> m.weights,
            m.weight_stride, True, <scalar*> m.out, m.out_stride,
        )


cdef void mix_columns(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """Part of a Mix that has no bases."""
    cdef Mix m = (<Mix*> arguments)[0]
    m.rows, m.out = <real*> m.rows + first, <real*> m.out + first
    simd_mix(last - first, &m)


cdef void mix_float32_columns(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Mix m = (<Mix*> arguments)[0]
    m.rows, m.out = <float*> m.rows + first, <float*> m.out + first
    float_mix(last - first, &m)
