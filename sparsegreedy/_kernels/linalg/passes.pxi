# Passes over a dense matrix that need no workspace, as tasks that a thread team can share.


cdef enum:
    MAX_PASS_VECTORS = 3
    STRIP_WIDTH = 1536  # reals, which are few enough for any thread's stack
    STRIP_HEIGHT = 128


cdef struct Pass:
    # products[i] = vectors[i] @ matrix, for `count` vectors, and none if the data is complex;
    # squares += (abs(matrix) ** 2).sum(axis=0), unless that is NULL, with at most one vector.
    scalar* matrix
    Py_ssize_t n_rows, n_columns
    bint column_major
    Py_ssize_t count, stride, out_stride
    real* vectors
    real* products
    double* squares


cdef void run_pass(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Pass p = (<Pass*> arguments)[0]
    cdef Py_ssize_t i, j, n = p.n_rows * n_parts(), width = STRIP_WIDTH // n_parts()
    cdef real* matrix = <real*> p.matrix
    if p.column_major:
        width = last
    while first < last:
        width = min(width, last - first)
        if not p.column_major:
            add_up_strip(p, first, width * n_parts())
        elif p.squares == NULL and p.count == 1:
            simd_dots(n, width, matrix + first * n, n, p.vectors, p.products + first)
        elif p.squares == NULL:
            simd_many_dots(
                n, width, matrix + first * n, n, p.count, p.vectors, p.stride, p.products + first,
                p.out_stride,
            )
        elif p.count:
            for j in range(first, last):
                p.squares[j] = simd_square_and_dot(n, matrix + j * n, p.vectors, p.products + j)
        else:
            for j in range(first, last):
                p.squares[j] = simd_dot(n, matrix + j * n, matrix + j * n)
        first += width


cdef void add_up_strip(Pass p, Py_ssize_t first, Py_ssize_t width) noexcept nogil:
    """`width` reals of each row. Short sums, added up in double, keep long columns accurate."""
    cdef real squares[STRIP_WIDTH]
    cdef double totals[MAX_PASS_VECTORS][STRIP_WIDTH]
    cdef real* sums
    cdef Py_ssize_t i, v, row, stride = p.n_columns * n_parts()
    cdef Mix mix = Mix(NULL, NULL, NULL, NULL, p.count, 0, p.stride, 1, stride, p.out_stride, False)
    for row in range(0, p.n_rows, 8):
        mix.rows = p.matrix + row * p.n_columns + first
        mix.n_rows, mix.adds = min(8, p.n_rows - row), row % STRIP_HEIGHT != 0
        if p.squares:
            memset(squares, 0, 0 if mix.adds else width * sizeof(real))
            simd_add_squares(width, mix.n_rows, <real*> mix.rows, stride, squares)
        if p.count:
            mix.weights, mix.out = p.vectors + row, p.products + first
            simd_mix(width, &mix)
        if (row + 8) % STRIP_HEIGHT and row + 8 < p.n_rows:
            continue
        for i in range(width if p.squares else 0):
            p.squares[first + i // n_parts()] += squares[i]
        for v in range(p.count if p.n_rows > STRIP_HEIGHT else 0):
            sums = p.products + v * p.out_stride + first
            for i in range(width):
                totals[v][i] = sums[i] + (totals[v][i] if row >= STRIP_HEIGHT else 0)
                sums[i] = <real> totals[v][i]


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
