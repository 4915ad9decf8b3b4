# Passes over a dense matrix, as tasks that a crew can share by ranges.
#
# Products with a few real vectors avoid BLAS: it would copy the matrix first, and its
# threads stall whenever those of NumPy's BLAS are still spinning.


cdef inline bint has_own_product(Py_ssize_t count) noexcept nogil:
    return n_parts() == 1 and count <= 2 * SG_PANEL and loops.multiply != NULL


cdef void multiply(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """Columns first to last - 1 of a Product."""
    cdef Product* p = <Product*> arguments
    cdef Py_ssize_t row, width = last - first
    cdef real* corner = <real*> p.matrix + first * p.column_step
    cdef real* vector = <real*> p.vectors
    cdef real* out = p.out + first
    if p.count > 1:
        loops.multiply(p, first, last)
    elif p.row_step == 1:
        loops.dots(p.n_rows, width, corner, p.column_step, vector, out)
    else:
        if not p.subtracts:
            memset(out, 0, width * sizeof(real))
        for row in range(0, p.n_rows, 8):
            loops.subtract(
                width, min(8, p.n_rows - row), corner + row * p.row_step, p.row_step,
                vector + row, out, out,
            )
        if not p.subtracts:
            loops.scale(width, -1, out, out)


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
    # sums += (abs(matrix) ** 2).sum(axis=0)
    scalar* matrix
    double* sums
    Py_ssize_t n_rows, n_columns
    bint column_major


cdef enum:
    SQUARES_WIDTH = 1536


cdef void add_squares(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Squares s = (<Squares*> arguments)[0]
    cdef real partial[2 * SQUARES_WIDTH]
    cdef Py_ssize_t row, i, j, width
    if s.column_major:
        for j in range(first, last):
            s.sums[j] = norm2(s.n_rows, s.matrix + j * s.n_rows)
        return
    while first < last:
        width = min(<Py_ssize_t> SQUARES_WIDTH, last - first) * n_parts()
        for row in range(0, s.n_rows, 8):
            if row % 128 == 0:  # short sums keep float32 accurate however many rows there are
                memset(partial, 0, width * sizeof(real))
            loops.add_squares(
                width, min(8, s.n_rows - row), <real*> (s.matrix + row * s.n_columns + first),
                s.n_columns * n_parts(), partial,
            )
            if row % 128 == 120 or row + 8 >= s.n_rows:
                for i in range(width):
                    s.sums[first + i // n_parts()] += partial[i]
        first += SQUARES_WIDTH
