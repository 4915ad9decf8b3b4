/* The c/d recursion for new rows of W that come from Gram columns, in either precision. */

#define EACH_VECTOR(u) UNROLLED UP_TO(width, u)
#define EACH_ROW(i) UNROLLED UP_TO(count, i)
#define STARTS_A_LINE(u) ((u) * sizeof(VEC) % 64 == 0)

/* The score of sg_float32_update, from |c|^2 + c_lift. */
INLINE VEC NAME(score_of)(const sg_float32_update *s, VEC lifted, VEC d, const int is_backward) {
    d = LARGER(d + SPLAT(-s->d_error), SPLAT(s->min_d));
    return is_backward ? d * RECIPROCAL(lifted) : lifted * RECIPROCAL(d);
}

/* The rows share the loads of the earlier ones. With `scoring`, in float, the scores are made in
 * the same pass, and `peaks` raised to them. */
INLINE void NAME(form_and_absorb)(ptrdiff_t n, const sg_new_rows *s, const int count,
                                  const int has_factors, const sg_float32_update *scoring,
                                  VEC *peaks) {
    enum { AHEAD = 1024 / sizeof(NUMBER) }; /* a Gram column may have to come from memory */
    const int width = count == 1 && 2 * BLOCK <= SG_TILE ? 2 * UNROLL : UNROLL;
    NUMBER steps[3], shrinks[3];
    const NUMBER *bases[3], *weights[3], *factors = (const NUMBER *)s->factors;
    NUMBER *RESTRICT cs = (NUMBER *)s->c, *RESTRICT ds = (NUMBER *)s->d;
    EACH_ROW(i) steps[i] = ((const NUMBER *)s->steps)[i];
    EACH_ROW(i) shrinks[i] = ((const NUMBER *)s->shrinks)[i];
    EACH_ROW(i) bases[i] = (const NUMBER *)s->bases[i];
    EACH_ROW(i) weights[i] = (const NUMBER *)s->weights + i * s->weight_stride;
    for (ptrdiff_t j = 0; j < n; j += width * LANES) {
        NUMBER *row = (NUMBER *)s->rows - s->n_earlier * s->stride + j;
        VEC w[3][2 * UNROLL];
        EACH_ROW(i) EACH_VECTOR(u) {
            w[i][u] = LOAD(bases[i] + j + u * LANES);
            if (has_factors) w[i][u] *= SPLAT(factors[i]);
            if (STARTS_A_LINE(u) && n > 2 * AHEAD) PREFETCH(bases[i] + j + AHEAD + u * LANES);
        }
        for (ptrdiff_t p = 0; p < s->n_earlier; p++, row += s->stride)
            EACH_VECTOR(u) {
                const VEC entries = LOAD(row + u * LANES);
                if (count > 1 && STARTS_A_LINE(u)) PREFETCH(row + (width + u) * LANES);
                EACH_ROW(i) w[i][u] = MULADD(SPLAT(weights[i][p]), entries, w[i][u]);
            }
        EACH_ROW(i) EACH_ROW(l) if (l < i) {
            const VEC weight = SPLAT(weights[i][s->n_earlier + l]);
            EACH_VECTOR(u) w[i][u] = MULADD(weight, w[l][u], w[i][u]);
        }
        EACH_VECTOR(u) {
            VEC c = LOAD(cs + j + u * LANES), d = LOAD(ds + j + u * LANES);
            EACH_ROW(i) c = MULSUB(SPLAT(steps[i]), w[i][u], c);
            EACH_ROW(i) d = MULSUB(SPLAT(shrinks[i]) * w[i][u], w[i][u], d);
            EACH_ROW(i) STORE(row + i * s->stride + u * LANES, w[i][u]);
            STORE(cs + j + u * LANES, c);
            STORE(ds + j + u * LANES, d);
            if (!scoring) continue;
            const VEC score = NAME(score_of)(scoring, MULADD(c, c, SPLAT(scoring->c_lift)), d, 0);
            STORE((NUMBER *)scoring->scores + j + u * LANES, score);
            peaks[u % UNROLL] = LARGER(peaks[u % UNROLL], score);
        }
    }
}

/* See sg_new_rows. */
INLINE void NAME(add_rows)(ptrdiff_t n, const sg_new_rows *s, const int has_factors) {
    if (s->count == 1) NAME(form_and_absorb)(n, s, 1, has_factors, NULL, NULL);
    else if (s->count == 2) NAME(form_and_absorb)(n, s, 2, has_factors, NULL, NULL);
    else NAME(form_and_absorb)(n, s, 3, has_factors, NULL, NULL);
}

#undef EACH_VECTOR
#undef EACH_ROW
#undef STARTS_A_LINE
