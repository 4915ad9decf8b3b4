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
    SQUARES_WIDTH = 1536


cdef void add_squares(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Squares s = (<Squares*> arguments)[0]
    cdef real partial[2 * SQUARES_WIDTH]
    cdef Py_ssize_t row, i, j, width, height
    cdef scalar* corner
    if s.column_major:
        for j in range(first, last):
            s.sums[j] = norm2(s.n_rows, s.matrix + j * s.n_rows)
            if s.y:
                s.negated[j] = -dot(s.n_rows, s.matrix + j * s.n_rows, s.y)
        return
    while first < last:
        width = min(<Py_ssize_t> SQUARES_WIDTH, last - first) * n_parts()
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
        first += SQUARES_WIDTH
