# The declarations of loops.h, which explains each. simd_ loops run in the engine's precision.

from libc.stdint cimport uint16_t, uint32_t


cdef extern from "simd/loops.h" nogil:
    enum: SG_RUN, SG_STRETCH, SG_TILE, SG_PANEL_BYTES, SG_PANEL_FLOATS, SG_INT8_WIDTH, SG_INT8_RUN

    ctypedef struct NewRows "sg_new_rows":
        const void* steps
        const void* shrinks
        const void* weights
        const void* factors
        void** bases
        void* rows
        void* c
        void* d
        Py_ssize_t count, n_earlier, stride, weight_stride

    ctypedef struct Update "sg_update":
        const real* w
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

    ctypedef struct Int8Product "sg_int8_product":
        uint32_t* vectors
        real* units
        real* shares
        real* vector_units
        real* vector_shares
        real* out
        Py_ssize_t n_pairs, count, stride, out_stride

    ctypedef struct Screen "sg_screen":
        const real* c
        const real* d
        const real* shares
        real spanned, min_d
        bint only_positive

    ctypedef struct Scored "sg_scored":
        real score
        Py_ssize_t column

    const Py_ssize_t SIMD_BLOCK "SG_LOOP(block)"
    real simd_dot "SG_LOOP(dot)"(ptrdiff_t, real*, real*)
    real simd_square_and_dot "SG_LOOP(square_and_dot)"(ptrdiff_t, real*, real*, real*)
    void simd_dots "SG_LOOP(dots)"(ptrdiff_t, ptrdiff_t, real*, ptrdiff_t, real*, real*)
    void simd_many_dots "SG_LOOP(many_dots)"(
        ptrdiff_t, ptrdiff_t, real*, ptrdiff_t, ptrdiff_t, real*, ptrdiff_t, real*, ptrdiff_t
    )
    void simd_subtract "SG_LOOP(subtract)"(
        ptrdiff_t, ptrdiff_t, real*, ptrdiff_t, real*, real*, real*
    )
    void simd_scale "SG_LOOP(scale)"(ptrdiff_t, real, real*, real*)
    void simd_add_squares "SG_LOOP(add_squares)"(ptrdiff_t, ptrdiff_t, real*, ptrdiff_t, real*)
    real simd_update "SG_LOOP(update)"(ptrdiff_t, Update*, ptrdiff_t)
    void simd_absorb_rows "SG_LOOP(absorb_rows)"(ptrdiff_t, NewRows*)
    void simd_reflect "SG_LOOP(reflect)"(
        ptrdiff_t, ptrdiff_t, real*, ptrdiff_t, real*, real, real, real*, real*
    )
    real simd_weigh "SG_LOOP(weigh)"(ptrdiff_t, real*, real*, real*, real, real*)
    Py_ssize_t simd_shortlist "SG_LOOP(shortlist)"(ptrdiff_t, real*, real, ptrdiff_t, int*)
    void simd_mix "SG_LOOP(mix)"(ptrdiff_t, Mix*)
    void simd_multiply "SG_LOOP(multiply)"(Product*, ptrdiff_t, ptrdiff_t)
    void simd_add_scattered "SG_LOOP(add_scattered)"(ptrdiff_t, Scattered*)
    bint simd_invert_roots "SG_LOOP(invert_roots)"(ptrdiff_t, real, real*, real*)
    real simd_keep_positive "SG_LOOP(keep_positive)"(ptrdiff_t, real*, real*)
    void simd_rotate "SG_LOOP(rotate)"(ptrdiff_t, ptrdiff_t, real*, ptrdiff_t, real*, real*)
    void simd_blend "SG_LOOP(blend)"(ptrdiff_t, real*, real*, ptrdiff_t, real*, real*)
    real simd_quantise "SG_LOOP(quantise)"(ptrdiff_t, real*, int, unsigned char*)
    void simd_int8_multiply "SG_LOOP(int8_multiply)"(Int8Product*, uint16_t*, ptrdiff_t)
    Py_ssize_t simd_screen "SG_LOOP(screen)"(
        ptrdiff_t, Screen*, real, ptrdiff_t*, ptrdiff_t, Scored*
    )

    const Py_ssize_t FLOAT_BLOCK "SG_FLOAT_LOOP(block)"
    float float_combine "SG_FLOAT_LOOP(combine)"(
        ptrdiff_t, ptrdiff_t, float*, ptrdiff_t, float*, float*
    )
    void float_dots "SG_FLOAT_LOOP(dots)"(ptrdiff_t, ptrdiff_t, float*, ptrdiff_t, float*, float*)
    void float_round "SG_FLOAT_LOOP(round)"(ptrdiff_t, real*, float*)
    void float_transpose "SG_FLOAT_LOOP(transpose)"(
        ptrdiff_t, ptrdiff_t, float, float*, ptrdiff_t, float*, ptrdiff_t
    )
    float float_update "SG_FLOAT_LOOP(update)"(ptrdiff_t, Float32Update*, ptrdiff_t)
    Py_ssize_t float_list_above "SG_FLOAT_LOOP(list_above)"(ptrdiff_t, float*, float, int*)
    void float_mix "SG_FLOAT_LOOP(mix)"(ptrdiff_t, Mix*)
    void float_multiply "SG_FLOAT_LOOP(multiply)"(Product*, ptrdiff_t, ptrdiff_t)
    void float_add_scattered "SG_FLOAT_LOOP(add_scattered)"(ptrdiff_t, Scattered*)
    bint float_invert_roots "SG_FLOAT_LOOP(invert_roots)"(ptrdiff_t, float, float*, float*)

    void prefetch "SG_PREFETCH"(void*)
    int sg_count_levels()
    int sg_level
    # Constants to the C compiler, so that the branch for the other kind of data vanishes.
    const bint SINGLE "SG_SINGLE", SG_HAS_VECTORS

PANEL_BYTES, HAS_VECTORS, N_SIMD_LEVELS = SG_PANEL_BYTES, SG_HAS_VECTORS, sg_count_levels()


def use_simd_level(int level):
    global sg_level
    if not 0 <= level < sg_count_levels():
        raise ValueError(f"this processor cannot run SIMD level {level}")
    sg_level = level
