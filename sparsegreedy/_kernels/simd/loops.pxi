# The declarations of loops.h, which explains each, and the level that is in use.

cdef extern from "simd/loops.h" nogil:
    enum: SG_RUN, SG_STRETCH, SG_TILE, SG_PANEL_BYTES, SG_PANEL_FLOATS

    ctypedef struct Update "sg_update":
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

    ctypedef struct Pair "sg_pair":
        const real* matrix
        const real* vectors
        real* out
        Py_ssize_t n_rows, n_columns, stride, out_stride
        bint column_major, is_reversed

    ctypedef struct Scattered "sg_scattered":
        void** rows
        const void* weights
        const void* scales
        void* out
        void* squares
        Py_ssize_t n_rows
        bint is_reversed

    ctypedef struct Float32Update "sg_float32_update":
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
        real (*update)(Py_ssize_t, Update*) noexcept nogil
        Py_ssize_t (*shortlist)(Py_ssize_t, real*, real, Py_ssize_t, int*) noexcept nogil
        void (*mix)(Py_ssize_t, Mix*) noexcept nogil
        void (*multiply)(Product*, Py_ssize_t, Py_ssize_t) noexcept nogil
        void (*multiply_pair)(Pair*, Py_ssize_t, Py_ssize_t) noexcept nogil
        void (*add_scattered)(Py_ssize_t, Scattered*) noexcept nogil
        bint (*invert_roots)(Py_ssize_t, real, real*, real*) noexcept nogil
        real (*keep_positive)(Py_ssize_t, real*, real*) noexcept nogil
        void (*rotate)(Py_ssize_t, Py_ssize_t, real*, Py_ssize_t, real*, real*) noexcept nogil
        void (*blend)(Py_ssize_t, real*, real*, Py_ssize_t, real*, real*) noexcept nogil

    ctypedef struct Float32Loops "sg_float32_loops":
        Py_ssize_t block
        float (*combine)(Py_ssize_t, Py_ssize_t, float*, Py_ssize_t, float*, float*) noexcept nogil
        void (*dots)(Py_ssize_t, Py_ssize_t, float*, Py_ssize_t, float*, float*) noexcept nogil
        void (*convert)(Py_ssize_t, real*, float*) noexcept nogil
        void (*transpose)(
            Py_ssize_t, Py_ssize_t, float, float*, Py_ssize_t, float*, Py_ssize_t
        ) noexcept nogil
        float (*update)(Py_ssize_t, Float32Update*, Py_ssize_t) noexcept nogil
        Py_ssize_t (*list_above)(Py_ssize_t, float*, float, int*) noexcept nogil
        void (*mix)(Py_ssize_t, Mix*) noexcept nogil
        void (*multiply)(Product*, Py_ssize_t, Py_ssize_t) noexcept nogil
        void (*add_scattered)(Py_ssize_t, Scattered*) noexcept nogil
        bint (*invert_roots)(Py_ssize_t, float, float*, float*) noexcept nogil

    void prefetch "PREFETCH"(void*)
    const Loops* sg_levels[]
    const Float32Loops* sg_float32_levels[]
    int sg_count_levels()

    # Constants to the C compiler, so that the branch for the other kind of data vanishes.
    const bint SINGLE "SG_SINGLE"
    const bint SG_HAS_VECTORS


cdef const Loops* loops = sg_levels[sg_count_levels() - 1]
cdef const Float32Loops* float32_loops = sg_float32_levels[sg_count_levels() - 1]

PANEL_BYTES, HAS_VECTORS = SG_PANEL_BYTES, SG_HAS_VECTORS


def count_simd_levels():
    """How many of (portable, AVX2, AVX-512) this processor runs."""
    return sg_count_levels()


def use_simd_level(int level):
    global loops, float32_loops
    if not 0 <= level < sg_count_levels():
        raise ValueError(f"this processor cannot run SIMD level {level}")
    loops, float32_loops = sg_levels[level], sg_float32_levels[level]
