# What depends on the dtype. Every threshold is relative to unit columns and to ‖y‖.

cdef double EPS = FLT_EPSILON if SINGLE else DBL_EPSILON
# The rounding error allowed for in an entry of c or d.
cdef double SLACK = (4 if SINGLE else 32) * EPS
# The largest relative error in a winning score; past it, c and d are recomputed exactly.
cdef double TRUST = 1e-3 if SINGLE else 1e-7
# A column this close to the span of the chosen ones depends on them.
cdef double DEPENDENT = (8 if SINGLE else 128) * EPS

REAL = np.dtype("f4" if SINGLE else "f8")
SCALAR = REAL if n_parts() == 1 else np.result_type(REAL, np.complex64)


cdef inline Py_ssize_t n_parts() noexcept nogil:
    """Real numbers in a scalar: 1 or 2."""
    return sizeof(scalar) // sizeof(real)


cdef inline scalar from_real(double x) noexcept nogil:
    return <scalar> <real> x


cdef inline double real_part(scalar* x) noexcept nogil:
    return (<real*> x)[0]


cdef inline double magnitude(scalar x) noexcept nogil:
    return fabs(real_part(&x)) if n_parts() == 1 else sqrt(abs2(x))


cdef inline scalar phase(scalar x) noexcept nogil:
    """x / |x|. Where that could overflow, x is too small for its phase to matter."""
    if n_parts() == 1:
        return from_real(copysign(1, real_part(&x)))
    return x * from_real(1 / magnitude(x)) if abs2(x) > 1e-60 else from_real(1)
