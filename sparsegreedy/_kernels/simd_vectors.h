/* Loops over vectors, in either precision. */

/* x @ y */
TARGET static NUMBER NAME(dot)(ptrdiff_t n, const NUMBER *x, const NUMBER *y) {
    VEC sums[UNROLL];
    ptrdiff_t i = 0;
    EACH(u) sums[u] = SPLAT(0);
    for (; i + BLOCK <= n; i += BLOCK)
        EACH(u) sums[u] = MULADD(LOAD(x + i + u * LANES), LOAD(y + i + u * LANES), sums[u]);
    for (; i + LANES <= n; i += LANES) sums[0] = MULADD(LOAD(x + i), LOAD(y + i), sums[0]);
    for (int u = 1; u < UNROLL; u++) sums[0] = ADD(sums[0], sums[u]);
    NUMBER total = SUM(sums[0]);
    for (; i < n; i++) total += x[i] * y[i];
    return total;
}

/* out = rows @ x */
TARGET static void NAME(dots)(ptrdiff_t n, ptrdiff_t n_rows, const NUMBER *rows,
                              ptrdiff_t stride, const NUMBER *x, NUMBER *out) {
    ptrdiff_t l = 0;
    for (; l + UNROLL <= n_rows && n <= 1024; l += UNROLL) { /* long sums need dot's accuracy */
        VEC sums[UNROLL];
        ptrdiff_t i = 0;
        EACH(u) sums[u] = SPLAT(0);
        for (; i + LANES <= n; i += LANES)
            EACH(u) sums[u] = MULADD(LOAD(rows + (l + u) * stride + i), LOAD(x + i), sums[u]);
        EACH(u) out[l + u] = SUM(sums[u]);
        for (; i < n; i++) EACH(u) out[l + u] += rows[(l + u) * stride + i] * x[i];
    }
    for (; l < n_rows; l++) out[l] = NAME(dot)(n, rows + l * stride, x);
}
