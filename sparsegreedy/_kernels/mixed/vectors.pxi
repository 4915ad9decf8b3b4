# Vectors in float32.
#
# A complex vector is split into two rows, real and imaginary, so that the real loops serve.
# The weights that mix such vectors are two rows too: (re, -im, ...) and (im, re, ...).

cdef enum:
    MAX_SELECT = 8  # columns a round
    MAX_LISTED = 32  # columns that may be in doubt at once

FLOAT32_MAX_SELECT = MAX_SELECT


cdef struct Vectors:
    float* data
    Py_ssize_t stride  # of the rows, of which a vector has n_parts()


cdef Vectors new_vectors(list owner, Py_ssize_t count, Py_ssize_t n) except *:
    """Uninitialised, and with a stride of an odd number of cache lines, as in `new_rows`."""
    cdef Py_ssize_t stride = ((n + 15) // 16 | 1) * 16
    return Vectors(<float*> allocate(owner, count * n_parts() * stride * sizeof(float)), stride)


cdef Vectors more_vectors(
    list owner, Py_ssize_t count, Py_ssize_t n, Vectors old, Py_ssize_t n_old
) except *:
    """New ones that start with the first n_old of `old`, lengthened by zeros."""
    cdef Vectors new = new_vectors(owner, count, n)
    cdef Py_ssize_t row
    memset(new.data, 0, n_old * n_parts() * new.stride * sizeof(float))
    for row in range(n_old * n_parts()):
        memcpy(new.data + row * new.stride, old.data + row * old.stride, old.stride * sizeof(float))
    return new


cdef inline float* vector(Vectors vectors, Py_ssize_t i) noexcept nogil:
    return vectors.data + i * n_parts() * vectors.stride


cdef inline Vectors skip(Vectors vectors, Py_ssize_t count) noexcept nogil:
    return Vectors(vector(vectors, count), vectors.stride)


cdef inline scalar entry(Vectors vectors, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    cdef scalar x
    cdef Py_ssize_t part
    for part in range(n_parts()):
        (<real*> &x)[part] = vector(vectors, i)[part * vectors.stride + j]
    return x


cdef inline void set_entry(Vectors vectors, Py_ssize_t i, Py_ssize_t j, scalar x) noexcept nogil:
    cdef Py_ssize_t part
    for part in range(n_parts()):
        vector(vectors, i)[part * vectors.stride + j] = <float> (<real*> &x)[part]


cdef inline void set_weight(Vectors weights, Py_ssize_t i, Py_ssize_t p, scalar x) noexcept nogil:
    set_entry(weights, i, p * n_parts(), x)
    if n_parts() == 2:
        vector(weights, i)[2 * p + 1] = <float> -(<real*> &x)[1]
        vector(weights, i)[2 * p + 1 + weights.stride] = <float> (<real*> &x)[0]


cdef inline Mix mixing(
    Py_ssize_t count, Vectors weights, Vectors rows, Py_ssize_t first, Py_ssize_t last, Vectors out
) noexcept nogil:
    """out[:count] = weights[:count, first:last] @ rows[first:last]"""
    return Mix(
        weights.data + first * n_parts(), vector(rows, first), out.data, NULL, count * n_parts(),
        (last - first) * n_parts(), weights.stride, 1, rows.stride, out.stride, False,
    )


cdef inline Py_ssize_t whole_lines(Py_ssize_t n) noexcept nogil:
    return (n + 15) // 16 * 16


cdef inline void round_vector(Py_ssize_t n, scalar* x, Vectors out) noexcept nogil:
    cdef Py_ssize_t i
    if n_parts() == 1:
        float_round(n, <real*> x, out.data)
    else:
        for i in range(n):
            set_entry(out, 0, i, x[i])


cdef inline void mirror(
    Py_ssize_t count, Py_ssize_t n, Vectors x, Vectors out, Py_ssize_t first
) noexcept nogil:
    """out[:n, first:first + count] = x[:count, :n]ᴴ, with both sizes rounded up to fours."""
    cdef Py_ssize_t part
    for part in range(n_parts()):
        float_transpose(
            count, n, 1 - 2 * part, x.data + part * x.stride, n_parts() * x.stride,
            out.data + part * out.stride + first, n_parts() * out.stride,
        )
