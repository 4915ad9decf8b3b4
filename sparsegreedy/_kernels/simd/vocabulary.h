/* A small vocabulary of operations on vectors of BITS bits, whose lanes are NUMBERs.
 *
 * Vectors also take +, - and *. ABOVE(a, b) has a bit for each lane in which a > b.
 * WHERE_BELOW(a, b, x) is x where a < b, and elsewhere 0. SUM and LARGEST reduce the lanes to one
 * number, and FOUR_SUMS(a, out) stores the SUMs of a[0] to a[3]. RECIPROCAL may be approximate.
 */

#undef TARGET
#undef VEC
#undef OP
#undef LOAD
#undef STORE
#undef SPLAT
#undef MULADD
#undef MULSUB
#undef LARGER
#undef RECIPROCAL
#undef ABOVE
#undef WHERE_BELOW
#undef SUM
#undef FOUR_SUMS
#undef LARGEST

#if IS_FLOAT /* OP(max, 256) is _mm256_max_ps */
#define OP(name, bits) SG_INTRINSIC(bits, name, ps)
#else
#define OP(name, bits) SG_INTRINSIC(bits, name, pd)
#endif
#define SG_INTRINSIC(bits, name, type) _mm##bits##_##name##_##type

#if BITS == 128
#define TARGET
#define LOAD(p) (*(const VEC *)(p))
#define STORE(p, a) (*(VEC *)(p) = (a))
#define MULADD(a, b, c) ((c) + (a) * (b))
#define MULSUB(a, b, c) ((c) - (a) * (b))
#define RECIPROCAL(a) (1 / (a))
#else
#define LOAD OP(loadu, BITS)
#define STORE OP(storeu, BITS)
#define SPLAT OP(set1, BITS)
#define MULADD OP(fmadd, BITS)
#define MULSUB OP(fnmadd, BITS)
#define LARGER OP(max, BITS)
#endif

#if BITS == 128 && !SG_HAS_VECTORS /* plain C, a number at a time */
#define VEC NUMBER
#define SPLAT(x) ((NUMBER)(x))
#define LARGER(a, b) ((a) > (b) ? (a) : (b))
#define ABOVE(a, b) ((unsigned)((a) > (b)))
#define WHERE_BELOW(a, b, x) ((a) < (b) ? (x) : 0)
#define SUM(a) (a)
#define LARGEST(a) (a)

#elif BITS == 128 /* the compiler's own vectors, which become NEON or SSE2 */
#ifndef SG_PORTABLE_BYTES /* set it to 64 to try the loops with the lanes of AVX-512 */
#define SG_PORTABLE_BYTES 16
#endif
typedef NUMBER NAME(vector)
    __attribute__((vector_size(SG_PORTABLE_BYTES), aligned(sizeof(NUMBER)), may_alias));
#define VEC NAME(vector)
#define SPLAT(x) ((NUMBER)(x) - (VEC){0})
#define LARGER NAME(larger)
#define ABOVE NAME(above)
#define WHERE_BELOW(a, b, x) ((VEC)((__typeof__((a) < (b)))(x) & ((a) < (b))))
#define SUM NAME(sum)
#define LARGEST NAME(largest)
INLINE VEC LARGER(VEC a, VEC b) {
    const __typeof__(a > b) mask = a > b;
    return (VEC)(((__typeof__(a > b))a & mask) | ((__typeof__(a > b))b & ~mask));
}
INLINE unsigned ABOVE(VEC a, VEC b) {
    const __typeof__(a > b) mask = a > b;
    unsigned bits = 0;
    for (int i = 0; i < LANES; i++) bits |= (unsigned)mask[i] & 1u << i;
    return bits;
}
INLINE NUMBER SUM(VEC a) {
    NUMBER total = a[0] + a[1];
    for (int i = 2; i < LANES; i += 2) total += a[i] + a[i + 1];
    return total;
}
INLINE NUMBER LARGEST(VEC a) {
    NUMBER top = a[0];
    for (int i = 1; i < LANES; i++) top = a[i] > top ? a[i] : top;
    return top;
}

#elif BITS == 256
#define TARGET __attribute__((target("avx2,fma")))
#define ABOVE(a, b) ((unsigned)OP(movemask, 256)(OP(cmp, 256)(a, b, _CMP_GT_OQ)))
#define WHERE_BELOW(a, b, x) OP(and, 256)(x, OP(cmp, 256)(a, b, _CMP_LT_OQ))
#define SUM NAME(sum)
#define LARGEST NAME(largest)
#if IS_FLOAT
#define VEC __m256
#define RECIPROCAL(a) _mm256_rcp_ps(a)
#define REDUCTION(name, fold)                                                    \
    INLINE float name(VEC a) {                                                   \
        __m128 b = fold(_mm256_castps256_ps128(a), _mm256_extractf128_ps(a, 1)); \
        b = fold(b, _mm_movehl_ps(b, b));                                        \
        return fold(b, _mm_movehdup_ps(b))[0];                                   \
    }
#else
#define VEC __m256d
#define RECIPROCAL(a) _mm256_cvtps_pd(_mm_rcp_ps(_mm256_cvtpd_ps(a)))
#define REDUCTION(name, fold)                                                     \
    INLINE double name(VEC a) {                                                   \
        __m128d b = fold(_mm256_castpd256_pd128(a), _mm256_extractf128_pd(a, 1)); \
        return fold(b, _mm_unpackhi_pd(b, b))[0];                                 \
    }
#endif
REDUCTION(SUM, OP(add, ))
REDUCTION(LARGEST, OP(max, ))
#undef REDUCTION

#else
#define TARGET __attribute__((target("avx512f,fma")))
#define RECIPROCAL OP(rcp14, 512)
#define WHERE_BELOW(a, b, x) OP(maskz_mov, 512)(ABOVE(b, a), x)
#define SUM OP(reduce_add, 512)
#define LARGEST OP(reduce_max, 512)
#if IS_FLOAT
#define VEC __m512
#define ABOVE(a, b) ((unsigned)_mm512_cmp_ps_mask(a, b, _CMP_GT_OQ))
#else
#define VEC __m512d
#define ABOVE(a, b) ((unsigned)_mm512_cmp_pd_mask(a, b, _CMP_GT_OQ))
#endif
#endif

#define FOUR_SUMS NAME(four_sums)
INLINE void FOUR_SUMS(const VEC *a, NUMBER *out) {
#if BITS == 256 && IS_FLOAT
    const VEC b = _mm256_hadd_ps(_mm256_hadd_ps(a[0], a[1]), _mm256_hadd_ps(a[2], a[3]));
    _mm_storeu_ps(out, _mm256_castps256_ps128(b) + _mm256_extractf128_ps(b, 1));
#elif BITS == 256
    const VEC b = _mm256_unpacklo_pd(a[0], a[1]) + _mm256_unpackhi_pd(a[0], a[1]);
    const VEC c = _mm256_unpacklo_pd(a[2], a[3]) + _mm256_unpackhi_pd(a[2], a[3]);
    STORE(out, _mm256_blend_pd(b, c, 12) + _mm256_permute2f128_pd(b, c, 0x21));
#else
    UP_TO(4, u) out[u] = SUM(a[u]);
#endif
}
