/* Run-time choice between the builds of structure_loops.h. Include simd.h first. */
#include <math.h>

/* out[i] = vectors[i] @ matrix, for i = 0 and 1. The matrix is contiguous. */
typedef struct {
    const sg_real *matrix, *vectors;
    sg_real *out;
    ptrdiff_t n_rows, n_columns, stride, out_stride;
    int column_major;
    int backward; /* start with the part that the last pass left in the cache */
} sg_pair;

/* The c/d recursion on the observed rows, in single precision; see screened_mask.pxi. */
typedef struct {
    ptrdiff_t n_padded, n_rows;
    const float *const *rows;
    const float *weights; /* y to start with, and then each direction q */
    const float *initial_d;
    float *inverse_norms, *c, *d;
    float *ceilings;            /* (|c| + c_error)^2 / (d - d_error), which no score exceeds */
    float step, shrink;         /* as in sg_sweep */
    float c_error, d_error;
    int backward;               /* as in sg_pair */
} sg_mask_screen;

typedef struct {
    void (*combine)(ptrdiff_t, ptrdiff_t, const sg_real *const *, const sg_real *, sg_real *);
    void (*combine_and_square)(ptrdiff_t, ptrdiff_t, const sg_real *const *, const sg_real *,
                               sg_real *, sg_real *);
    int (*invert_lengths)(ptrdiff_t, const sg_real *, sg_real, const double *, double *,
                          sg_real *);
    sg_real (*keep_positive)(ptrdiff_t, const sg_real *, sg_real *);
    void (*rotate)(ptrdiff_t, ptrdiff_t, sg_real *, ptrdiff_t, const sg_real *, const sg_real *);
    void (*blend)(ptrdiff_t, const sg_real *, const sg_real *, ptrdiff_t, const sg_real *,
                  sg_real *);
    void (*multiply_pair)(const sg_pair *, ptrdiff_t, ptrdiff_t);
    int (*start_screen)(const sg_mask_screen *);
    void (*advance_screen)(const sg_mask_screen *);
    ptrdiff_t (*take_ceiling)(ptrdiff_t, float *, float);
} sg_structure_loops;

#define NAME(name) sg_##name##_portable
#define TARGET
#define VECTOR_BYTES 16
#include "structure_loops.h"

#if defined(__x86_64__) && defined(__GNUC__)
#define NAME(name) sg_##name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#define VECTOR_BYTES 32
#include "structure_loops.h"

/* These loops wait on the cache, so the AVX2 build serves AVX-512 too. */
static inline const sg_structure_loops *sg_structure_loops_for(const sg_loops *level) {
    return level == sg_levels[0] ? &sg_structure_loops_portable : &sg_structure_loops_avx2;
}
#else
static inline const sg_structure_loops *sg_structure_loops_for(const sg_loops *level) {
    return &sg_structure_loops_portable;
}
#endif
