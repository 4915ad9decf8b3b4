/* Run-time choice between the builds of structure_loops.h. Include simd.h first. */
#include <math.h>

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
