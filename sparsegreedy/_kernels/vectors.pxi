# Thresholds, workspace and vector arithmetic: SIMD loops for real data, BLAS for complex.

cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, NAN, fabs, frexp, isfinite, ldexp, sqrt
from libc.string cimport memcpy, memset

from .blas cimport abs2, conj, gemm, gemv

import numpy as np


cdef extern from "simd.h" nogil:
    enum: SG_TILE, SG_PANEL_BYTES, SG_PANEL_FLOATS

    ctypedef struct Sweep "sg_sweep":
        const real* base
        const real* rows
        const real* weights
        real base_weight
        Py_ssize_t n_rows, stride
        real* w
        const real* old_c
        const real* old_d
        real* c
        real* d
        real* scores
        real step, shrink, min_d

    ctypedef struct Mix "sg_mix":
        const void* weights
        const void* rows
        void* out
        void** bases
        Py_ssize_t count, n_rows, weight_stride, weight_step, stride, out_stride
        bint adds

    ctypedef struct Product "sg_product":
        const real* matrix
        const real* scales
        void* vectors
        void* sums
        void* out
        Py_ssize_t n_rows, row_step, column_step, count, width, out_stride
        void* pieces
        bint has_pieces

    ctypedef struct Update "sg_update":
        const float* steps
        const float* shrinks
        const float* weights
        void** bases
        float* rows
        float* c
        float* d
        float* scores
        Py_ssize_t count, n_earlier, n_parts, stride, weight_stride
        float c_lift, d_error, min_d
        bint is_backward

    ctypedef struct Loops "sg_loops":
        real (*dot)(Py_ssize_t, real*, real*) noexcept nogil
        real (*square_and_dot)(Py_ssize_t, real*, real*, real*) noexcept nogil
        void (*dots)(Py_ssize_t, Py_ssize_t, real*, Py_ssize_t, real*, real*) noexcept nogil
        void (*subtract)(
            Py_ssize_t, Py_ssize_t, real*, Py_ssize_t, real*, real*, real*
        ) noexcept nogil
        void (*scale)(Py_ssize_t, real, real*, real*) noexcept nogil
        void (*add_squares)(Py_ssize_t, Py_ssize_t, real*, Py_ssize_t, real*) noexcept nogil
        real (*sweep)(Py_ssize_t, Sweep*) noexcept nogil
        Py_ssize_t (*shortlist)(Py_ssize_t, real*, real, Py_ssize_t, int*) noexcept nogil
        void (*mix)(Py_ssize_t, Mix*) noexcept nogil
        void (*multiply)(Product*, Py_ssize_t, Py_ssize_t) noexcept nogil

    ctypedef struct NarrowLoops "sg_narrow_loops":
        Py_ssize_t block
        float (*combine)(Py_ssize_t, Py_ssize_t, float*, Py_ssize_t, float*, float*) noexcept nogil
        void (*dots)(Py_ssize_t, Py_ssize_t, float*, Py_ssize_t, float*, float*) noexcept nogil
        void (*convert)(Py_ssize_t, real*, float*) noexcept nogil
        void (*transpose)(
            Py_ssize_t, Py_ssize_t, float, float*, Py_ssize_t, float*, Py_ssize_t
        ) noexcept nogil
        float (*update)(Py_ssize_t, Update*, Py_ssize_t) noexcept nogil
        Py_ssize_t (*list_above)(Py_ssize_t, float*, float, int*) noexcept nogil
        void (*mix)(Py_ssize_t, Mix*) noexcept nogil
        void (*multiply)(Product*, Py_ssize_t, Py_ssize_t) noexcept nogil

    void prefetch "PREFETCH"(void*)
    const Loops* sg_levels[]
    const NarrowLoops* sg_narrow_levels[]
    int sg_count_levels()

    # Constants to the C compiler, so that the branch for the other kind of data vanishes.
    const bint SINGLE "SG_SINGLE"
    const bint SG_HAS_VECTORS


cdef inline Py_ssize_t n_parts() noexcept nogil:
    """Real numbers in a scalar: 1 or 2."""
    return sizeof(scalar) // sizeof(real)


# Every threshold is relative to unit columns and to the length of the target.
cdef double EPS = FLT_EPSILON if SINGLE else DBL_EPSILON
# The rounding error allowed for in an entry of c or d.
cdef double SLACK = (4 if SINGLE else 32) * EPS
# The largest relative error in a winning score; past it the accurate route takes over.
cdef double TRUST = 1e-3 if SINGLE else 1e-7
# A column this close to the span of the chosen ones depends on them.
cdef double DEPENDENT = (8 if SINGLE else 128) * EPS

REAL = np.dtype("f4" if SINGLE else "f8")
SCALAR = REAL if n_parts() == 1 else np.result_type(REAL, np.complex64)

PANEL_BYTES, HAS_VECTORS = SG_PANEL_BYTES, SG_HAS_VECTORS

cdef const Loops* loops = sg_levels[sg_count_levels() - 1]
cdef const NarrowLoops* narrow = sg_narrow_levels[sg_count_levels() - 1]


def count_simd_levels():
    """How many of (portable, AVX2, AVX-512) this processor runs."""
    return sg_count_levels()


def use_simd_level(int level):
    global loops, narrow
    if not 0 <= level < sg_count_levels():
        raise ValueError(f"this processor cannot run SIMD level {level}")
    loops, narrow = sg_levels[level], sg_narrow_levels[level]


cdef inline Py_ssize_t padded(Py_ssize_t n) noexcept nogil:
    return (n + SG_TILE - 1) // SG_TILE * SG_TILE


cdef object new_rows(Py_ssize_t n_rows, Py_ssize_t n, dtype=SCALAR):
    """Uninitialised rows of at least n entries, each starting on a cache line.

    The stride is an odd number of lines: with a power of two, the same entry of
    every row would compete for one cache set.
    """
    cdef Py_ssize_t itemsize = dtype.itemsize
    cdef Py_ssize_t n_bytes = ((n * itemsize + 63) // 64 | 1) * 64
    cdef bytes_view = np.empty(max(n_rows, 1) * n_bytes + 64, np.uint8)
    cdef Py_ssize_t offset = -address_of(bytes_view) & 63
    return np.ndarray((max(n_rows, 1), n_bytes // itemsize), dtype, bytes_view, offset)


cdef Py_ssize_t address_of(array) except? -1:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef Py_ssize_t address = <Py_ssize_t> view.buf
    PyBuffer_Release(&view)
    return address


cdef void* allocate(list owner, Py_ssize_t n_bytes) except NULL:
    """Uninitialised memory that starts on a cache line, and lives as long as `owner`."""
    owner.append(np.empty(n_bytes + 64, np.uint8))
    return <void*> (address_of(owner[len(owner) - 1]) + 63 & -64)


cdef object more_rows(scalar[:, ::1] old, Py_ssize_t n_rows, Py_ssize_t n):
    """A larger copy of `old`."""
    rows = new_rows(n_rows, n)
    rows[:old.shape[0], :old.shape[1]] = old
    return rows


cdef object zero_padded_rows(Py_ssize_t n_rows, Py_ssize_t n):
    """Rows that the fused loop may read once their first n entries are filled."""
    rows = new_rows(n_rows, padded(n))
    if padded(n) > n:
        rows[:, n:] = 0
    return rows


cdef struct Combination:
    # w = base_weight * base + weights @ rows; base may be NULL
    scalar* base
    double base_weight
    scalar* rows
    scalar* weights
    Py_ssize_t n_rows, stride


cdef inline Combination just(scalar* w) noexcept nogil:
    return Combination(w, 1, NULL, NULL, 0, 0)


cdef inline scalar from_real(double x) noexcept nogil:
    return <scalar> <real> x


cdef inline double real_part(scalar* x) noexcept nogil:
    return (<real*> x)[0]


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
    for i in range(n):
        total = total + conj(x[i]) * y[i]
    return total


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


cdef double tame(Py_ssize_t n, scalar* x) noexcept nogil:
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


cdef inline scalar untame(scalar x, double unit, double norm, double size) noexcept nogil:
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
