# Targets of any scale: they are solved in units in which no square overflows or underflows.


cdef double rescale(Py_ssize_t n, scalar* x) noexcept nogil:
    """Divide x by a power of two if squares could leave the dtype's range.

    Returns the divisor, or 0 if x holds a NaN or an infinity.
    """
    cdef real* parts = <real*> x
    cdef double largest = 0
    cdef int exponent
    cdef Py_ssize_t i
    if 1e-12 < norm2(n, x) < 1e12:
        return 1
    for i in range(n * n_parts()):
        if not isfinite(parts[i]):
            return 0
        largest = max(largest, fabs(parts[i]))
    frexp(largest, &exponent)
    for i in range(n * n_parts()):
        parts[i] = <real> ldexp(parts[i], 1 - exponent)
    return ldexp(1, exponent - 1)


cdef inline scalar restore_scale(scalar x, double unit, double norm, double size) noexcept nogil:
    """x * unit / norm, or NaN if the dtype cannot hold that to the rounding of `size`."""
    cdef real* parts = <real*> &x
    cdef double part, ratio = unit / norm
    cdef int above, below, i
    if 1e-12 < ratio < 1e12:
        return x * from_real(ratio)
    ratio = frexp(unit, &above) / frexp(norm, &below)
    for i in range(n_parts()):
        part = parts[i]
        parts[i] = <real> ldexp(part * ratio, above - below)
        if not fabs(ldexp(parts[i], below - above) / ratio - part) <= DEPENDENT * (
            size + fabs(part)
        ):
            parts[i] = NAN
    return x


cdef int check_range(Py_ssize_t n, scalar* coef, Py_ssize_t n_norms, double* norms) except -1:
    """Refuse a result that has left the range of its dtype."""
    cdef Py_ssize_t i, n_finite = 0
    for i in range(n * n_parts()):
        n_finite += isfinite((<real*> coef)[i]) != 0
    for i in range(n_norms):
        n_finite += isfinite(norms[i]) != 0
    if n_finite < n * n_parts() + n_norms:
        raise ValueError(
            f"the solution is too large or too small for {SCALAR}; rescale the matrix or y"
        )
    return 0
