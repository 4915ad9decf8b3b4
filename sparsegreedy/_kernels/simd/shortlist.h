/* The loops of shortlist/, for real data. */

/* out = 128 + x / unit, rounded, where `unit` is returned. It is small enough for no entry to pass
 * `peak`, and for the squares of each SG_INT8_RUN entries to add up to less than 2^15. */
LOOP sg_real NAME(quantise)(ptrdiff_t n, const sg_real *RESTRICT x, int peak,
                            unsigned char *RESTRICT out) {
    VEC squares = SPLAT(0);
    sg_real largest = 0, longest = 0;
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) squares = LARGER(squares, LOAD(x + i) * LOAD(x + i));
    for (largest = LARGEST(squares); i < n; i++) largest = SG_MAX(largest, x[i] * x[i]);
    for (i = 0; i < n; i += SG_INT8_RUN) {
        const sg_real length = NAME(dot)(SG_MIN(SG_INT8_RUN, n - i), x + i, x + i);
        longest = SG_MAX(longest, length);
    }
    /* 178^2 leaves some room for rounding. Where that is too little, the unit is raised. */
    double unit = SG_MAX(sqrt(largest) / peak, sqrt(longest) / 178);
    for (;; unit *= 1.0625) {
        const sg_real factor = unit > 0 ? (sg_real)(1 / unit) : 0;
        int is_too_long = 0;
        for (ptrdiff_t top = 0; top < n; top += SG_INT8_RUN) {
            const ptrdiff_t end = SG_MIN(top + SG_INT8_RUN, n);
            int sum = 0;
            for (i = top; i < end; i++) out[i] = (unsigned char)(int)(factor * x[i] + 128.5f);
            for (i = top; i < end; i++) sum += (short)(out[i] - 128) * (short)(out[i] - 128);
            is_too_long |= sum > 32767;
        }
        if (!is_too_long) return (sg_real)unit;
    }
}

/* The products of `height` vectors with a panel over one run of rows, modulo 2^16. Meanwhile it
 * fetches what lies `ahead`, and moves that on by `step` bytes for each pair of rows. */
INLINE void NAME(int8_tile)(const int height, ptrdiff_t n_pairs, const uint16_t *panel,
                            const uint32_t *vectors, ptrdiff_t stride,
                            uint16_t out[][SG_INT8_WIDTH], const char *ahead, ptrdiff_t step) {
#if BITS > 128 /* AVX-512F has no products of bytes, so it runs those of AVX2 */
    typedef uint16_t words __attribute__((vector_size(32), aligned(2), may_alias));
    words sums[SG_INT8_HEIGHT][2];
    UP_TO(height, u) sums[u][0] = sums[u][1] = (words)_mm256_set1_epi32((int)vectors[u * stride]);
    for (ptrdiff_t p = 0; p < n_pairs; p++, panel += SG_INT8_WIDTH, ahead += step) {
        const __m256i left = (__m256i)((const words *)panel)[0];
        const __m256i right = (__m256i)((const words *)panel)[1];
        PREFETCH(ahead, 0, 2);
        UP_TO(height, u) {
            const __m256i pair = _mm256_set1_epi32((int)vectors[u * stride + 1 + p]);
            sums[u][0] += (words)_mm256_maddubs_epi16(left, pair);
            sums[u][1] += (words)_mm256_maddubs_epi16(right, pair);
        }
    }
    UP_TO(height, u) UP_TO(2, v) ((words *)out[u])[v] = sums[u][v];
#else
    UP_TO(height, u) {
        const uint32_t *vector = vectors + u * stride;
        uint16_t sums[SG_INT8_WIDTH];
        UP_TO(SG_INT8_WIDTH, j) sums[j] = (uint16_t)vector[0];
        for (ptrdiff_t p = 0; p < n_pairs; p++) {
            const uint16_t *entries = panel + p * SG_INT8_WIDTH;
            const int16_t even = (int8_t)vector[1 + p], odd = (int8_t)(vector[1 + p] >> 8);
            UP_TO(SG_INT8_WIDTH, j)
                sums[j] += (uint16_t)((entries[j] & 255) * even + (entries[j] >> 8) * odd);
        }
        memcpy(out[u], sums, sizeof sums);
    }
#endif
}

/* Out of line, or the loops around it would take the registers that it needs. */
LOOP void NAME(int8_sums)(ptrdiff_t height, ptrdiff_t n_pairs, const uint16_t *panel,
                          const uint32_t *vectors, ptrdiff_t stride, uint16_t out[][SG_INT8_WIDTH],
                          const char *ahead, ptrdiff_t step) {
#define TILE(height) NAME(int8_tile)(height, n_pairs, panel, vectors, stride, out, ahead, step)
    if (height == 5) TILE(5);
    else if (height == 4) TILE(4);
    else if (height == 3) TILE(3);
    else if (height == 2) TILE(2);
    else TILE(1);
#undef TILE
}

/* See sg_int8_product: the columns of one panel, from j on. While the tiles of one run of rows are
 * computed, each fetches its share of the next run. */
LOOP void NAME(int8_multiply)(const sg_int8_product *arguments, const uint16_t *panel,
                              ptrdiff_t j) {
    enum { N_PAIRS = SG_INT8_RUN / 2, HEIGHT = SG_INT8_HEIGHT, LINE = 2 * SG_INT8_WIDTH };
    const sg_int8_product p = *arguments; /* which no store can then be taken to change */
    const sg_real *RESTRICT units = p.units + j, *RESTRICT shares = p.shares + j;
    uint16_t sums[HEIGHT][SG_INT8_WIDTH];
    for (ptrdiff_t top = 0; top < p.n_pairs; top += N_PAIRS, panel += N_PAIRS * SG_INT8_WIDTH) {
        const ptrdiff_t n_pairs = SG_MIN(N_PAIRS, p.n_pairs - top);
        for (ptrdiff_t i = 0, height; i < p.count; i += height) {
            sg_real *first = p.out + i * p.out_stride + j;
            height = SG_MIN(HEIGHT, p.count - i);
            UP_TO(height, u) for (int v = 0; v < SG_INT8_WIDTH; v += LINE / sizeof *first)
                PREFETCH(first + u * p.out_stride + v, 1);
            const char *ahead = (const char *)panel + n_pairs * (LINE + LINE * i / p.count);
            NAME(int8_sums)(height, n_pairs, panel, p.vectors + i * p.stride + top + top / N_PAIRS,
                            p.stride, sums, ahead, (LINE * height + p.count - 1) / p.count);
            UP_TO(height, u) {
                sg_real *RESTRICT out = first + u * p.out_stride;
                const sg_real unit = p.vector_units[i + u], share = p.vector_shares[i + u];
                if (!top) UP_TO(SG_INT8_WIDTH, v) out[v] = share * shares[v];
                UP_TO(SG_INT8_WIDTH, v) out[v] += unit * units[v] * (int16_t)sums[u][v];
            }
        }
    }
}

/* See sg_screen. Lists the columns from `first` on that score above `cut`, until there are
 * `count` or up to SG_TILE more. Returns how many there are, and moves `first` on. */
LOOP ptrdiff_t NAME(screen)(ptrdiff_t n_padded, const sg_screen *arguments, sg_real cut,
                            ptrdiff_t *first, ptrdiff_t count, sg_scored *out) {
    const sg_screen s = *arguments;
    const VEC least_c = SPLAT(s.only_positive ? 0 : -INFINITY);
    ptrdiff_t i = *first, n_listed = 0;
    for (; i < n_padded && n_listed < count; i += SG_TILE) {
        sg_real ds[SG_TILE];
        unsigned long long mask = 0; /* a barred column has a d of infinity, and stays out */
        for (ptrdiff_t j = 0; j < SG_TILE; j += LANES) {
            const VEC c = LARGER(LOAD(s.c + i + j), least_c), share = LOAD(s.shares + i + j);
            const VEC d = MULSUB(SPLAT(s.spanned) * share, share, LOAD(s.d + i + j));
            STORE(ds + j, LARGER(d, SPLAT(s.min_d)));
            mask |= (unsigned long long)ABOVE(c * c, SPLAT(cut) * LOAD(ds + j)) << j;
        }
        for (; mask; mask &= mask - 1, n_listed++) {
            const int j = sg_lowest_bit(mask);
            out[n_listed].column = i + j, out[n_listed].score = s.c[i + j] * s.c[i + j] / ds[j];
        }
    }
    *first = i;
    return n_listed;
}
