/* Inner loops for masks, signs and sums, compiled once per instruction set by structure.h.
 * A length called n_padded is a multiple of SG_TILE. */

#ifdef __GNUC__
typedef sg_real NAME(lanes)
    __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(sg_real)), may_alias));
#else
typedef sg_real NAME(lanes);
#endif
#define VEC NAME(lanes)
#define LANES ((ptrdiff_t)(sizeof(VEC) / sizeof(sg_real)))
#define AT(p, u) (*(VEC *)((p) + (u) * LANES))
#define UP_TO(count, u) for (int u = 0; u < (count); u++)

/* out = weights @ rows, for rows that lie anywhere */
TARGET static void NAME(combine)(ptrdiff_t n_padded, ptrdiff_t n_rows, const sg_real *const *rows,
                                 const sg_real *weights, sg_real *out) {
    for (ptrdiff_t i = 0; i < n_padded; i += 8 * LANES) {
        VEC sums[8];
        UP_TO(8, u) sums[u] = (VEC){0};
        for (ptrdiff_t l = 0; l < n_rows; l++)
            UP_TO(8, u) sums[u] += weights[l] * AT(rows[l] + i, u);
        UP_TO(8, u) AT(out + i, u) = sums[u];
    }
}

/* The same, and squares = (rows ** 2).sum(axis=0) */
TARGET static void NAME(combine_and_square)(ptrdiff_t n_padded, ptrdiff_t n_rows,
                                            const sg_real *const *rows, const sg_real *weights,
                                            sg_real *out, sg_real *squares) {
    for (ptrdiff_t i = 0; i < n_padded; i += 4 * LANES) {
        VEC sums[4], energies[4];
        UP_TO(4, u) sums[u] = energies[u] = (VEC){0};
        for (ptrdiff_t l = 0; l < n_rows; l++)
            UP_TO(4, u) {
                const VEC entry = AT(rows[l] + i, u);
                sums[u] += weights[l] * entry;
                energies[u] += entry * entry;
            }
        UP_TO(4, u) AT(out + i, u) = sums[u], AT(squares + i, u) = energies[u];
    }
}

/* norms = factors * sqrt(squares);  inverses = 1 / sqrt(squares)
 * Returns whether any square is below `faint`. */
TARGET static int NAME(invert_lengths)(ptrdiff_t n, const sg_real *squares, sg_real faint,
                                       const double *factors, double *norms, sg_real *inverses) {
    sg_real n_faint[8] = {0};
    ptrdiff_t i;
    for (i = 0; i < n; i++) {
        const sg_real length = SG_SINGLE ? sqrtf((float)squares[i]) : (sg_real)sqrt(squares[i]);
        norms[i] = factors[i] * length;
        inverses[i] = 1 / length;
    }
    for (i = 0; i + 8 <= n; i += 8) UP_TO(8, u) n_faint[u] += squares[i + u] < faint ? 1 : 0;
    for (; i < n; i++) n_faint[0] += squares[i] < faint;
    UP_TO(8, u) if (n_faint[u]) return 1;
    return 0;
}

/* scores[c <= 0] = 0. Returns the largest score. */
TARGET static sg_real NAME(keep_positive)(ptrdiff_t n_padded, const sg_real *restrict c,
                                          sg_real *restrict scores) {
    sg_real tops[32] = {0};
    for (ptrdiff_t i = 0; i < n_padded; i += 32)
        UP_TO(32, u) {
            const sg_real given = scores[i + u], score = c[i + u] > 0 ? given : 0;
            scores[i + u] = score;
            tops[u] = tops[u] > score ? tops[u] : score;
        }
    UP_TO(16, u) tops[u] = tops[u] > tops[u + 16] ? tops[u] : tops[u + 16];
    UP_TO(16, u) tops[0] = tops[0] > tops[u] ? tops[0] : tops[u];
    return tops[0];
}

/* Apply `count` Givens rotations in turn; rotation t mixes rows t and t + 1. */
TARGET static void NAME(rotate)(ptrdiff_t n, ptrdiff_t count, sg_real *rows, ptrdiff_t stride,
                                const sg_real *cosines, const sg_real *sines) {
    ptrdiff_t i = 0;
    for (; i + 4 * LANES <= n; i += 4 * LANES) {
        sg_real *row = rows + i;
        VEC upper[4];
        UP_TO(4, u) upper[u] = AT(row, u);
        for (ptrdiff_t t = 0; t < count; t++, row += stride) {
            const sg_real cosine = cosines[t], sine = sines[t];
            UP_TO(4, u) {
                const VEC lower = AT(row + stride, u);
                AT(row, u) = cosine * upper[u] + sine * lower;
                upper[u] = cosine * lower - sine * upper[u];
            }
        }
        UP_TO(4, u) AT(row, u) = upper[u];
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
    const sg_real first = weights[0], second = weights[1], third = weights[2];
    for (ptrdiff_t i = 0; i < n_padded; i += LANES)
        AT(out + i, 0) = first * AT(rows + i, 0) * AT(x + i, 0) +
                         second * AT(rows + stride + i, 0) + third * AT(rows + 2 * stride + i, 0);
}

static const sg_structure_loops NAME(structure_loops) = {
    NAME(combine),       NAME(combine_and_square), NAME(invert_lengths),
    NAME(keep_positive), NAME(rotate),             NAME(blend),
};

#undef VEC
#undef LANES
#undef AT
#undef UP_TO
#undef NAME
#undef TARGET
#undef VECTOR_BYTES
