/* Run-time choice between the AVX-512, AVX2 and portable builds of simd_loops.h.
 *
 * Define SG_SINGLE to 1 or 0 before including this file. Each section below spells
 * one small vocabulary of vector operations; the loops are written once against it.
 */
#include <stddef.h>
#include <string.h>

#ifdef __GNUC__
#define PREFETCH __builtin_prefetch
#else
#define PREFETCH(address) (void)0
#endif
#define SG_MIN(a, b) ((a) < (b) ? (a) : (b))

#if SG_SINGLE
typedef float sg_real;
#define SG_OP(name) name##_ps
#else
typedef double sg_real;
#define SG_OP(name) name##_pd
#endif

/* One application of the c/d recursion. All vectors are padded to SG_TILE entries. */
#define SG_TILE 64
typedef struct {
    /* w = base_weight * base + sum over l of weights[l] * rows[l]; base may be NULL */
    const sg_real *base, *rows, *weights;
    sg_real base_weight;
    ptrdiff_t n_rows, stride;
    sg_real *w; /* NULL when w need not be kept */
    /* c = old_c - step * w;  d = old_d - shrink * w^2;  scores ~ c^2 / max(d, min_d) */
    const sg_real *old_c, *old_d;
    sg_real *c, *d, *scores;
    sg_real step, shrink, min_d;
} sg_sweep;

/* out[i] = vectors[i] @ matrix, or out[i] -= that, for i below count. One of the matrix's
 * two steps is 1. At SG_PANEL vectors the arithmetic takes about as long as the reading. */
#define SG_PANEL (SG_SINGLE ? 32 : 24)
typedef struct {
    const sg_real *matrix, *vectors;
    sg_real *out;
    ptrdiff_t n_rows, row_step, column_step, count, stride, out_stride;
    int subtracts;
} sg_product;

/* Scores use the processor's approximate reciprocal, which is good to 2^-11.4. They
 * only screen: whatever comes within this factor of the best is scored again exactly. */
#define SG_SCREEN (1 - 1.0 / 512)

typedef struct {
    sg_real (*dot)(ptrdiff_t, const sg_real *, const sg_real *);
    void (*dots)(ptrdiff_t, ptrdiff_t, const sg_real *, ptrdiff_t, const sg_real *, sg_real *);
    void (*subtract)(ptrdiff_t, ptrdiff_t, const sg_real *, ptrdiff_t, const sg_real *,
                     const sg_real *, sg_real *);
    void (*scale)(ptrdiff_t, sg_real, const sg_real *, sg_real *);
    void (*add_squares)(ptrdiff_t, ptrdiff_t, const sg_real *, ptrdiff_t, sg_real *);
    sg_real (*sweep)(ptrdiff_t, const sg_sweep *);
    ptrdiff_t (*shortlist)(ptrdiff_t, const sg_real *, sg_real, ptrdiff_t, int *);
    void (*multiply)(const sg_product *, ptrdiff_t, ptrdiff_t); /* NULL: leave it to BLAS */
} sg_loops;

static inline int sg_lowest_bit(unsigned long long mask) {
#ifdef __GNUC__
    return __builtin_ctzll(mask);
#else
    int bit = 0;
    while (!(mask >> bit & 1)) bit++;
    return bit;
#endif
}

#define NAME(name) sg_##name##_portable
#define TARGET
#define VEC sg_real
#define UNROLL 8
#define LOAD(p) (*(p))
#define STORE(p, a) (*(p) = (a))
#define SPLAT(x) ((sg_real)(x))
#define MUL(a, b) ((a) * (b))
#define ADD(a, b) ((a) + (b))
#define MULADD(a, b, c) ((c) + (a) * (b))
#define MULSUB(a, b, c) ((c) - (a) * (b))
#define LARGER(a, b) ((a) > (b) ? (a) : (b))
#define RECIPROCAL(a) (1 / (a))
#define ABOVE(a, b) ((unsigned)((a) > (b)))
#define SUM(a) (a)
#define LARGEST(a) (a)
#include "simd_loops.h"

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>

#define NAME(name) sg_##name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#if SG_SINGLE
#define VEC __m256
#define RECIPROCAL(a) _mm256_rcp_ps(a)
#else
#define VEC __m256d
#define RECIPROCAL(a) _mm256_cvtps_pd(_mm_rcp_ps(_mm256_cvtpd_ps(a)))
#endif
#define UNROLL 4
#define TILE_VECS 2
#define TILE_COLUMNS 6
#define LOAD SG_OP(_mm256_loadu)
#define STORE SG_OP(_mm256_storeu)
#define SPLAT SG_OP(_mm256_set1)
#define MUL SG_OP(_mm256_mul)
#define ADD SG_OP(_mm256_add)
#define MULADD SG_OP(_mm256_fmadd)
#define MULSUB SG_OP(_mm256_fnmadd)
#define LARGER SG_OP(_mm256_max)
#define ABOVE(a, b) ((unsigned)SG_OP(_mm256_movemask)(SG_OP(_mm256_cmp)(a, b, _CMP_GT_OQ)))
#define SUM sg_sum_avx2
#define LARGEST sg_largest_avx2
TARGET static inline sg_real sg_sum_avx2(VEC a) {
    sg_real total = 0;
    for (size_t i = 0; i < sizeof a / sizeof total; i += 2) total += a[i] + a[i + 1];
    return total;
}
TARGET static inline sg_real sg_largest_avx2(VEC a) {
    sg_real top = a[0];
    for (size_t i = 1; i < sizeof a / sizeof top; i++) top = a[i] > top ? a[i] : top;
    return top;
}
#include "simd_loops.h"

#define NAME(name) sg_##name##_avx512
#define TARGET __attribute__((target("avx512f,fma")))
#if SG_SINGLE
#define VEC __m512
#define ABOVE(a, b) ((unsigned)_mm512_cmp_ps_mask(a, b, _CMP_GT_OQ))
#else
#define VEC __m512d
#define ABOVE(a, b) ((unsigned)_mm512_cmp_pd_mask(a, b, _CMP_GT_OQ))
#endif
#define UNROLL 4
#define TILE_VECS (SG_SINGLE ? 2 : 3)
#define TILE_COLUMNS 8
#define LOAD SG_OP(_mm512_loadu)
#define STORE SG_OP(_mm512_storeu)
#define SPLAT SG_OP(_mm512_set1)
#define MUL SG_OP(_mm512_mul)
#define ADD SG_OP(_mm512_add)
#define MULADD SG_OP(_mm512_fmadd)
#define MULSUB SG_OP(_mm512_fnmadd)
#define LARGER SG_OP(_mm512_max)
#define RECIPROCAL SG_OP(_mm512_rcp14)
#define SUM SG_OP(_mm512_reduce_add)
#define LARGEST SG_OP(_mm512_reduce_max)
#include "simd_loops.h"

static const sg_loops *const sg_levels[] = {&sg_loops_portable, &sg_loops_avx2, &sg_loops_avx512};
static int sg_count_levels(void) {
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 1;
    return __builtin_cpu_supports("avx512f") ? 3 : 2;
}
#else
static const sg_loops *const sg_levels[] = {&sg_loops_portable};
static int sg_count_levels(void) { return 1; }
#endif
