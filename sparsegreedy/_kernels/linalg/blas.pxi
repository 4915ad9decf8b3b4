# The calls to BLAS, and arithmetic that reads the same for real and complex numbers.
# Matrices are column-major. scipy 1.18 calls the integer type `blas_int` and 1.17 has
# no such name; in the wheels of both it is C's `int`.

from cython cimport floatcomplex
from scipy.linalg cimport cython_blas

ctypedef fused number:
    float
    double
    float complex
    double complex


cdef inline number conj(number x) noexcept nogil:
    if number is float or number is double:
        return x
    else:
        return x.conjugate()


cdef inline double abs2(number x) noexcept nogil:
    if number is float or number is double:
        return <double> x * x
    else:
        return <double> x.real * x.real + <double> x.imag * x.imag


cdef inline void gemv(
    char op, int m, int n, number alpha, number* a, int lda, number* x, number beta, number* y
) noexcept nogil:
    """y = alpha * op(a) @ x + beta * y, with a of shape (m, n)."""
    cdef int one = 1, part = 2 * SG_STRETCH
    cdef bint is_plain = op == <char> b"N"
    while SINGLE and (n if is_plain else m) > part:  # BLAS makes a sum in one go, and loses digits
        gemv(op, m if is_plain else part, part if is_plain else n, alpha, a, lda, x, beta, y)
        a += <Py_ssize_t> part * (lda if is_plain else 1)
        x, m, n = x + part, m - part * (not is_plain), n - part * is_plain
        beta = 1
    if number is float:
        cython_blas.sgemv(&op, &m, &n, &alpha, a, &lda, x, &one, &beta, y, &one)
    elif number is double:
        cython_blas.dgemv(&op, &m, &n, &alpha, a, &lda, x, &one, &beta, y, &one)
    elif number is floatcomplex:
        cython_blas.cgemv(&op, &m, &n, &alpha, a, &lda, x, &one, &beta, y, &one)
    else:
        cython_blas.zgemv(&op, &m, &n, &alpha, a, &lda, x, &one, &beta, y, &one)


cdef inline void gemm(
    char op, int m, int n, int k, number alpha, number* a, int lda,
    number* b, int ldb, number beta, number* c, int ldc,
) noexcept nogil:
    """c = alpha * op(a) @ b + beta * c, with c of shape (m, n) and b of (k, n)."""
    cdef char no = b"N"
    if number is float:
        cython_blas.sgemm(&op, &no, &m, &n, &k, &alpha, a, &lda, b, &ldb, &beta, c, &ldc)
    elif number is double:
        cython_blas.dgemm(&op, &no, &m, &n, &k, &alpha, a, &lda, b, &ldb, &beta, c, &ldc)
    elif number is floatcomplex:
        cython_blas.cgemm(&op, &no, &m, &n, &k, &alpha, a, &lda, b, &ldb, &beta, c, &ldc)
    else:
        cython_blas.zgemm(&op, &no, &m, &n, &k, &alpha, a, &lda, b, &ldb, &beta, c, &ldc)
