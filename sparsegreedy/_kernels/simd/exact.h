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

/* The c/d recursion in one pass: see sg_update. Returns the largest score. */
LOOP sg_real NAME(update)(ptrdiff_t n, const sg_update *arguments) {
    const sg_update s = *arguments;
    const VEC step = SPLAT(s.step), shrink = SPLAT(s.shrink), min_d = SPLAT(s.min_d);
    VEC top[UNROLL];
    EACH(u) top[u] = SPLAT(0);
    for (ptrdiff_t i = 0; i < n; i += BLOCK) {
        VEC w[UNROLL];
        if (s.w.base) EACH(u) PREFETCH(s.w.base + i + 4 * BLOCK + u * LANES);
        if (s.w.base) EACH(u) w[u] = SPLAT(s.w.base_weight) * LOAD(s.w.base + i + u * LANES);
        else EACH(u) w[u] = SPLAT(0);
        for (ptrdiff_t l = 0; l < s.w.n_rows; l++) {
            const sg_real *row = s.w.rows + l * s.w.stride + i;
            const VEC weight = SPLAT(s.w.weights[l]);
            EACH(u) w[u] = MULADD(weight, LOAD(row + u * LANES), w[u]);
        }
        if (s.w.out) EACH(u) STORE(s.w.out + i + u * LANES, w[u]);
        EACH(u) {
            const ptrdiff_t j = i + u * LANES;
            const VEC c = MULSUB(step, w[u], LOAD(s.old_c + j));
            const VEC d = MULSUB(shrink * w[u], w[u], LOAD(s.old_d + j));
            const VEC score = c * c * RECIPROCAL(LARGER(d, min_d));
            STORE(s.c + j, c);
            STORE(s.d + j, d);
            STORE(s.scores + j, score);
            top[u] = LARGER(top[u], score);
        }
    }
    return NAME(nth_peak)(top, 1);
}

/* List, in rising order, the columns that may be among the n_wanted best, and return
 * how many there are. top is the largest score, or negative if that is not known. */
LOOP ptrdiff_t NAME(shortlist)(ptrdiff_t n, const sg_real *scores, sg_real top,
                               ptrdiff_t n_wanted, int *out) {
    if (n_wanted > 1 || top < 0) {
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
