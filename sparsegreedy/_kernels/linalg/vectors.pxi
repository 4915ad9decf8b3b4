# Vector arithmetic: SIMD loops for real data, BLAS for complex.


cdef inline void copy(Py_ssize_t n, scalar* x, scalar* out) noexcept nogil:
    memcpy(out, x, n * sizeof(scalar))


cdef inline void copy_indices(Py_ssize_t n, Py_ssize_t* x, Py_ssize_t* out) noexcept nogil:
    memcpy(out, x, n * sizeof(Py_ssize_t))


cdef inline void set_zero(Py_ssize_t n, scalar* x) noexcept nogil:
    memset(x, 0, n * sizeof(scalar))


cdef inline void fetch(Py_ssize_t n, scalar* x) noexcept nogil:
    """Start x on its way to the cache. The processor finds the rest of a long one by itself."""
    cdef Py_ssize_t i
    for i in range(0, min(n * <Py_ssize_t> sizeof(scalar), 1024), 64):
        prefetch(<char*> x + i)


cdef inline void scale(Py_ssize_t n, double factor, scalar* x, scalar* out) noexcept nogil:
    simd_scale(n * n_parts(), <real> factor, <real*> x, <real*> out)


cdef inline double norm2(Py_ssize_t n, scalar* x) noexcept nogil:
    """‖x‖²"""
    return simd_dot(n * n_parts(), <real*> x, <real*> x)


cdef inline scalar dot(Py_ssize_t n, scalar* x, scalar* y) noexcept nogil:
    """x.conj() @ y"""
    cdef scalar total = 0
    cdef Py_ssize_t i
    if n_parts() == 1 and n >= 16:
        return from_real(simd_dot(n, <real*> x, <real*> y))
    if n > 64:
        return dot_by_halves(n, x, y)
    for i in range(n):
        total = total + conj(x[i]) * y[i]
    return total


cdef scalar dot_by_halves(Py_ssize_t n, scalar* x, scalar* y) noexcept nogil:
    """The rounding error then grows only with log(n)."""
    return dot(n // 2, x, y) + dot(n - n // 2, x + n // 2, y + n // 2)


cdef inline void dots(
    Py_ssize_t n, Py_ssize_t n_rows, scalar* rows, Py_ssize_t stride, scalar* x, scalar* out
) noexcept nogil:
    """out = rows.conj() @ x"""
    if n_parts() == 1:
        simd_dots(n, n_rows, <real*> rows, stride, <real*> x, <real*> out)
    elif n_rows:
        gemv(<char> b"C", n, n_rows, from_real(1), rows, stride, x, from_real(0), out)


cdef inline void subtract(
    Py_ssize_t n, Py_ssize_t n_rows, scalar* rows, Py_ssize_t stride,
    scalar* weights, scalar* x, scalar* out,
) noexcept nogil:
    """out = x - weights @ rows; out may be x."""
    cdef Py_ssize_t i
    if n_rows == 1 and (n < 16 or n_parts() == 2):
        for i in range(n):
            out[i] = x[i] - weights[0] * rows[i]
    elif n_parts() == 1:
        simd_subtract(n, n_rows, <real*> rows, stride, <real*> weights, <real*> x, <real*> out)
    else:
        if out != x:
            copy(n, x, out)
        if n_rows:
            gemv(<char> b"N", n, n_rows, from_real(-1), rows, stride, weights, from_real(1), out)


cdef void multiply(
    char op, Py_ssize_t m, Py_ssize_t count, Py_ssize_t n, scalar* a, Py_ssize_t lda,
    scalar* vectors, Py_ssize_t stride, bint adds, scalar* out, Py_ssize_t out_stride,
) noexcept nogil:
    """out[i] = op(a) @ vectors[i], of m entries. For a few, gemm's copy of `a` would not pay."""
    cdef Py_ssize_t i, height = m if op == <char> b"N" else n, width = m + n - height
    cdef scalar one = 1, beta = from_real(adds)
    if count > 3:
        gemm(op, m, count, n, one, a, lda, vectors, stride, beta, out, out_stride)
    for i in range(0 if count > 3 else count):
        gemv(op, height, width, one, a, lda, vectors + i * stride, beta, out + i * out_stride)
