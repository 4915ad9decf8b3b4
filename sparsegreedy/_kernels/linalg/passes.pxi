# Passes over a dense matrix that need no workspace, as tasks that a thread team can share.


cdef struct Pass:
    # products = y @ matrix, unless y is NULL, which it is for complex data;
    # squares += (abs(matrix) ** 2).sum(axis=0), unless that is NULL.
    scalar* matrix
    Py_ssize_t n_rows, n_columns
    bint column_major
    real* y
    real* products
    double* squares


cdef enum:
    STRIP_WIDTH = 1536  # reals, which are few enough for any thread's stack
    STRIP_HEIGHT = 128


cdef void run_pass(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Pass* p = <Pass*> arguments
    cdef Py_ssize_t j, n = p.n_rows * n_parts(), width = STRIP_WIDTH // n_parts()
    cdef real* matrix = <real*> p.matrix
    if not p.column_major:
        while first < last:
            add_up_strip(p[0], first, min(width, last - first) * n_parts())
            first += width
    elif p.squares == NULL:
        loops.dots(n, last - first, matrix + first * n, n, p.y, p.products + first)
    else:
        for j in range(first, last):
            if p.y:
                p.squares[j] = loops.square_and_dot(n, matrix + j * n, p.y, p.products + j)
            else:
                p.squares[j] = loops.dot(n, matrix + j * n, matrix + j * n)


cdef void add_up_strip(Pass p, Py_ssize_t first, Py_ssize_t width) noexcept nogil:
    """`width` reals of each row. Short sums, added up in double, keep long columns accurate."""
    cdef real squares[STRIP_WIDTH]
    cdef double totals[STRIP_WIDTH]
    cdef real negated[8]
    cdef real* sums = p.products + first if p.y else NULL
    cdef real* corner = <real*> (p.matrix + first)
    cdef Py_ssize_t i, row, height, top = 0, bottom, stride = p.n_columns * n_parts()
    while top < p.n_rows:
        bottom = min(top + STRIP_HEIGHT, p.n_rows)
        if p.squares:
            memset(squares, 0, width * sizeof(real))
            loops.add_squares(width, 1, corner + top * stride, stride, squares)
        if p.y:
            loops.scale(width, p.y[top], corner + top * stride, sums)
        for row in range(top + 1, bottom, 8):
            height = min(8, bottom - row)
            if p.squares:
                loops.add_squares(width, height, corner + row * stride, stride, squares)
            if p.y:
                for i in range(height):
                    negated[i] = -p.y[row + i]
                loops.subtract(width, height, corner + row * stride, stride, negated, sums, sums)
        for i in range(width if p.squares else 0):
            p.squares[first + i // n_parts()] += squares[i]
        for i in range(width if p.y and p.n_rows > STRIP_HEIGHT else 0):
            totals[i] = sums[i] + (totals[i] if top else 0)
            sums[i] = <real> totals[i]
        top = bottom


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
