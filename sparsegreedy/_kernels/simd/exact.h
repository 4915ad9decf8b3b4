/* The loops of greedy/, in the engine's own precision. */

/* x @ x, with x @ y in `product`, for one reading of x. Long sums are halved, as in `dot`. */
LOOP sg_real NAME(square_and_dot)(ptrdiff_t n, const sg_real *x, const sg_real *y,
                                  sg_real *product) {
    VEC squares[UNROLL], sums[UNROLL];
    ptrdiff_t i = 0, half = n / (2 * BLOCK) * BLOCK;
    if (half > 16 * BLOCK) {
        sg_real rest, square = NAME(square_and_dot)(half, x, y, product);
        square += NAME(square_and_dot)(n - half, x + half, y + half, &rest);
        *product += rest;
        return square;
    }
    EACH(u) squares[u] = sums[u] = SPLAT(0);
    for (; i + BLOCK <= n; i += BLOCK)
        EACH(u) {
            const VEC entries = LOAD(x + i + u * LANES);
            if (u % 2 == 0) PREFETCH(x + i + u * LANES + 2048 / sizeof *x);
            squares[u] = MULADD(entries, entries, squares[u]);
            sums[u] = MULADD(entries, LOAD(y + i + u * LANES), sums[u]);
        }
    for (int u = 1; u < UNROLL; u++) squares[0] += squares[u], sums[0] += sums[u];
    *product = SUM(sums[0]) + NAME(dot)(n - i, x + i, y + i);
    return SUM(squares[0]) + NAME(dot)(n - i, x + i, x + i);
}

/* out[v] = rows @ xs[v], for `count` vectors, three of which share each reading of the rows. */
LOOP void NAME(many_dots)(ptrdiff_t n, ptrdiff_t n_rows, const sg_real *rows, ptrdiff_t stride,
                          ptrdiff_t count, const sg_real *xs, ptrdiff_t x_stride, sg_real *out,
                          ptrdiff_t out_stride) {
    for (ptrdiff_t l = 0; l < n_rows; l += 4, rows += 4 * stride) {
        ptrdiff_t v = 0;
        for (; v + 3 <= count && l + 4 <= n_rows && n <= SG_SHORT_SUM; v += 3)
            NAME(dot_tile)(3, n, rows, stride, xs + v * x_stride, x_stride,
                           out + v * out_stride + l, out_stride);
        for (; v < count; v++)
            NAME(dots)(n, SG_MIN(4, n_rows - l), rows, stride, xs + v * x_stride,
                       out + v * out_stride + l);
    }
}

/* out = x - weights @ rows; out may be x */
LOOP void NAME(subtract)(ptrdiff_t n, ptrdiff_t n_rows, const sg_real *rows, ptrdiff_t stride,
                         const sg_real *weights, const sg_real *x, sg_real *out) {
    ptrdiff_t i = 0;
    for (; i + BLOCK <= n; i += BLOCK) {
        VEC sums[UNROLL];
        EACH(u) sums[u] = LOAD(x + i + u * LANES);
        for (ptrdiff_t l = 0; l < n_rows; l++) {
            const VEC weight = SPLAT(weights[l]);
            EACH(u) sums[u] = MULSUB(weight, LOAD(rows + l * stride + i + u * LANES), sums[u]);
        }
        EACH(u) STORE(out + i + u * LANES, sums[u]);
    }
    for (; i + LANES <= n; i += LANES) {
        VEC sum = LOAD(x + i);
        for (ptrdiff_t l = 0; l < n_rows; l++)
            sum = MULSUB(SPLAT(weights[l]), LOAD(rows + l * stride + i), sum);
        STORE(out + i, sum);
    }
    for (; i < n; i++) {
        sg_real sum = x[i];
        for (ptrdiff_t l = 0; l < n_rows; l++) sum -= weights[l] * rows[l * stride + i];
        out[i] = sum;
    }
}

/* out = factor * x; out may be x */
LOOP void NAME(scale)(ptrdiff_t n, sg_real factor, const sg_real *x, sg_real *out) {
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) STORE(out + i, SPLAT(factor) * LOAD(x + i));
    for (; i < n; i++) out[i] = factor * x[i];
}

/* out += (rows ** 2).sum(axis=0) */
LOOP void NAME(add_squares)(ptrdiff_t n, ptrdiff_t n_rows, const sg_real *rows,
                            ptrdiff_t stride, sg_real *out) {
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        VEC sum = LOAD(out + i);
        for (ptrdiff_t l = 0; l < n_rows; l++) {
            const VEC entry = LOAD(rows + l * stride + i);
            sum = MULADD(entry, entry, sum);
        }
        STORE(out + i, sum);
    }
    for (; i < n; i++)
        for (ptrdiff_t l = 0; l < n_rows; l++)
            out[i] += rows[l * stride + i] * rows[l * stride + i];
}

/* See sg_new_rows. */
LOOP void NAME(absorb_rows)(ptrdiff_t n, const sg_new_rows *arguments) {
    const sg_new_rows s = *arguments; /* which no store can then be taken to change */
    NAME(add_rows)(n, &s, 1);
}

INLINE void NAME(update_and_score)(ptrdiff_t n, const sg_update *s, const int has_w,
                                   const int is_changed, VEC *peaks) {
    const VEC step = SPLAT(s->step), shrink = SPLAT(s->shrink), min_d = SPLAT(s->min_d);
    for (ptrdiff_t i = 0; i < n; i += BLOCK)
        EACH(u) {
            const ptrdiff_t j = i + u * LANES;
            VEC c = LOAD(s->old_c + j), d = LOAD(s->old_d + j);
            if (has_w) c = MULSUB(step, LOAD(s->w + j), c);
            if (has_w) d = MULSUB(shrink * LOAD(s->w + j), LOAD(s->w + j), d);
            if (is_changed) STORE(s->c + j, c), STORE(s->d + j, d);
            const VEC score = c * c * RECIPROCAL(LARGER(d, min_d));
            STORE(s->scores + j, score);
            peaks[u] = LARGER(peaks[u], score);
        }
}

/* The c/d recursion in one pass: see sg_update. Returns a lower bound on the rank-th largest
 * score, which for the largest is that itself. */
LOOP sg_real NAME(update)(ptrdiff_t n, const sg_update *arguments, ptrdiff_t rank) {
    const sg_update s = *arguments;
    VEC peaks[UNROLL];
    EACH(u) peaks[u] = SPLAT(0);
    if (s.w) NAME(update_and_score)(n, &s, 1, 1, peaks);
    else if (s.c != s.old_c || s.d != s.old_d) NAME(update_and_score)(n, &s, 0, 1, peaks);
    else NAME(update_and_score)(n, &s, 0, 0, peaks);
    return rank > BLOCK ? 0 : NAME(nth_peak)(peaks, rank);
}

/* scores = c ** 2 * weights, or 0 where c ** 2 <= least or d is infinite. Returns the largest. */
LOOP sg_real NAME(weigh)(ptrdiff_t n, const sg_real *c, const sg_real *d, const sg_real *weights,
                         sg_real least, sg_real *scores) {
    VEC peaks[UNROLL];
    EACH(u) peaks[u] = SPLAT(0);
    for (ptrdiff_t i = 0; i < n; i += BLOCK)
        EACH(u) {
            const ptrdiff_t j = i + u * LANES;
            const VEC square = LOAD(c + j) * LOAD(c + j);
            const VEC kept = WHERE_BELOW(SPLAT(least), square, square * LOAD(weights + j));
            const VEC score = WHERE_BELOW(LOAD(d + j), SPLAT(INFINITY), kept);
            STORE(scores + j, score);
            peaks[u] = LARGER(peaks[u], score);
        }
    return NAME(nth_peak)(peaks, 1);
}

/* List, in rising order, the columns that may be among the n_wanted best, and return how many
 * there are. `top` is what `update` returned for that rank, or negative if that is not known. */
LOOP ptrdiff_t NAME(shortlist)(ptrdiff_t n, const sg_real *scores, sg_real top,
                               ptrdiff_t n_wanted, int *out) {
    if (top < 0) {
        VEC peaks[UNROLL];
        EACH(u) peaks[u] = SPLAT(0);
        for (ptrdiff_t i = 0; i < n; i += BLOCK)
            EACH(u) peaks[u] = LARGER(peaks[u], LOAD(scores + i + u * LANES));
        top = n_wanted > BLOCK ? 0 : NAME(nth_peak)(peaks, n_wanted);
    }
    const VEC cut = SPLAT((sg_real)(top * SG_SHORTLIST));
    ptrdiff_t count = 0;
    for (ptrdiff_t i = 0; i < n; i += SG_TILE) {
        unsigned long long mask = 0;
        for (ptrdiff_t j = 0; j < SG_TILE; j += LANES)
            mask |= (unsigned long long)ABOVE(LOAD(scores + i + j), cut) << j;
        for (; mask; mask &= mask - 1) out[count++] = (int)i + sg_lowest_bit(mask);
    }
    return count;
}

/* A Householder reflection of the rows 0 to `last`, whose length is a multiple of BLOCK:
 *     change = u @ rows;  rows[:last] -= outer(u[:last], factor * (change + sign * rows[last]))
 *     squares = (rows[:last] ** 2).sum(axis=0) */
LOOP void NAME(reflect)(ptrdiff_t n, ptrdiff_t last, sg_real *rows, ptrdiff_t stride,
                        const sg_real *u, sg_real sign, sg_real factor, sg_real *change,
                        sg_real *squares) {
    for (ptrdiff_t j = 0; j < n; j += BLOCK) {
        VEC sums[UNROLL], lengths[UNROLL];
        EACH(v) sums[v] = lengths[v] = SPLAT(0);
        for (ptrdiff_t p = 0; p <= last; p++)
            EACH(v) sums[v] = MULADD(SPLAT(u[p]), LOAD(rows + p * stride + j + v * LANES), sums[v]);
        EACH(v) STORE(change + j + v * LANES, sums[v]);
        EACH(v) sums[v] = MULADD(SPLAT(sign), LOAD(rows + last * stride + j + v * LANES), sums[v]);
        EACH(v) sums[v] *= SPLAT(factor);
        for (ptrdiff_t p = 0; p < last; p++) {
            const VEC weight = SPLAT(u[p]);
            EACH(v) {
                const VEC row = MULSUB(weight, sums[v], LOAD(rows + p * stride + j + v * LANES));
                STORE(rows + p * stride + j + v * LANES, row);
                lengths[v] = MULADD(row, row, lengths[v]);
            }
        }
        EACH(v) STORE(squares + j + v * LANES, lengths[v]);
    }
}
