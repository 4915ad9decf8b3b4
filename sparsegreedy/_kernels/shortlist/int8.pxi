# A real matrix in 8-bit integers, which gives a rough Aᴴr at a quarter of the cost of float32.
#
# Embeddings and spectra share a direction u, which would take up most of the bits. So a unit column
# is kept as  share * u + unit * integers,  and so is a residual. Then
#
#     aᴴr ≈ share_a share_r + unit_a unit_r (integers_a @ integers_r).
#
# The sums are made in 16 bits, which is what makes them fast. They may wrap around on the way, but
# the final one fits: over a run of 1,024 rows, each vector's squares add up to less than 2¹⁵. The
# error is then at most about 7% of the product of two unrelated vectors. Integers have no rounding,
# so neither the threads nor the other targets of a block change a result.

cdef enum:
    N_SAMPLED = 64  # columns, from which u is estimated
    # The largest integers. Two products of such, with 128 added to the first, fit in 16 bits.
    COLUMN_PEAK = 127
    VECTOR_PEAK = 64
    MAX_PAIRS = 1 << 28  # of entries that are multiplied between two looks for Ctrl-C


@cython.final
cdef class Int8Table:
    """If it `is_kept`, threads share it, and the caller must `fill` all of it.

    Otherwise it serves one thread, and every pass converts A again, a panel at a time.
    """

    cdef Dictionary dictionary
    cdef bint is_kept
    cdef scalar[::1] direction
    cdef real[::1] shares, units
    cdef uint16_t[:, ::1] panels
    cdef Py_ssize_t n_pairs  # of rows

    def __init__(self, Dictionary dictionary, bint is_kept):
        cdef Py_ssize_t m = dictionary.n_columns
        self.dictionary, self.is_kept = dictionary, is_kept
        self.n_pairs = (dictionary.n_rows + 1) // 2
        self.shares, self.units = np.zeros((2, padded(m)), REAL)
        self.panels = new_rows(
            (m - 1) // SG_INT8_WIDTH + 1 if is_kept else 1, self.n_pairs * SG_INT8_WIDTH,
            np.dtype(np.uint16),
        )
        self.find_direction()

    cdef int find_direction(self) except -1:
        """Roughly the first principal direction of some columns, by the power method."""
        cdef Py_ssize_t i, j, n = self.dictionary.n_rows
        cdef Py_ssize_t[::1] usable = np.flatnonzero(self.dictionary.norms)
        cdef Py_ssize_t count = min(usable.shape[0], <Py_ssize_t> N_SAMPLED)
        cdef scalar[:, ::1] vectors = new_rows(2, n)
        cdef scalar* u = &vectors[0, 0]
        cdef scalar* column = &vectors[1, 0]
        cdef scalar weight
        self.direction = vectors[0]
        self.direction[:] = 0
        for i in range(3 * count):  # u += a (aᴴu), for each column in turn
            j = usable[i % count * usable.shape[0] // count]
            self.dictionary.gather(1, &j, column, n)
            weight = dot(n, column, u) * from_real(-1.0 / (1 + i // count)) if i else from_real(-1)
            subtract(n, 1, column, n, &weight, u, u)
            scale(n, 1 / sqrt(norm2(n, u)), u, u)
        return 0

    def fill(self, Py_ssize_t first, Py_ssize_t last):
        """Convert columns first to last - 1. `first` is a multiple of 32."""
        cdef Int8Products products = Int8Products(self, 0)
        with nogil:
            while first < last:
                products.pack(first)
                first += SG_INT8_WIDTH

    cdef inline uint16_t* panel(self, Py_ssize_t j) noexcept nogil:
        return &self.panels[j // SG_INT8_WIDTH if self.is_kept else 0, 0]


cdef struct Int8Pass:
    Int8Product product
    uint16_t* panels
    Py_ssize_t stride, first  # of the panels


cdef void multiply_panels(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Int8Pass* p = <Int8Pass*> arguments
    cdef Py_ssize_t i
    for i in range(first, last):
        simd_int8_multiply(&p.product, p.panels + i * p.stride, p.first + i * SG_INT8_WIDTH)


@cython.final
cdef class Int8Products:
    """One thread's workspace, for the products of a table with up to `count` vectors."""

    cdef Int8Table table
    cdef Int8Product product
    cdef scalar[:, ::1] columns  # of a panel
    cdef unsigned char* integers  # of one vector, plus 128
    cdef list memory

    def __init__(self, Int8Table table, Py_ssize_t count):
        cdef Py_ssize_t n = table.dictionary.n_rows, stride = table.n_pairs + n // SG_INT8_RUN + 1
        self.table, self.memory = table, []
        self.columns = new_rows(1 if table.is_kept and count else SG_INT8_WIDTH, n)
        self.integers = <unsigned char*> allocate(self.memory, n + 1)
        self.integers[n] = 128  # the partner of an odd last row
        cdef real* numbers = <real*> allocate(self.memory, 2 * count * sizeof(real))
        self.product = Int8Product(
            <uint32_t*> allocate(self.memory, count * stride * sizeof(uint32_t)), &table.units[0],
            &table.shares[0], numbers, numbers + count, NULL, table.n_pairs, 0, stride, 0,
        )

    cdef real split(self, scalar* x, int peak, real* share) noexcept nogil:
        """x = share * u + unit * integers. Returns the unit, and overwrites `columns[0]`."""
        cdef Py_ssize_t n = self.table.dictionary.n_rows
        cdef scalar* rest = &self.columns[0, 0]
        cdef scalar along = dot(n, &self.table.direction[0], x)
        subtract(n, 1, &self.table.direction[0], n, &along, x, rest)
        share[0] = <real> real_part(&along)
        return simd_quantise(n, <real*> rest, peak, self.integers)

    cdef int pack(self, Py_ssize_t first) except -1 nogil:
        """Fill the panel that starts with this column."""
        cdef Py_ssize_t i, p, n_pairs = self.table.n_pairs, m = self.table.dictionary.n_columns
        cdef Py_ssize_t count = min(<Py_ssize_t> SG_INT8_WIDTH, m - first)
        cdef Py_ssize_t indices[SG_INT8_WIDTH]
        cdef uint16_t* panel = self.table.panel(first)
        cdef unsigned char* integers = self.integers
        for i in range(count):
            indices[i] = first + i
        self.table.dictionary.gather(count, indices, &self.columns[0, 0], self.columns.shape[1])
        if count < SG_INT8_WIDTH:
            memset(panel, 128, n_pairs * SG_INT8_WIDTH * sizeof(uint16_t))
        for i in range(count):
            self.product.units[first + i] = self.split(
                &self.columns[i, 0], COLUMN_PEAK, self.product.shares + first + i
            )
            for p in range(n_pairs):
                panel[p * SG_INT8_WIDTH + i] = integers[2 * p] | integers[2 * p + 1] << 8
        return 0

    cdef void put(self, Py_ssize_t i, scalar* x) noexcept nogil:
        """Make x vector i of the next product."""
        cdef uint32_t* words = self.product.vectors + i * self.product.stride
        cdef unsigned char* integers = self.integers
        cdef Py_ssize_t p, n_left = self.table.n_pairs, n_pairs
        cdef int total
        self.product.vector_units[i] = self.split(x, VECTOR_PEAK, self.product.vector_shares + i)
        while n_left:
            total, n_pairs = 0, min(n_left, <Py_ssize_t> SG_INT8_RUN // 2)
            for p in range(n_pairs):
                total += integers[2 * p] + integers[2 * p + 1] - 256
                words[1 + p] = twice((integers[2 * p] | integers[2 * p + 1] << 8) ^ 0x8080)
            words[0] = twice(-128 * total)
            words, integers, n_left = words + 1 + n_pairs, integers + 2 * n_pairs, n_left - n_pairs

    cdef int multiply(
        self, Py_ssize_t count, scalar* out, Py_ssize_t stride, ThreadTeam team,
        InterruptCheck interrupts,
    ) except -1 nogil:
        """out[i] ≈ Aᴴ vectors[i], in rows that are padded."""
        cdef Py_ssize_t n_left = (self.table.dictionary.n_columns - 1) // SG_INT8_WIDTH + 1
        cdef Py_ssize_t n_panels, panel_size = self.table.panels.shape[1]
        cdef Int8Pass p = Int8Pass(self.product, NULL, panel_size, 0)
        p.product.count, p.product.out, p.product.out_stride = count, <real*> out, stride
        while n_left:
            if self.table.is_kept:
                n_panels = min(n_left, 1 + MAX_PAIRS // (count * panel_size))
            else:
                n_panels = 1
                self.pack(p.first)
            p.panels = self.table.panel(p.first)
            share(team, multiply_panels, &p, n_panels, 1)
            interrupts.count(0.25 * n_panels * panel_size * (count + 8))
            p.first, n_left = p.first + n_panels * SG_INT8_WIDTH, n_left - n_panels
        return 0


cdef inline uint32_t twice(int word) noexcept nogil:
    """The low 16 bits, in both halves."""
    return <uint32_t> <uint16_t> word * 65537U
