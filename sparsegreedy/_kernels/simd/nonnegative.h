/* The loops of nonnegative/. A length called n_padded is a multiple of SG_TILE. */

/* scores[c <= 0] = 0. Returns the largest score. */
LOOP sg_real NAME(keep_positive)(ptrdiff_t n_padded, const sg_real *c, sg_real *scores) {
    VEC top[UNROLL];
    EACH(u) top[u] = SPLAT(0);
    for (ptrdiff_t i = 0; i < n_padded; i += BLOCK)
        EACH(u) {
            const ptrdiff_t j = i + u * LANES;
            const VEC kept = WHERE_BELOW(SPLAT(0), LOAD(c + j), LOAD(scores + j));
            STORE(scores + j, kept);
            top[u] = LARGER(top[u], kept);
        }
    return NAME(nth_peak)(top, 1);
}

/* Apply `count` Givens rotations in turn; rotation t mixes rows t and t + 1. */
LOOP void NAME(rotate)(ptrdiff_t n, ptrdiff_t count, sg_real *rows, ptrdiff_t stride,
                       const sg_real *cosines, const sg_real *sines) {
    ptrdiff_t i = 0;
    for (; i + BLOCK <= n; i += BLOCK) {
        sg_real *row = rows + i;
        VEC upper[UNROLL];
        EACH(u) upper[u] = LOAD(row + u * LANES);
        for (ptrdiff_t t = 0; t < count; t++, row += stride) {
            const VEC cosine = SPLAT(cosines[t]), sine = SPLAT(sines[t]);
            EACH(u) {
                const VEC lower = LOAD(row + stride + u * LANES);
                STORE(row + u * LANES, MULADD(cosine, upper[u], sine * lower));
                upper[u] = MULSUB(sine, upper[u], cosine * lower);
            }
        }
        EACH(u) STORE(row + u * LANES, upper[u]);
    }
    for (; i < n; i++) {
        sg_real *row = rows + i, upper = *row;
        for (ptrdiff_t t = 0; t < count; t++, row += stride) {
            const sg_real lower = row[stride];
            *row = cosines[t] * upper + sines[t] * lower;
            upper = cosines[t] * lower - sines[t] * upper;
        }
        *row = upper;
    }
}

/* out = weights @ [rows[0] * x, rows[1], rows[2]]; out may be x */
LOOP void NAME(blend)(ptrdiff_t n_padded, const sg_real *x, const sg_real *rows,
                      ptrdiff_t stride, const sg_real *weights, sg_real *out) {
    const VEC first = SPLAT(weights[0]), second = SPLAT(weights[1]), third = SPLAT(weights[2]);
    for (ptrdiff_t i = 0; i < n_padded; i += LANES) {
        VEC sum = first * LOAD(rows + i) * LOAD(x + i);
        sum = MULADD(second, LOAD(rows + stride + i), sum);
        STORE(out + i, MULADD(third, LOAD(rows + 2 * stride + i), sum));
    }
}
