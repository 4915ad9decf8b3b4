# Vector arithmetic: SIMD loops for real data, BLAS for complex.


cdef inline void copy(Py_ssize_t n, scalar* x, scalar* out) noexcept nogil:
    memcpy(out, x, n * sizeof(scalar))


cdef inline void fetch(Py_ssize_t n, scalar* x) noexcept nogil:
    """Start x on its way to the cache. The processor finds the rest of a long one by itself."""
    cdef Py_ssize_t i
    for i in range(0, min(n * <Py_ssize_t> sizeof(scalar), 1024), 64):
        prefetch(<char*> x + i)


cdef inline void scale(Py_ssize_t n, double factor, scalar* x, scalar* out) noexcept nogil:
    loops.scale(n * n_parts(), <real> factor, <real*> x, <real*> out)


cdef inline double norm2(Py_ssize_t n, scalar* x) noexcept nogil:
    """‖x‖²"""
    return loops.dot(n * n_parts(), <real*> x, <real*> x)


cdef inline scalar dot(Py_ssize_t n, scalar* x, scalar* y) noexcept nogil:
    """x.conj() @ y"""
    cdef scalar total = 0
    cdef Py_ssize_t i
    if n_parts() == 1 and n >= 16:
        return from_real(loops.dot(n, <real*> x, <real*> y))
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
        loops.dots(n, n_rows, <real*> rows, stride, <real*> x, <real*> out)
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
        loops.subtract(n, n_rows, <real*> rows, stride, <real*> weights, <real*> x, <real*> out)
    else:
        if out != x:
            copy(n, x, out)
        if n_rows:
            gemv(<char> b"N", n, n_rows, from_real(-1), rows, stride, weights, from_real(1), out)
