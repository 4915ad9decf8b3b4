/* Products of matrices, in either precision.
 *
 * BLAS would first copy both into its own layout, which for a few vectors takes as long as
 * the arithmetic. Here they are read in place, and a tile of sums stays in registers.
 */

#define RUN SG_RUN
#define EACH_SUM(u, v) UP_TO(height, u) UP_TO(width, v)
/* The vectors across a tile of 6 rows: AVX-512 has twice the registers. */
#define ACROSS (sizeof(VEC) == 64 ? (ptrdiff_t)3 : 2)

/* Rows i to i + height - 1 of a mix, for `width` vectors from entry j on, and the terms from `done`
 * up to `end`. If it `fetches`, the entries of the next tile are started on their way. */
INLINE void NAME(tile)(const sg_mix *m, const int height, const int width, ptrdiff_t i, ptrdiff_t j,
                       ptrdiff_t done, ptrdiff_t end, const int fetches) {
    const ptrdiff_t stride = m->stride, weight_stride = m->weight_stride, step = m->weight_step;
    const NUMBER *row = (const NUMBER *)m->rows + done * stride + j;
    const NUMBER *weights = (const NUMBER *)m->weights + i * weight_stride + done * step;
    NUMBER *out = (NUMBER *)m->out + i * m->out_stride + j;
    do {
        VEC sums[6][8];
        EACH_SUM(u, v) sums[u][v] = SPLAT(0);
        for (ptrdiff_t p = SG_MIN(RUN, end - done); p--; row += stride, weights += step) {
            if (fetches) UP_TO(width, v)
                if (v * sizeof(VEC) % 64 == 0) PREFETCH(row + (width + v) * LANES, 0, 2);
            EACH_SUM(u, v) sums[u][v] =
                MULADD(SPLAT(weights[u * weight_stride]), LOAD(row + v * LANES), sums[u][v]);
        }
        if (done || m->adds)
            EACH_SUM(u, v) sums[u][v] += LOAD(out + u * m->out_stride + v * LANES);
        else if (m->bases)
            EACH_SUM(u, v) sums[u][v] += LOAD((const NUMBER *)m->bases[i + u] + j + v * LANES);
        EACH_SUM(u, v) STORE(out + u * m->out_stride + v * LANES, sums[u][v]);
        done += RUN;
    } while (done < end);
}

/* Rows first to last - 1 of a mix, `height` at a time. */
INLINE void NAME(band)(const sg_mix *arguments, const int height, const int width,
                       ptrdiff_t first, ptrdiff_t last, ptrdiff_t n) {
    const sg_mix m = *arguments; /* which no store can then be taken to change */
    ptrdiff_t j = 0;
    for (; j + width * LANES <= n; j += width * LANES)
        for (ptrdiff_t i = first; i < last; i += height)
            NAME(tile)(&m, height, width, i, j, 0, m.n_rows, 0);
    for (; j + LANES <= n; j += LANES)
        for (ptrdiff_t i = first; i < last; i += height)
            NAME(tile)(&m, height, 1, i, j, 0, m.n_rows, 0);
}

/* `band` for rows that do not fit in the cache, with the same sums. Two runs of them at a time stay
 * in the first cache for all tiles. */
LOOP void NAME(long_band)(const sg_mix *arguments, ptrdiff_t last, ptrdiff_t n) {
    const sg_mix m = *arguments;
    ptrdiff_t j = 0;
    for (; j + ACROSS * LANES <= n; j += ACROSS * LANES)
        for (ptrdiff_t top = 0; top < m.n_rows; top += 2 * RUN)
            for (ptrdiff_t i = 0; i < last; i += 6)
                NAME(tile)(&m, 6, ACROSS, i, j, top, SG_MIN(top + 2 * RUN, m.n_rows), 1);
    for (; j + LANES <= n; j += LANES)
        for (ptrdiff_t i = 0; i < last; i += 6) NAME(tile)(&m, 6, 1, i, j, 0, m.n_rows, 0);
}

/* See sg_mix. The first n entries of each row are computed. */
LOOP void NAME(mix)(ptrdiff_t n, const sg_mix *m) {
    ptrdiff_t i = m->count / 6 * 6;
    if (i && m->n_rows * n * sizeof(NUMBER) > 1 << 21) NAME(long_band)(m, i, n);
    else if (i) NAME(band)(m, 6, ACROSS, 0, i, n);
    if (m->count - i >= 3) NAME(band)(m, 3, 4, i, i + 3, n), i += 3;
    if (m->count - i == 2) NAME(band)(m, 2, 4, i, i + 2, n);
    if (m->count - i == 1) NAME(band)(m, 1, sizeof(VEC) == 64 ? 4 : 8, i, i + 1, n);
    for (ptrdiff_t j = n / LANES * LANES; j < n; j++)
        for (i = 0; i < m->count; i++) {
            const NUMBER *weights = (const NUMBER *)m->weights + i * m->weight_stride;
            NUMBER *out = (NUMBER *)m->out + i * m->out_stride + j, sum = m->adds ? *out : 0;
            for (ptrdiff_t p = 0; p < m->n_rows; p++)
                sum += weights[p * m->weight_step] * ((const NUMBER *)m->rows)[p * m->stride + j];
            *out = sum;
        }
}

/* out = x, in this precision */
INLINE void NAME(convert)(ptrdiff_t n, const sg_real *RESTRICT x, NUMBER *RESTRICT out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = (NUMBER)x[i];
}

/* Fetch entries that will be needed soon, as far as the second cache. */
INLINE void NAME(fetch)(ptrdiff_t n, const sg_real *x) {
    for (ptrdiff_t i = 0; i < n; i += 64 / sizeof *x) PREFETCH(x + i, 0, 2);
}

/* `tile` for a whole piece of 6 x RUN weights. In the time that the arithmetic leaves idle, it
 * converts n_fed columns of the next piece, and fetches the same rows of the next six.
 * With nothing to convert `from`, it fetches a kept piece that lies beyond `to`. */
INLINE void NAME(fed_tile)(const sg_mix *m, const int width, ptrdiff_t j, ptrdiff_t n_fed,
                           const sg_real *from, ptrdiff_t step, NUMBER *to) {
    const int height = 6;
    const NUMBER *row = (const NUMBER *)m->rows + j, *weights = (const NUMBER *)m->weights;
    NUMBER *out = (NUMBER *)m->out + j;
    VEC sums[6][3];
    EACH_SUM(u, v) sums[u][v] = SPLAT(0);
    for (ptrdiff_t top = 0; top < RUN; top += 8) {
        for (ptrdiff_t u = 0; u < n_fed; u++) {
            if (from) PREFETCH(from + u * step + top + 6 * step, 0, 2);
            if (from) NAME(convert)(8, from + u * step + top, to + u * RUN + top);
            else if (top % 16 == 0) PREFETCH(to + (18 + u) * RUN + top);
        }
#pragma GCC unroll 2 /* unrolled in full, the sums would leave the registers */
        for (ptrdiff_t p = top; p < top + 8; p++, row += m->stride)
            EACH_SUM(u, v) sums[u][v] =
                MULADD(SPLAT(weights[u * RUN + p]), LOAD(row + v * LANES), sums[u][v]);
    }
    if (m->adds) EACH_SUM(u, v) sums[u][v] += LOAD(out + u * m->stride + v * LANES);
    EACH_SUM(u, v) STORE(out + u * m->stride + v * LANES, sums[u][v]);
}

/* All tiles of a piece, each of which converts its `share` of the next. */
INLINE void NAME(fed_band)(const sg_mix *m, ptrdiff_t share, const sg_real *from,
                           ptrdiff_t step, NUMBER *to) {
    for (ptrdiff_t j = 0, n_left = 6; j < m->stride;) {
        const ptrdiff_t n_fed = SG_MIN(share, n_left), is_whole = j + ACROSS * LANES <= m->stride;
        if (is_whole) NAME(fed_tile)(m, ACROSS, j, n_fed, from, step, to);
        else NAME(fed_tile)(m, 1, j, n_fed, from, step, to);
        j += is_whole ? ACROSS * LANES : LANES;
        n_left -= n_fed, from = from ? from + n_fed * step : NULL, to += n_fed * RUN;
    }
}

/* Where the piece that starts in column j and row `top` is kept, or else `spare`. */
INLINE NUMBER *NAME(piece)(const sg_product *p, ptrdiff_t j, ptrdiff_t top, NUMBER *spare) {
    const ptrdiff_t n_rows = (p->n_rows + RUN - 1) / RUN * RUN;
    return p->pieces ? (NUMBER *)p->pieces + j * n_rows + 6 * top : spare;
}

/* The sums of a stretch, for up to 96 columns that are contiguous. The matrix is read in
 * parts long enough for the memory, and converted in pieces short enough for the cache. */
LOOP void NAME(sum_columns)(const sg_product *p, ptrdiff_t first, ptrdiff_t last,
                            ptrdiff_t first_row, ptrdiff_t last_row) {
    enum { LONG_RUN = 16 * RUN };
    NUMBER spare[2][6 * RUN] = {{0}};
    const ptrdiff_t step = p->column_step, n_tiles = p->width / (ACROSS * LANES);
    const ptrdiff_t share = n_tiles ? (5 + n_tiles) / n_tiles : 6;
    sg_mix m = {NULL, NULL, NULL, NULL, 6, 0, RUN, 1, p->width, p->width, 0};
    int turn = 0, is_ready = 0;
    for (ptrdiff_t start = first_row; start < last_row; start += LONG_RUN) {
        const ptrdiff_t end = SG_MIN(start + LONG_RUN, last_row);
        for (ptrdiff_t j = first; j < last; j += 6)
            for (ptrdiff_t top = start; top < end; top += RUN, turn ^= 1) {
                NUMBER *piece = NAME(piece)(p, j, top, spare[turn]);
                m.n_rows = SG_MIN(RUN, end - top), m.weights = piece, m.adds = top > first_row;
                m.rows = (const NUMBER *)p->vectors + top * p->width;
                m.out = (NUMBER *)p->sums + j * p->width;
                for (ptrdiff_t u = 0; u < 6 && !is_ready && !p->has_pieces; u++) {
                    const sg_real *column = p->matrix + SG_MIN(j + u, last - 1) * step;
                    NAME(convert)(m.n_rows, column + top, piece + u * RUN);
                }
                const ptrdiff_t next_j = top + RUN < end ? j : j + 6;
                const ptrdiff_t next_top = top + RUN < end ? top + RUN : start;
                is_ready = m.n_rows == RUN && next_j + 6 <= last && next_top + RUN <= end;
                if (p->has_pieces && m.n_rows == RUN)
                    NAME(fed_band)(&m, share, NULL, 0, piece);
                else if (is_ready && !p->has_pieces)
                    NAME(fed_band)(&m, share, p->matrix + next_j * step + next_top, step,
                                   NAME(piece)(p, next_j, next_top, spare[!turn]));
                else
                    NAME(band)(&m, 6, ACROSS, 0, 6, p->width);
            }
    }
}

/* The same for a matrix whose rows are contiguous, and up to 384 of its columns. */
LOOP void NAME(sum_rows)(const sg_product *p, ptrdiff_t first, ptrdiff_t last,
                         ptrdiff_t first_row, ptrdiff_t last_row) {
    enum { HEIGHT = RUN / 2, WIDTH = 24 };
    NUMBER piece[HEIGHT * WIDTH] = {0};
    sg_mix m = {piece, NULL, NULL, NULL, WIDTH, 0, 1, WIDTH, p->width, p->width, 0};
    for (ptrdiff_t top = first_row; top < last_row; top += HEIGHT)
        for (ptrdiff_t j = first; j < last; j += WIDTH) {
            const ptrdiff_t n_columns = SG_MIN(WIDTH, last - j);
            m.n_rows = SG_MIN(HEIGHT, last_row - top);
            for (ptrdiff_t r = 0; r < m.n_rows; r++) {
                const sg_real *entries = p->matrix + (top + r) * p->row_step + j;
                NAME(fetch)(WIDTH, entries + HEIGHT * p->row_step);
                if (n_columns == WIDTH) NAME(convert)(WIDTH, entries, piece + r * WIDTH);
                else NAME(convert)(n_columns, entries, piece + r * WIDTH);
            }
            m.rows = (const NUMBER *)p->vectors + top * p->width;
            m.out = (NUMBER *)p->sums + j * p->width, m.adds = top > first_row;
            NAME(band)(&m, 6, ACROSS, 0, n_columns, p->width);
        }
}

/* Move the sums of columns first to last - 1 to `out`, or add them to it. */
INLINE void NAME(deliver)(const sg_product *p, ptrdiff_t first, ptrdiff_t last, const int adds) {
    const NUMBER *sums = (const NUMBER *)p->sums;
    for (; first < last; first += 48)
        for (ptrdiff_t i = 0; i < p->count; i++)
            for (ptrdiff_t j = first; j < SG_MIN(first + 48, last); j++) {
                NUMBER *out = (NUMBER *)p->out + i * p->out_stride + j;
                const NUMBER sum = sums[j * p->width + i] * (p->scales ? (NUMBER)p->scales[j] : 1);
                *out = adds ? *out + sum : sum;
            }
}

/* See sg_product; only columns first to last - 1 are computed. Sums are written for whole
 * sixes of columns, so `first` is a multiple of 6 and there is room past the last. */
LOOP void NAME(multiply)(const sg_product *p, ptrdiff_t first, ptrdiff_t last) {
    for (ptrdiff_t end; first < last; first = end) {
        end = SG_MIN(first + (p->row_step == 1 ? 96 : 384), last);
        for (ptrdiff_t top = 0; top < p->n_rows; top += SG_STRETCH) {
            const ptrdiff_t bottom = SG_MIN(top + SG_STRETCH, p->n_rows);
            if (p->row_step == 1) NAME(sum_columns)(p, first, end, top, bottom);
            else NAME(sum_rows)(p, first, end, top, bottom);
            NAME(deliver)(p, first, end, top > 0);
        }
    }
}

#undef RUN
#undef EACH_SUM
#undef ACROSS
