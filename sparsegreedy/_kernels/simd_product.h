/* The product of a few vectors with a large matrix, compiled once per instruction set.
 *
 * BLAS would first copy the whole matrix into its own layout, which for a few vectors
 * takes as long as the arithmetic. Here only the vectors are packed, SG_PANEL at a time,
 * and the matrix is read in place, in either order. A tile of TILE_COLUMNS x TILE_VECS
 * sums stays in registers.
 */

#define EACH_SUM(u, v) \
    for (int u = 0; u < TILE_COLUMNS; u++) for (int v = 0; v < TILE_VECS; v++)

/* sums[u] += a[:n_rows, u] @ packed, for TILE_COLUMNS columns. Meanwhile the tile that
 * starts at `next` is fetched into cache. */
TARGET static inline __attribute__((always_inline)) void NAME(tile)(
    ptrdiff_t n_rows, const sg_real *a, ptrdiff_t row_step, ptrdiff_t column_step,
    const sg_real *packed, sg_real *sums, const sg_real *next) {
    VEC tile[TILE_COLUMNS][TILE_VECS];
    EACH_SUM(u, v) tile[u][v] = LOAD(sums + u * SG_PANEL + v * LANES);
    for (ptrdiff_t r = 0; r < n_rows; r++, a += row_step, packed += SG_PANEL) {
        const ptrdiff_t u = (ptrdiff_t)((size_t)r % TILE_COLUMNS);
        __builtin_prefetch(next + (row_step == 1 ? u * column_step + r - u : r * row_step), 0, 2);
        VEC entries[TILE_VECS];
        for (int v = 0; v < TILE_VECS; v++) entries[v] = LOAD(packed + v * LANES);
        EACH_SUM(u, v) tile[u][v] = MULADD(SPLAT(a[u * column_step]), entries[v], tile[u][v]);
    }
    EACH_SUM(u, v) STORE(sums + u * SG_PANEL + v * LANES, tile[u][v]);
}

/* sums[j] += a[:n_rows, j] @ packed, for j below n_columns */
TARGET static void NAME(tiles)(const sg_product *p, ptrdiff_t n_rows, ptrdiff_t n_columns,
                               ptrdiff_t count, const sg_real *a, const sg_real *packed,
                               sg_real *sums) {
    const ptrdiff_t row_step = p->row_step, column_step = p->column_step;
    ptrdiff_t j = 0;
    for (; j + TILE_COLUMNS <= n_columns; j += TILE_COLUMNS)
        for (ptrdiff_t i = 0; i < count; i += TILE_VECS * LANES) {
            const sg_real *corner = a + j * column_step;
            if (row_step == 1)
                NAME(tile)(n_rows, corner, 1, column_step, packed + i, sums + j * SG_PANEL + i,
                           corner + TILE_COLUMNS * column_step);
            else
                NAME(tile)(n_rows, corner, row_step, 1, packed + i, sums + j * SG_PANEL + i,
                           corner + n_rows * row_step);
        }
    for (; j < n_columns; j++)
        for (ptrdiff_t r = 0; r < n_rows; r++)
            for (int i = 0; i < SG_PANEL; i++)
                sums[j * SG_PANEL + i] += a[r * row_step + j * column_step] * packed[r * SG_PANEL + i];
}

/* See sg_product; only columns first to last - 1 are computed. */
TARGET static void NAME(multiply)(const sg_product *p, ptrdiff_t first, ptrdiff_t last) {
    enum { MAX_ROWS = 512, MAX_COLUMNS = 63 * TILE_COLUMNS };
    __attribute__((aligned(64))) sg_real packed[MAX_ROWS * SG_PANEL], sums[MAX_COLUMNS * SG_PANEL];
    /* In C order each row of a block is a stream of its own, so the blocks are short. */
    const ptrdiff_t block_rows = p->row_step == 1 ? MAX_ROWS : 24;
    for (ptrdiff_t left = first; left < last; left += MAX_COLUMNS) {
        const ptrdiff_t n_columns = SG_MIN(MAX_COLUMNS, last - left);
        for (ptrdiff_t panel = 0; panel < p->count; panel += SG_PANEL) {
            const ptrdiff_t count = SG_MIN(SG_PANEL, p->count - panel);
            memset(sums, 0, n_columns * SG_PANEL * sizeof(sg_real));
            memset(packed, 0, SG_MIN(block_rows, p->n_rows) * SG_PANEL * sizeof(sg_real));
            for (ptrdiff_t top = 0; top < p->n_rows; top += block_rows) {
                const ptrdiff_t n_rows = SG_MIN(block_rows, p->n_rows - top);
                for (ptrdiff_t i = 0; i < count; i++)
                    for (ptrdiff_t r = 0; r < n_rows; r++)
                        packed[r * SG_PANEL + i] = p->vectors[(panel + i) * p->stride + top + r];
                const sg_real *corner = p->matrix + top * p->row_step + left * p->column_step;
                NAME(tiles)(p, n_rows, n_columns, count, corner, packed, sums);
            }
            for (ptrdiff_t j = 0; j < n_columns; j += SG_TILE)
                for (ptrdiff_t i = 0; i < count; i++) {
                    sg_real *out = p->out + (panel + i) * p->out_stride + left;
                    const ptrdiff_t end = SG_MIN(j + SG_TILE, n_columns);
                    if (p->subtracts)
                        for (ptrdiff_t l = j; l < end; l++) out[l] -= sums[l * SG_PANEL + i];
                    else
                        for (ptrdiff_t l = j; l < end; l++) out[l] = sums[l * SG_PANEL + i];
                }
        }
    }
}

#undef EACH_SUM
