/* The loops of mixed/, which run in float whatever the engine's precision. */

/* `combine` for one or two cache lines, in two chains, as each sum waits for the one before. */
INLINE void NAME(combine_lines)(const int n_lines, ptrdiff_t n_rows, const float *row,
                                ptrdiff_t stride, const float *weights, float *out, VEC *squares) {
    const int width = n_lines * 16 / LANES;
    VEC even[32 / LANES], odd[32 / LANES];
    ptrdiff_t p = n_rows & 1;
    for (int v = 0; v < width; v++) even[v] = odd[v] = SPLAT(0);
    if (p) for (int v = 0; v < width; v++) odd[v] = SPLAT(weights[0]) * LOAD(row + v * LANES);
    for (row += p * stride; p < n_rows; p += 2, row += 2 * stride)
        for (int v = 0; v < width; v++) {
            even[v] = MULADD(SPLAT(weights[p]), LOAD(row + v * LANES), even[v]);
            odd[v] = MULADD(SPLAT(weights[p + 1]), LOAD(row + stride + v * LANES), odd[v]);
        }
    for (int v = 0; v < width; v++) {
        const VEC sum = even[v] + odd[v];
        STORE(out + v * LANES, sum);
        *squares = MULADD(sum, sum, *squares);
    }
}

/* out = weights @ rows, for rows of a few cache lines. Returns out @ out. */
LOOP float NAME(combine)(ptrdiff_t n, ptrdiff_t n_rows, const float *rows,
                         ptrdiff_t stride, const float *weights, float *out) {
    VEC squares = SPLAT(0);
    ptrdiff_t j = 0;
    for (; j + 32 <= n; j += 32)
        NAME(combine_lines)(2, n_rows, rows + j, stride, weights, out + j, &squares);
    if (j < n) NAME(combine_lines)(1, n_rows, rows + j, stride, weights, out + j, &squares);
    return SUM(squares);
}

/* out = x, rounded */
LOOP void NAME(round)(ptrdiff_t n, const sg_real *x, float *out) { NAME(convert)(n, x, out); }

/* out[j][i] = sign * x[i][j], for j below n. Both n_rows and n are multiples of 4. */
LOOP void NAME(transpose)(ptrdiff_t n_rows, ptrdiff_t n, float sign, const float *x,
                          ptrdiff_t stride, float *out, ptrdiff_t out_stride) {
    for (ptrdiff_t j = 0; j < n; j += 4)
        for (ptrdiff_t i = 0; i < n_rows; i += 4) {
#if BITS > 128
            __m128 tile[4];
            for (int u = 0; u < 4; u++) tile[u] = sign * _mm_loadu_ps(x + (i + u) * stride + j);
            _MM_TRANSPOSE4_PS(tile[0], tile[1], tile[2], tile[3]);
            for (int v = 0; v < 4; v++) _mm_storeu_ps(out + (j + v) * out_stride + i, tile[v]);
#else
            for (int v = 0; v < 4; v++)
                for (int u = 0; u < 4; u++)
                    out[(j + v) * out_stride + i + u] = sign * x[(i + u) * stride + j + v];
#endif
        }
}

/* The recursion of sg_float32_update for rows that are formed already. */
INLINE void NAME(absorb)(ptrdiff_t n, const sg_float32_update *s, const int is_complex) {
    for (ptrdiff_t j = 0; j < n; j += BLOCK) {
        VEC re[UNROLL], im[UNROLL], d[UNROLL];
        EACH(u) re[u] = LOAD(s->c + j + u * LANES), d[u] = LOAD(s->d + j + u * LANES);
        EACH(u) im[u] = LOAD(s->c + is_complex * s->stride + j + u * LANES);
        for (ptrdiff_t l = 0; l < s->count << is_complex; l++) {
            /* An imaginary row is a real one whose step is turned by i. */
            const int is_turned = is_complex & l;
            const float *row = s->rows + l * s->stride + j, *step = s->steps + l - is_turned;
            const VEC shrink = SPLAT(s->shrinks[l >> is_complex]);
            const VEC real = SPLAT(is_turned ? -step[1] : step[0]);
            const VEC imaginary = SPLAT(step[is_complex && !is_turned]);
            EACH(u) {
                const VEC w = LOAD(row + u * LANES);
                re[u] = MULSUB(real, w, re[u]);
                if (is_complex) im[u] = MULSUB(imaginary, w, im[u]);
                d[u] = MULSUB(shrink * w, w, d[u]);
            }
        }
        EACH(u) STORE(s->c + j + u * LANES, re[u]), STORE(s->d + j + u * LANES, d[u]);
        if (is_complex) EACH(u) STORE(s->c + s->stride + j + u * LANES, im[u]);
    }
}

/* The scores of sg_float32_update. */
INLINE void NAME(score)(ptrdiff_t n, const sg_float32_update *s, const int is_complex,
                        const int is_backward, VEC *peaks) {
    for (ptrdiff_t j = 0; j < n; j += BLOCK)
        EACH(u) {
            const ptrdiff_t i = j + u * LANES;
            const VEC re = LOAD(s->c + i), im = LOAD(s->c + is_complex * s->stride + i);
            VEC scores = MULADD(re, re, SPLAT(s->c_lift));
            if (is_complex) scores = MULADD(im, im, scores);
            scores = NAME(score_of)(s, scores, LOAD(s->d + i), is_backward);
            STORE(s->scores + i, scores);
            peaks[u] = LARGER(peaks[u], scores);
        }
}

/* See sg_float32_update. Returns a lower bound on the rank-th largest score. */
LOOP float NAME(update)(ptrdiff_t n, const sg_float32_update *arguments, ptrdiff_t rank) {
    const sg_float32_update s = *arguments; /* which no store can then be taken to change */
    const sg_new_rows rows = {s.steps, s.shrinks, s.weights, NULL, s.bases, s.rows, s.c, s.d,
                              s.count, s.n_earlier, s.stride, s.weight_stride};
    VEC peaks[UNROLL];
    EACH(u) peaks[u] = SPLAT(0);
    if (s.n_parts == 2) {
        if (s.count) NAME(absorb)(n, &s, 1);
        NAME(score)(n, &s, 1, s.is_backward, peaks);
    } else if (s.bases && s.count == 1) {
        NAME(form_and_absorb)(n, &rows, 1, 0, &s, peaks);
    } else {
        if (s.bases) NAME(add_rows)(n, &rows, 0);
        else if (s.count) NAME(absorb)(n, &s, 0);
        if (s.is_backward) NAME(score)(n, &s, 0, 1, peaks);
        else NAME(score)(n, &s, 0, 0, peaks);
    }
    EACH(u) STORE(s.scores + n + u * LANES, peaks[u]);
    return NAME(nth_peak)(peaks, rank);
}

/* List the scores of the last update that are above `cut`, and return how many there are.
 * Only the groups whose maximum is above it are read. */
LOOP ptrdiff_t NAME(list_above)(ptrdiff_t n, const float *scores, float cut, int *out) {
    unsigned long long groups = 0;
    ptrdiff_t count = 0;
    EACH(u)
        groups |= (unsigned long long)ABOVE(LOAD(scores + n + u * LANES), SPLAT(cut)) << u * LANES;
    for (; groups; groups &= groups - 1)
        for (ptrdiff_t j = sg_lowest_bit(groups); j < n; j += 64 * BLOCK) {
            unsigned long long hits = 0; /* a branch for each score could not be foreseen */
            for (ptrdiff_t i = SG_MIN(64, (n - j + BLOCK - 1) / BLOCK); i--;)
                hits = 2 * hits + (scores[j + i * BLOCK] > cut);
            for (; hits; hits &= hits - 1) out[count++] = (int)(j + sg_lowest_bit(hits) * BLOCK);
        }
    return count;
}
