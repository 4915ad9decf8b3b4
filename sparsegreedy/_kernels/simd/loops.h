/* The inner loops' arguments, and the run-time choice between AVX-512, AVX2 and portable C.
 *
 * Define SG_SINGLE to 1 or 0 before including this file. The loops are written once, against
 * the vocabulary of vocabulary.h, and built for each instruction set in two precisions: the
 * engine's own, sg_real, and float, in which mixed/ ranks columns.
 */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__) && !defined(SG_PLAIN_C) /* define that to try what MSVC builds */
#define SG_HAS_VECTORS 1
#define PREFETCH __builtin_prefetch
/* Without the empty statement, GCC drops the calls to a function that does nothing but prefetch. */
#define SG_PREFETCH(p) do { __builtin_prefetch(p); __asm__ volatile(""); } while (0)
#define UNROLLED _Pragma("GCC unroll 8") /* early enough for arrays of sums to stay in registers */
#define INLINE TARGET static inline __attribute__((always_inline))
#define LOOP TARGET static __attribute__((noinline, unused))
#else
#define SG_HAS_VECTORS 0
#define PREFETCH(...) (void)0
#define SG_PREFETCH(p) (void)0
#define UNROLLED
#define INLINE static inline
#define LOOP static
#endif
#define RESTRICT __restrict /* MSVC knows C99's spelling only with /std:c11 */
#define SG_MIN(a, b) ((a) < (b) ? (a) : (b))
#define SG_MAX(a, b) ((a) > (b) ? (a) : (b))

/* A loop takes a BLOCK of entries at a time: UNROLL vectors, each of LANES numbers. */
#define LANES ((ptrdiff_t)(sizeof(VEC) / sizeof(NUMBER)))
#define UNROLL (SG_HAS_VECTORS ? 4 : 8)
#define BLOCK (UNROLL * LANES)
#define UP_TO(count, u) for (int u = 0; u < (count); u++)
#define EACH(u) UNROLLED UP_TO(UNROLL, u)

#if SG_SINGLE
typedef float sg_real;
#else
typedef double sg_real;
#endif

/* Sums over the rows of A start afresh after this many terms. mixed/bound.pxi relies on it. */
#define SG_RUN 64
/* sg_product adds up its runs in stretches of this many rows, and then adds up the stretches. */
#define SG_STRETCH (32 * SG_RUN)

/* Longer sums than this are made by `dot`, which halves them for accuracy. */
#define SG_SHORT_SUM 1024

/* One application of the c/d recursion. All vectors are padded to SG_TILE entries.
 *     c = old_c - step * w;  d = old_d - shrink * w^2;  scores ~ c^2 / max(d, min_d)
 * A `w` of NULL counts as 0. */
#define SG_TILE 64
typedef struct {
    const sg_real *w, *old_c, *old_d;
    sg_real *c, *d, *scores;
    sg_real step, shrink, min_d;
} sg_update;

/* Up to three new rows of W, each formed from a Gram column and the rows before it, and the c/d
 * recursion for them. All are real and in one precision. Ranking in float32 has no `factors`.
 *     rows[i] = factors[i] * bases[i] + weights[i] @ rows[-n_earlier:i]
 *     c -= steps @ rows;  d -= shrinks @ rows^2 */
typedef struct {
    const void *steps, *shrinks, *weights, *factors;
    void **bases;
    void *rows, *c, *d;
    ptrdiff_t count, n_earlier, stride, weight_stride;
} sg_new_rows;

/* out[i] = base + weights[i] @ rows, for i below count, where base is bases[i], or out[i]
 * itself if `adds`, or 0. All are in one precision. With bases, rows are whole cache
 * lines. Weight p of row i is weights[i * weight_stride + p * weight_step]. */
typedef struct {
    const void *weights, *rows;
    void *out;
    void **bases;
    ptrdiff_t count, n_rows, weight_stride, weight_step, stride, out_stride;
    int adds;
} sg_mix;

/* out[i] = scales * (vectors[:, i] @ matrix), for i below count. One of the matrix's two steps
 * is 1. `vectors` has a row for each of its rows and `sums` one for each column, all `width`
 * long, which is whole cache lines. At three lines the arithmetic takes as long as the reading. */
#define SG_PANEL_FLOATS 48
#define SG_PANEL_BYTES (4 * SG_PANEL_FLOATS)
typedef struct {
    const sg_real *matrix, *scales;
    void *vectors, *sums, *out;
    ptrdiff_t n_rows, row_step, column_step, count, width, out_stride;
    /* NULL, or room to keep contiguous columns as they were converted, for later products:
     * rows are rounded up to a multiple of SG_TILE, and columns to one of 6. */
    void *pieces;
    int has_pieces;
} sg_product;

/* out = scales * (weights @ rows), for padded rows that lie anywhere, all in one precision.
 * `scales` may be NULL. Unless it is NULL too, squares = (rows ** 2).sum(axis=0). */
typedef struct {
    void **rows;
    const void *weights, *scales;
    void *out, *squares;
    ptrdiff_t n_rows;
    int is_reversed; /* start with the part that the last pass left in the cache */
} sg_scattered;

/* The c/d recursion in float, for `count` new rows of W. A complex vector is two rows, its real
 * and its imaginary part, and a complex step is two numbers.
 *     c -= steps @ rows;  d -= shrinks @ |rows|^2
 *     scores ~ (|c|^2 + c_lift) / max(d - d_error, min_d), or its reciprocal if `is_backward`
 * With bases, up to three real rows are first formed, as in sg_new_rows.
 * After the scores comes room for SG_TILE more numbers, which `list_above` reads. */
typedef struct {
    const float *steps, *shrinks, *weights;
    void **bases;
    float *rows, *c, *d, *scores;
    ptrdiff_t count, n_earlier, n_parts, stride, weight_stride;
    float c_lift, d_error, min_d;
    int is_backward;
} sg_float32_update;

/* out[i] = vector_units[i] * units * (vectors[i] @ panel) + vector_shares[i] * shares, for i below
 * count, in the 8-bit integers of shortlist/int8.pxi.
 *
 * A panel has SG_INT8_WIDTH columns, and for each pair of rows a word from each column: the two
 * entries plus 128, the first in the low byte. A vector has, for each run of SG_INT8_RUN rows, -128
 * times their sum and then the pairs of signed entries, each such word twice. */
#define SG_INT8_WIDTH 32
#define SG_INT8_RUN 1024
#define SG_INT8_HEIGHT 5 /* the vectors whose sums fit in the registers */
typedef struct {
    uint32_t *vectors;
    sg_real *units, *shares, *vector_units, *vector_shares, *out;
    ptrdiff_t n_pairs, count, stride, out_stride;
} sg_int8_product;

/* scores = c^2 / max(d - spanned * shares^2, min_d), or 0 where c < 0 if `only_positive` */
typedef struct {
    const sg_real *c, *d, *shares;
    sg_real spanned, min_d;
    int only_positive;
} sg_screen;
typedef struct {
    sg_real score;
    ptrdiff_t column;
} sg_scored;

/* Scores use the processor's approximate reciprocal, which is good to 2^-11.4. So
 * whatever comes within this factor of the best is scored again exactly. */
#define SG_SHORTLIST (1 - 1.0 / 512)

static inline int sg_lowest_bit(unsigned long long mask) {
#ifdef __GNUC__
    return __builtin_ctzll(mask);
#else
    int bit = 0;
    while (!(mask >> bit & 1)) bit++;
    return bit;
#endif
}

#define SG_JOIN(name, level, kind) SG_PASTE(name, level, kind)
#define SG_PASTE(name, level, kind) sg_##name##_##level##kind

#define LEVEL portable
#define BITS 128
#include "level.h"

static int sg_level; /* the one in use: 0, 1 or 2 for portable C, AVX2 or AVX-512 */

#if defined(__x86_64__) && SG_HAS_VECTORS
#include <immintrin.h>

#define LEVEL avx2
#define BITS 256
#include "level.h"

#define LEVEL avx512
#define BITS 512
#include "level.h"

#define SG_AT_LEVEL(name, kind)                     \
    (sg_level == 2   ? SG_JOIN(name, avx512, kind)  \
     : sg_level == 1 ? SG_JOIN(name, avx2, kind)    \
                     : SG_JOIN(name, portable, kind))
static int sg_count_levels(void) {
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 1;
    return __builtin_cpu_supports("avx512f") ? 3 : 2;
}
#else
#define SG_AT_LEVEL(name, kind) SG_JOIN(name, portable, kind)
static int sg_count_levels(void) { return 1; }
#endif

/* A loop at the level in use, in the engine's precision and in float. */
#define SG_LOOP(name) SG_AT_LEVEL(name, )
#define SG_FLOAT_LOOP(name) SG_AT_LEVEL(name, _float32)
