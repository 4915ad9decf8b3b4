/* Inner loops for problems with structure, compiled once per instruction set by structure.h.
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

TARGET static inline sg_real NAME(add_lanes)(VEC sums) {
    sg_real lanes[sizeof sums / sizeof(sg_real)], total = 0;
    memcpy(lanes, &sums, sizeof sums);
    UP_TO(LANES, u) total += lanes[u];
    return total;
}

/* Four contiguous columns from j on; any past the last are the last again. */
TARGET static inline void NAME(pair_columns)(const sg_pair *p, ptrdiff_t j, ptrdiff_t last) {
    const sg_real *columns[4], *vectors[2] = {p->vectors, p->vectors + p->stride};
    VEC sums[4][2];
    ptrdiff_t i = 0;
    UP_TO(4, u) {
        columns[u] = p->matrix + (j + u < last ? j + u : last - 1) * p->n_rows;
        sums[u][0] = sums[u][1] = (VEC){0};
    }
    for (; i + LANES <= p->n_rows; i += LANES)
        UP_TO(4, u) UP_TO(2, v) sums[u][v] += AT(columns[u] + i, 0) * AT(vectors[v] + i, 0);
    UP_TO(4, u) UP_TO(2, v) {
        sg_real total = NAME(add_lanes)(sums[u][v]);
        for (ptrdiff_t r = i; r < p->n_rows; r++) total += columns[u][r] * vectors[v][r];
        if (j + u < last) p->out[v * p->out_stride + j + u] = total;
    }
}

/* Add the share of four contiguous rows from i on; any past the last have no weight. */
TARGET static inline void NAME(pair_rows)(const sg_pair *p, ptrdiff_t i, ptrdiff_t j,
                                          ptrdiff_t last) {
    const sg_real *rows[4];
    sg_real weights[4][2], *out[2] = {p->out, p->out + p->out_stride};
    UP_TO(4, u) {
        rows[u] = p->matrix + (i + u < p->n_rows ? i + u : i) * p->n_columns;
        UP_TO(2, v) weights[u][v] = i + u < p->n_rows ? p->vectors[v * p->stride + i + u] : 0;
    }
    for (; j + LANES <= last; j += LANES) {
        VEC sums[2] = {AT(out[0] + j, 0), AT(out[1] + j, 0)};
        UP_TO(4, u) UP_TO(2, v) sums[v] += weights[u][v] * AT(rows[u] + j, 0);
        UP_TO(2, v) AT(out[v] + j, 0) = sums[v];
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
        const ptrdiff_t at = 4 * (p.backward ? n_fours - 1 - done : done);
        if (p.column_major) NAME(pair_columns)(&p, first + at, last);
        else NAME(pair_rows)(&p, at, first, last);
    }
}

#ifdef __GNUC__
typedef float NAME(floats) __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
#else
typedef float NAME(floats);
#endif
#undef VEC
#undef LANES
#define VEC NAME(floats)
#define LANES ((ptrdiff_t)(sizeof(VEC) / sizeof(float)))

TARGET static inline void NAME(set_ceilings)(ptrdiff_t n, const float *restrict c,
                                             const float *restrict d, float c_error,
                                             float d_error, float *restrict ceilings) {
    for (ptrdiff_t j = 0; j < n; j++) {
        const float above = fabsf(c[j]) + c_error, below = d[j] - d_error;
        ceilings[j] = above * above / (below > 1e-20f ? below : 1e-20f);
    }
}

/* Measure the columns, and set c = A^T y. Returns 0 if one is too short to be measured. */
TARGET static int NAME(start_screen)(const sg_mask_screen *arguments) {
    const sg_mask_screen s = *arguments;
    float *restrict c = s.c, *restrict d = s.d, *restrict inverse_norms = s.inverse_norms;
    int n_faint = 0;
    for (ptrdiff_t i = 0; i < s.n_padded; i += 4 * LANES) {
        VEC sums[4], squares[4];
        UP_TO(4, u) sums[u] = squares[u] = (VEC){0};
        for (ptrdiff_t l = 0; l < s.n_rows; l++)
            UP_TO(4, u) {
                const VEC entry = AT(s.rows[l] + i, u);
                sums[u] += s.weights[l] * entry;
                squares[u] += entry * entry;
            }
        UP_TO(4, u) AT(c + i, u) = sums[u], AT(d + i, u) = squares[u];
    }
    for (ptrdiff_t j = 0; j < s.n_padded; j++) {
        const float square = d[j], allowed = s.initial_d[j];
        n_faint += (square != 0) & (square < 1e-12f);
        inverse_norms[j] = 1 / sqrtf(square + 1e-30f);
        c[j] *= inverse_norms[j];
        d[j] = square != 0 ? allowed : INFINITY;
    }
    NAME(set_ceilings)(s.n_padded, c, d, s.c_error, s.d_error, s.ceilings);
    return !n_faint;
}

/* w = A^T q;  c -= step * w;  d -= shrink * w^2 */
TARGET static void NAME(advance_screen)(const sg_mask_screen *arguments) {
    const sg_mask_screen s = *arguments;
    for (ptrdiff_t done = 0; done < s.n_padded; done += 8 * LANES) {
        const ptrdiff_t i = s.backward ? s.n_padded - 8 * LANES - done : done;
        VEC sums[8];
        UP_TO(8, u) sums[u] = (VEC){0};
        for (ptrdiff_t l = 0; l < s.n_rows; l++)
            UP_TO(8, u) sums[u] += s.weights[l] * AT(s.rows[l] + i, u);
        UP_TO(8, u) {
            const VEC w = sums[u] * AT(s.inverse_norms + i, u);
            AT(s.c + i, u) -= s.step * w;
            AT(s.d + i, u) -= s.shrink * w * w;
        }
    }
    NAME(set_ceilings)(s.n_padded, s.c, s.d, s.c_error, s.d_error, s.ceilings);
}

/* Clear the largest ceiling and return its column, or -1 unless it exceeds `cut`. Floats that
 * are not negative sort as their bits do, and compilers vectorise the maximum of integers. */
TARGET static ptrdiff_t NAME(take_ceiling)(ptrdiff_t n_padded, float *ceilings, float cut) {
    int top = 0, at = 0, bits;
    for (ptrdiff_t j = 0; j < n_padded; j++) {
        memcpy(&bits, ceilings + j, sizeof bits);
        top = bits > top ? bits : top;
    }
    memcpy(&bits, &cut, sizeof bits);
    if (top <= bits) return -1;
    for (int j = 0; j < (int)n_padded; j++) {
        memcpy(&bits, ceilings + j, sizeof bits);
        const int candidate = bits == top ? j : 0;
        at = candidate > at ? candidate : at;
    }
    ceilings[at] = 0;
    return at;
}

static const sg_structure_loops NAME(structure_loops) = {
    NAME(combine),       NAME(combine_and_square), NAME(invert_lengths),
    NAME(keep_positive), NAME(rotate),             NAME(blend),
    NAME(multiply_pair), NAME(start_screen),       NAME(advance_screen),
    NAME(take_ceiling),
};

#undef VEC
#undef LANES
#undef AT
#undef UP_TO
#undef NAME
#undef TARGET
#undef VECTOR_BYTES
