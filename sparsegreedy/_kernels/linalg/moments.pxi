# Weighted sums of products over the rows of a tall matrix, for regressions. Float64 only.
#
# NumPy would write the weighted rows to memory, and BLAS would copy them again. Here a few rows at
# a time are weighted into the first cache, and multiplied where they lie. With 70 columns that
# takes about half as long.


def has_fast_gram():
    """Whether `weighted_gram` is faster than BLAS, at the SIMD level in use."""
    return sg_level > 0


def weighted_gram(
    const either_real[:, :] X,
    const double[::1] shift,
    const double[::1] roots,
    const double[:, :] targets,
):
    """Zᵀ Z, for ``Z = np.c_[roots[:, None] * (X - shift), targets]``."""
    cdef Py_ssize_t n_rows = X.shape[0], n_columns = X.shape[1]
    if roots.shape[0] != n_rows or targets.shape[0] != n_rows or shift.shape[0] != n_columns:
        raise ValueError("the shapes do not match")
    cdef Py_ssize_t top = 0, count, r, j, size = n_columns + targets.shape[1]
    cdef double[:, ::1] rows = new_rows(SG_RUN, size), gram = new_rows(size, size)
    cdef bint is_by_rows = n_columns > 0 and X.strides[1] == sizeof(either_real)
    cdef const either_real* source
    cdef double* row
    cdef const double* shifts = &shift[0] if n_columns else NULL
    cdef double root
    rows[:, :], gram[:, :] = 0, 0
    with nogil:
        while top < n_rows:
            count = min(n_rows - top, <Py_ssize_t> SG_RUN)
            for r in range(count if is_by_rows else 0):
                source, row, root = &X[top + r, 0], &rows[r, 0], roots[top + r]
                for j in range(0, n_columns if top + r + SG_RUN < n_rows else 0, 8):
                    prefetch(<void*> &X[top + r + SG_RUN, j])
                for j in range(n_columns):
                    row[j] = root * (source[j] - shifts[j])
            for j in range(0 if is_by_rows else n_columns):
                for r in range(top + count, min(top + 2 * count, n_rows), 8):
                    prefetch(<void*> &X[r, j])  # there are too many streams for the processor
                for r in range(count):
                    rows[r, j] = roots[top + r] * (X[top + r, j] - shift[j])
            for r in range(count):
                for j in range(targets.shape[1]):
                    rows[r, n_columns + j] = targets[top + r, j]
            top += count
            add_lower_gram(count, size, &rows[0, 0], rows.shape[1], &gram[0, 0])
        for r in range(size):
            for j in range(r):
                gram[j, r] = gram[r, j]
    return np.asarray(gram)[:size, :size]


cdef void add_lower_gram(
    Py_ssize_t n_rows, Py_ssize_t size, double* rows, Py_ssize_t stride, double* gram
) noexcept nogil:
    """gram += rows.T @ rows, six rows at a time, to the diagonal's cache line."""
    cdef Py_ssize_t count, first = 0
    cdef Mix mix
    while first < size:
        count = min(size - first, <Py_ssize_t> 6)
        mix = Mix(
            rows + first, rows, gram + first * stride, NULL, count, n_rows, 1, stride, stride,
            stride, True,
        )
        first += count
        simd_mix((first + 7) // 8 * 8, &mix)
