/* Loops over vectors, in either precision. */

enum { NAME(block) = BLOCK }; /* some lengths are a multiple of this, which divides SG_TILE */

/* x @ y, for short vectors. */
INLINE NUMBER NAME(short_dot)(ptrdiff_t n, const NUMBER *x, const NUMBER *y) {
    VEC sums[UNROLL];
    ptrdiff_t i = 0;
    EACH(u) sums[u] = SPLAT(0);
    for (; i + BLOCK <= n; i += BLOCK)
        EACH(u) sums[u] = MULADD(LOAD(x + i + u * LANES), LOAD(y + i + u * LANES), sums[u]);
    for (; i + LANES <= n; i += LANES) sums[0] = MULADD(LOAD(x + i), LOAD(y + i), sums[0]);
    for (int u = 1; u < UNROLL; u++) sums[0] += sums[u];
    NUMBER total = SUM(sums[0]);
    for (; i < n; i++) total += x[i] * y[i];
    return total;
}

/* x @ y. A long sum is halved, so that its rounding error grows only with log(n). */
LOOP NUMBER NAME(dot)(ptrdiff_t n, const NUMBER *x, const NUMBER *y) {
    if (n <= 32 * BLOCK) return NAME(short_dot)(n, x, y);
    const ptrdiff_t half = n / (2 * BLOCK) * BLOCK;
    return NAME(dot)(half, x, y) + NAME(dot)(n - half, x + half, y + half);
}

/* out[v] = rows[:4] @ xs[v], for `count` vectors. With only one, alternate entries have
 * sums of their own, as each addition waits for the one before. */
INLINE void NAME(dot_tile)(const int count, ptrdiff_t n, const NUMBER *rows, ptrdiff_t stride,
                           const NUMBER *xs, ptrdiff_t x_stride, NUMBER *out,
                           ptrdiff_t out_stride) {
    const int n_chains = count == 1 ? 2 : 1;
    VEC sums[3][4];
    ptrdiff_t i = 0;
    UP_TO(count * n_chains, v) UP_TO(4, u) sums[v][u] = SPLAT(0);
    for (; i + n_chains * LANES <= n; i += n_chains * LANES)
        UP_TO(4, u) UP_TO(count, v) UP_TO(n_chains, w)
            sums[v + w][u] = MULADD(LOAD(rows + u * stride + i + w * LANES),
                                    LOAD(xs + v * x_stride + i + w * LANES), sums[v + w][u]);
    if (n_chains == 2) UP_TO(4, u) sums[0][u] += sums[1][u];
    UP_TO(count, v) FOUR_SUMS(sums[v], out + v * out_stride);
    for (; i < n; i++)
        UP_TO(count, v) UP_TO(4, u)
            out[v * out_stride + u] += rows[u * stride + i] * xs[v * x_stride + i];
}

/* out = rows @ x */
LOOP void NAME(dots)(ptrdiff_t n, ptrdiff_t n_rows, const NUMBER *rows,
                     ptrdiff_t stride, const NUMBER *x, NUMBER *out) {
    ptrdiff_t l = 0;
    for (; l + 4 <= n_rows && n <= SG_SHORT_SUM; l += 4)
        NAME(dot_tile)(1, n, rows + l * stride, stride, x, 0, out + l, 0);
    for (; l < n_rows; l++)
        out[l] = (n <= 32 * BLOCK ? NAME(short_dot)(n, rows + l * stride, x)
                                  : NAME(dot)(n, rows + l * stride, x));
}

/* The rank-th largest of the maxima of BLOCK disjoint groups of scores, which is a lower bound on
 * the rank-th largest score. It overwrites them. */
INLINE NUMBER NAME(nth_peak)(VEC *peaks, ptrdiff_t rank) {
    for (;;) {
        VEC top = peaks[0];
        for (int u = 1; u < UNROLL; u++) top = LARGER(top, peaks[u]);
        const NUMBER peak = LARGEST(top);
        if (--rank <= 0) return peak;
        EACH(u) peaks[u] = WHERE_BELOW(peaks[u], SPLAT(peak), peaks[u]);
    }
}

/* `width` vectors of sg_scattered from entry j on, for one run of rows. */
INLINE void NAME(add_run)(const sg_scattered *s, ptrdiff_t j, ptrdiff_t top,
                          const int width, const int has_squares) {
    const ptrdiff_t end = SG_MIN(top + SG_RUN, s->n_rows);
    NUMBER *out = (NUMBER *)s->out + j;
    VEC sums[8], squares[8];
    UP_TO(width, u) sums[u] = squares[u] = SPLAT(0);
    for (ptrdiff_t l = top; l < end; l++)
        UP_TO(width, u) {
            const VEC entries = LOAD((const NUMBER *)s->rows[l] + j + u * LANES);
            sums[u] = MULADD(SPLAT(((const NUMBER *)s->weights)[l]), entries, sums[u]);
            if (has_squares) squares[u] = MULADD(entries, entries, squares[u]);
        }
    if (top) UP_TO(width, u) sums[u] += LOAD(out + u * LANES);
    if (s->scales && end == s->n_rows)
        UP_TO(width, u) sums[u] *= LOAD((const NUMBER *)s->scales + j + u * LANES);
    UP_TO(width, u) STORE(out + u * LANES, sums[u]);
    if (!has_squares) return;
    out = (NUMBER *)s->squares + j;
    if (top) UP_TO(width, u) squares[u] += LOAD(out + u * LANES);
    UP_TO(width, u) STORE(out + u * LANES, squares[u]);
}

/* See sg_scattered. */
LOOP void NAME(add_scattered)(ptrdiff_t n, const sg_scattered *arguments) {
    const sg_scattered s = *arguments;
    const int width = SG_MIN(8, SG_TILE / LANES);
    for (ptrdiff_t top = 0; top < s.n_rows || !top; top += SG_RUN)
        if (s.squares)
            for (ptrdiff_t j = 0; j < n; j += 4 * LANES) NAME(add_run)(&s, j, top, 4, 1);
        else
            for (ptrdiff_t j = 0; j < n; j += width * LANES)
                NAME(add_run)(&s, s.is_reversed ? n - width * LANES - j : j, top, width, 0);
}

/* out = 1 / sqrt(squares), finite for 0. Returns whether a square is between 0 and `least`. */
LOOP int NAME(invert_roots)(ptrdiff_t n, NUMBER least, const NUMBER *RESTRICT squares,
                            NUMBER *RESTRICT out) {
    int n_small = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        const NUMBER square = squares[i] + least * (NUMBER)(IS_FLOAT ? 1e-12 : 1e-20);
        out[i] = 1 / (IS_FLOAT ? sqrtf((float)square) : (NUMBER)sqrt(square));
        n_small += (squares[i] > 0) & (squares[i] < least);
    }
    return n_small > 0;
}
