/* The loops of nonnegative/ and groups/. A length called n_padded is a multiple of SG_TILE. */

/* scores[c <= 0] = 0. Returns the largest score. */
TARGET static sg_real NAME(keep_positive)(ptrdiff_t n_padded, const sg_real *c, sg_real *scores) {
    VEC top[UNROLL];
    EACH(u) top[u] = SPLAT(0);
    for (ptrdiff_t i = 0; i < n_padded; i += BLOCK)
        EACH(u) {
            const ptrdiff_t j = i + u * LANES;
            const VEC kept = WHERE_BELOW(SPLAT(0), LOAD(c + j), LOAD(scores + j));
            STORE(scores + j, kept);
            top[u] = LARGER(top[u], kept);
        }
    EACH(u) top[0] = LARGER(top[0], top[u]);
    return LARGEST(top[0]);
}

/* Apply `count` Givens rotations in turn; rotation t mixes rows t and t + 1. */
TARGET static void NAME(rotate)(ptrdiff_t n, ptrdiff_t count, sg_real *rows, ptrdiff_t stride,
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
                STORE(row + u * LANES, MULADD(cosine, upper[u], MUL(sine, lower)));
                upper[u] = MULSUB(sine, upper[u], MUL(cosine, lower));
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
TARGET static void NAME(blend)(ptrdiff_t n_padded, const sg_real *x, const sg_real *rows,
                               ptrdiff_t stride, const sg_real *weights, sg_real *out) {
    const VEC first = SPLAT(weights[0]), second = SPLAT(weights[1]), third = SPLAT(weights[2]);
    for (ptrdiff_t i = 0; i < n_padded; i += LANES) {
        VEC sum = MUL(MUL(first, LOAD(rows + i)), LOAD(x + i));
        sum = MULADD(second, LOAD(rows + stride + i), sum);
        STORE(out + i, MULADD(third, LOAD(rows + 2 * stride + i), sum));
    }
}

/* A pair's products with four contiguous columns from j on; any past the last repeat it. */
TARGET INLINE void NAME(pair_columns)(const sg_pair *p, ptrdiff_t j, ptrdiff_t last) {
    const sg_real *columns[4], *vectors[2] = {p->vectors, p->vectors + p->stride};
    VEC sums[4][2];
    ptrdiff_t i = 0;
    UP_TO(4, u) columns[u] = p->matrix + SG_MIN(j + u, last - 1) * p->n_rows;
    UP_TO(4, u) sums[u][0] = sums[u][1] = SPLAT(0);
    for (; i + LANES <= p->n_rows; i += LANES)
        UP_TO(4, u) UP_TO(2, v)
            sums[u][v] = MULADD(LOAD(columns[u] + i), LOAD(vectors[v] + i), sums[u][v]);
    UP_TO(4, u) UP_TO(2, v) {
        sg_real total = SUM(sums[u][v]);
        for (ptrdiff_t r = i; r < p->n_rows; r++) total += columns[u][r] * vectors[v][r];
        if (j + u < last) p->out[v * p->out_stride + j + u] = total;
    }
}

/* Add the share of four contiguous rows from i on; any past the last have no weight. */
TARGET INLINE void NAME(pair_rows)(const sg_pair *p, ptrdiff_t i, ptrdiff_t j, ptrdiff_t last) {
    const sg_real *rows[4];
    sg_real weights[4][2], *out[2] = {p->out, p->out + p->out_stride};
    UP_TO(4, u) {
        rows[u] = p->matrix + (i + u < p->n_rows ? i + u : i) * p->n_columns;
        UP_TO(2, v) weights[u][v] = i + u < p->n_rows ? p->vectors[v * p->stride + i + u] : 0;
    }
    for (; j + LANES <= last; j += LANES) {
        VEC sums[2] = {LOAD(out[0] + j), LOAD(out[1] + j)};
        UP_TO(4, u) UP_TO(2, v) sums[v] = MULADD(SPLAT(weights[u][v]), LOAD(rows[u] + j), sums[v]);
        UP_TO(2, v) STORE(out[v] + j, sums[v]);
    }
    for (; j < last; j++) UP_TO(4, u) UP_TO(2, v) out[v][j] += weights[u][v] * rows[u][j];
}

/* See sg_pair; only columns first to last - 1 are computed. */
TARGET static void NAME(multiply_pair)(const sg_pair *arguments, ptrdiff_t first, ptrdiff_t last) {
    const sg_pair p = *arguments;
    const ptrdiff_t n_fours = ((p.column_major ? last - first : p.n_rows) + 3) / 4;
    if (!p.column_major)
        UP_TO(2, v) memset(p.out + v * p.out_stride + first, 0, (last - first) * sizeof(sg_real));
    for (ptrdiff_t done = 0; done < n_fours; done++) {
        const ptrdiff_t at = 4 * (p.is_reversed ? n_fours - 1 - done : done);
        if (p.column_major) NAME(pair_columns)(&p, first + at, last);
        else NAME(pair_rows)(&p, at, first, last);
    }
}
