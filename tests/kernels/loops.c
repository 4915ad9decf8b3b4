/* Holds the portable loops to their definitions, without Python, so that any compiler and
 * an emulator can run them. Prints each loop that is wrong, and then the number of checks. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "loops.h"

enum { N = 192, STRIDE = 208, N_ROWS = 139, COUNT = 11, WIDTH = 16, SIZE = N_ROWS * STRIDE };
#define FOR(i, n) for (int i = 0; i < (n); i++)

static sg_real a[SIZE], x[SIZE], out[SIZE], c[N], d[N], scores[N];
static float fa[SIZE], fx[SIZE], fout[SIZE], fc[2 * STRIDE], fd[N], fscores[N + SG_TILE];
static int listed[N], n_checks;

static void check(const char *loop, double found, double expected, int is_float) {
    n_checks++;
    if (!(fabs(found - expected) <= (is_float || SG_SINGLE ? 1e-4 : 1e-13) * (1 + fabs(expected))))
        printf("%s: %g is not %g\n", loop, found, expected);
}

/* x[:n:x_step] @ a[:n:a_step], from the given offsets */
static double dot(int n, int x_at, int x_step, int a_at, int a_step) {
    double sum = 0;
    FOR(i, n) sum += (double)x[x_at + i * x_step] * a[a_at + i * a_step];
    return sum;
}

static void check_vectors(void) {
    for (int n = 0; n < N; n += 17) {
        check("dot", SG_LOOP(dot)(n, x, a), dot(n, 0, 1, 0, 1), 0);
        check("square_and_dot", SG_LOOP(square_and_dot)(n, x, a, out), SG_LOOP(dot)(n, x, x), 0);
        check("square_and_dot", out[0], dot(n, 0, 1, 0, 1), 0);
        SG_LOOP(dots)(n, COUNT, a, STRIDE, x, out);
        FOR(i, COUNT) check("dots", out[i], dot(n, 0, 1, i * STRIDE, 1), 0);
        SG_LOOP(many_dots)(n, COUNT, a, STRIDE, 4, x, STRIDE, out, COUNT);
        FOR(v, 4) FOR(i, COUNT) check("many_dots", out[v * COUNT + i], dot(n, v * STRIDE, 1, i * STRIDE, 1), 0);
        SG_LOOP(subtract)(n, COUNT, a, STRIDE, x, x, out);
        FOR(j, n) check("subtract", out[j], x[j] - dot(COUNT, 0, 1, j, STRIDE), 0);
        SG_LOOP(scale)(n, 3, x, out);
        SG_LOOP(add_squares)(n, 1, a, STRIDE, out);
        FOR(j, n) check("scale, add_squares", out[j], 3 * x[j] + a[j] * a[j], 0);
    }
}

static void check_update(void) {
    static sg_real rows[SIZE], w[3][N];
    void *bases[] = {x, x + STRIDE, x + 2 * STRIDE};
    const sg_real factors[] = {2, 0.5, -1}, steps[] = {0.5, -1, 0.25}, shrinks[] = {1, 0.5, 1};
    for (int count = 1; count <= 3; count++) {
        memcpy(rows, a, sizeof a);
        FOR(j, N) c[j] = x[j], d[j] = 500;
        const sg_new_rows s = {steps, shrinks, x, factors, bases, rows + 5 * STRIDE, c, d, count, 5, STRIDE, 9};
        SG_LOOP(absorb_rows)(N, &s);
        FOR(j, N) {
            double expected_c = x[j], expected_d = 500;
            FOR(i, count) {
                w[i][j] = factors[i] * x[i * STRIDE + j] + dot(5, 9 * i, 1, j, STRIDE);
                FOR(l, i) w[i][j] += x[9 * i + 5 + l] * w[l][j];
                expected_c -= steps[i] * w[i][j], expected_d -= shrinks[i] * w[i][j] * w[i][j];
                check("absorb_rows", rows[(5 + i) * STRIDE + j], w[i][j], 0);
            }
            check("absorb_rows", c[j], expected_c, 0), check("absorb_rows", d[j], expected_d, 0);
        }
    }
    FOR(j, N) c[j] = x[j], d[j] = 50;
    const sg_update s = {w[0], c, d, c, d, scores, 0.5, 1, 1e-9};
    const sg_real top = SG_LOOP(update)(N, &s, 1);
    int best = 0;
    FOR(j, N) {
        check("update", scores[j], pow(x[j] - w[0][j] / 2, 2) / (50 - w[0][j] * w[0][j]), 0);
        best = scores[j] > scores[best] ? j : best;
    }
    check("shortlist", (double)SG_LOOP(shortlist)(N, scores, top, 1, listed), 1, 0);
    check("shortlist", listed[0], best, 0);
}

static void check_reflect(void) {
    memcpy(out, a, sizeof a);
    SG_LOOP(reflect)(N, 6, out, STRIDE, x, -1, 0.5, c, d);
    FOR(j, N) {
        const double change = dot(7, 0, 1, j, STRIDE);
        double squares = 0;
        FOR(p, 6) {
            const double entry = a[p * STRIDE + j] - x[p] * (change - a[6 * STRIDE + j]) / 2;
            check("reflect", out[p * STRIDE + j], entry, 0), squares += entry * entry;
        }
        check("reflect", c[j], change, 0), check("reflect", d[j], squares, 0);
    }
}

/* A panel of two runs of rows. The first vector is its first column, which has the largest sums. */
static void check_shortlist(void) {
    enum { HEIGHT = SG_INT8_RUN + 70, N_PAIRS = HEIGHT / 2, W = SG_INT8_WIDTH };
    static unsigned char columns[W][HEIGHT], vectors[COUNT][HEIGHT];
    static uint16_t panel[N_PAIRS * W];
    static uint32_t words[COUNT][N_PAIRS + 2];
    sg_real units[W], vector_units[COUNT];
    FOR(j, W) units[j] = SG_LOOP(quantise)(HEIGHT, a + 99 * j, 127, columns[j]);
    FOR(i, HEIGHT) check("quantise", fabs(columns[0][i] - 128 - a[i] / units[0]) < 0.501, 1, 0);
    FOR(j, W) FOR(p, N_PAIRS) panel[p * W + j] = columns[j][2 * p] | columns[j][2 * p + 1] << 8;
    FOR(i, COUNT) {
        vector_units[i] = SG_LOOP(quantise)(HEIGHT, i ? x + 99 * i : a, 64, vectors[i]);
        uint16_t sums[2] = {0, 0};
        FOR(r, HEIGHT) sums[r / SG_INT8_RUN] -= 128 * (vectors[i][r] - 128);
        FOR(p, N_PAIRS) words[i][p + 1 + 2 * p / SG_INT8_RUN] =
            65537u * ((vectors[i][2 * p] | vectors[i][2 * p + 1] << 8) ^ 0x8080);
        FOR(run, 2) words[i][run * (SG_INT8_RUN / 2 + 1)] = 65537u * sums[run];
    }
    for (int count = 1; count <= COUNT; count++) {
        const sg_int8_product p = {words[0], units, a, vector_units, x, out, N_PAIRS, count, N_PAIRS + 2, STRIDE};
        SG_LOOP(int8_multiply)(&p, panel, 0);
        FOR(i, count) FOR(j, W) {
            double sum = 0;
            FOR(r, HEIGHT) sum += (columns[j][r] - 128) * (vectors[i][r] - 128);
            check("int8_multiply", out[i * STRIDE + j], sum * units[j] * vector_units[i] + a[j] * x[i], 0);
        }
    }
    FOR(only_positive, 2) {
        sg_scored found[N];
        ptrdiff_t first = 0, n_expected = 0;
        FOR(j, N) d[j] = j % 7 ? 1 : INFINITY;
        const sg_screen s = {x, d, a, 0.5, 1e-6, only_positive};
        const ptrdiff_t count = SG_LOOP(screen)(N, &s, 0.75, &first, N, found);
        FOR(j, N) {
            const double score = x[j] * x[j] / (d[j] - a[j] * a[j] / 2);
            if (score <= 0.75 || (only_positive && x[j] < 0)) continue;
            check("screen", (double)found[n_expected].column, j, 0);
            check("screen", found[n_expected++].score, score, 0);
        }
        check("screen", (double)count, (double)n_expected, 0);
    }
}

static void check_products(void) {
    static sg_real sums[(N + 6) * WIDTH];
    static float fsums[(N + 6) * WIDTH];
    for (int count = 1; count <= COUNT; count++) {
        const sg_mix wide = {x, a, out, NULL, count, N_ROWS, STRIDE, 1, STRIDE, STRIDE, 0};
        const sg_mix thin = {fx, fa, fout, NULL, count, N_ROWS, STRIDE, 1, STRIDE, STRIDE, 0};
        SG_LOOP(mix)(N - 13, &wide), SG_FLOAT_LOOP(mix)(N - 13, &thin);
        FOR(i, count) FOR(j, N - 13) {
            check("mix", out[i * STRIDE + j], dot(N_ROWS, i * STRIDE, 1, j, STRIDE), 0);
            check("float32 mix", fout[i * STRIDE + j], out[i * STRIDE + j], 1);
        }
    }
    const sg_mix six = {x, a, out, NULL, 6, N_ROWS, STRIDE, 1, STRIDE, STRIDE, 0};
    memset(out, 0, sizeof out);
    SG_LOOP(long_band)(&six, 6, N - 16);
    FOR(i, 6) FOR(j, N - 16) check("long_band", out[i * STRIDE + j], dot(N_ROWS, i * STRIDE, 1, j, STRIDE), 0);
    FOR(by_rows, 2) {
        const int down = by_rows ? STRIDE : 1, across = by_rows ? 1 : STRIDE;
        const sg_product wide = {a, NULL, x, sums, out, N_ROWS, down, across, COUNT, WIDTH, N};
        const sg_product thin = {a, NULL, fx, fsums, fout, N_ROWS, down, across, COUNT, WIDTH, N};
        SG_LOOP(multiply)(&wide, 0, 71), SG_FLOAT_LOOP(multiply)(&thin, 0, 71);
        FOR(i, COUNT) FOR(j, 71) {
            check("multiply", out[i * N + j], dot(N_ROWS, i, WIDTH, j * across, down), 0);
            check("float32 multiply", fout[i * N + j], out[i * N + j], 1);
        }
    }
    double squares = 0;
    const float length = SG_FLOAT_LOOP(combine)(32, COUNT, fa, STRIDE, fx, fout);
    FOR(j, 32) check("combine", fout[j], dot(COUNT, 0, 1, j, STRIDE), 1), squares += pow(fout[j], 2);
    check("combine", length, squares, 1);
    SG_FLOAT_LOOP(transpose)(8, 12, -1, fa, STRIDE, fout, 8);
    FOR(i, 8) FOR(j, 12) check("transpose", fout[j * 8 + i], -fa[i * STRIDE + j], 1);
}

/* A real row that is formed from a base, and then a complex row. */
static void check_float32_update(void) {
    const float steps[] = {0.5, -2}, shrinks[] = {0.25};
    FOR(is_complex, 2) {
        FOR(j, 2 * STRIDE) fc[j] = fx[j];
        FOR(j, N) fd[j] = 9;
        memcpy(fout, fa, sizeof fa);
        void *bases[] = {fx};
        const sg_float32_update s = {steps, shrinks, fx, is_complex ? NULL : bases, fout + 4 * STRIDE, fc, fd,
                             fscores, 1, 4, 1 + is_complex, STRIDE, 0, 0.125, 1, 1e-9f, 0};
        const float bound = SG_FLOAT_LOOP(update)(N, &s, 3);
        int n_above = 0;
        FOR(j, N) {
            const double re = is_complex ? a[4 * STRIDE + j] : x[j] + dot(4, 0, 1, j, STRIDE);
            const double im = is_complex * a[5 * STRIDE + j];
            const double c_re = x[j] - re / 2 - 2 * im;
            const double c_im = is_complex * (x[STRIDE + j] - im / 2 + 2 * re);
            const double rest = 8 - (re * re + im * im) / 4;
            check("update", fscores[j], (c_re * c_re + c_im * c_im + 0.125) / rest, 1);
            n_above += fscores[j] > 0.999f * bound;
        }
        check("update's bound", n_above >= 3 && n_above < 12, 1, 1);
        const ptrdiff_t count = SG_FLOAT_LOOP(list_above)(N, fscores, 0.999f * bound, listed);
        check("list_above", (double)count, n_above, 1);
        FOR(i, count) check("list_above", fscores[listed[i]] > 0.999f * bound, 1, 1);
    }
}

static void check_scattered(void) {
    void *rows[N_ROWS], *float_rows[N_ROWS];
    FOR(i, N_ROWS) rows[i] = a + i * STRIDE, float_rows[i] = fa + i * STRIDE;
    FOR(has_squares, 2) {
        const sg_scattered s = {rows, x, x, out, has_squares ? d : NULL, N_ROWS, 1};
        const sg_scattered f = {float_rows, fx, fx, fout, has_squares ? fd : NULL, N_ROWS, 0};
        SG_LOOP(add_scattered)(N, &s), SG_FLOAT_LOOP(add_scattered)(N, &f);
        FOR(j, N) check("add_scattered", out[j], x[j] * dot(N_ROWS, 0, 1, j, STRIDE), 0);
        FOR(j, N) check("float32 add_scattered", fout[j], out[j], 1);
    }
    check("invert_roots", SG_LOOP(invert_roots)(N, 1e-20f, d, c), 0, 0);
    check("invert_roots", SG_FLOAT_LOOP(invert_roots)(N, 1e3, fd, fc), 1, 0);
    FOR(j, N) {
        double squares = 0;
        FOR(i, N_ROWS) squares += pow(a[i * STRIDE + j], 2);
        check("invert_roots", c[j], 1 / sqrt(squares), 0), check("invert_roots", fc[j], c[j], 1);
    }
}

static void check_weigh(void) {
    double expected[N], top = 0;
    FOR(j, N) c[j] = fabs(a[j]), d[j] = j % 5 ? 1 : INFINITY;
    FOR(j, N) expected[j] = j % 5 && x[j] * x[j] > 0.1 ? x[j] * x[j] * c[j] : 0;
    FOR(j, N) top = fmax(top, expected[j]);
    check("weigh", SG_LOOP(weigh)(N, x, d, c, 0.1, scores), top, 0);
    FOR(j, N) check("weigh", scores[j], expected[j], 0);
}

static void check_nonnegative(void) {
    double top = 0;
    FOR(j, N) scores[j] = fabs(a[j]), top = x[j] > 0 ? fmax(top, scores[j]) : top;
    check("keep_positive", SG_LOOP(keep_positive)(N, x, scores), top, 0);
    FOR(j, N) check("keep_positive", scores[j], (x[j] > 0) * fabs(a[j]), 0);
    SG_LOOP(blend)(N, x, a, STRIDE, x, out);
    FOR(j, N) check("blend", out[j], x[0] * a[j] * x[j] + dot(2, 1, 1, STRIDE + j, STRIDE), 0);
    memcpy(out, a, sizeof a);
    SG_LOOP(rotate)(N - 3, 1, out, STRIDE, x, x + 1);
    FOR(j, N - 3) check("rotate", out[j], dot(2, 0, 1, j, STRIDE), 0);
    FOR(j, N - 3) check("rotate", out[STRIDE + j], x[0] * a[STRIDE + j] - x[1] * a[j], 0);
}

int main(void) {
    FOR(i, SIZE) a[i] = (sg_real)sin(1.0 * i * i), x[i] = (sg_real)cos(3.0 * i * i);
    SG_FLOAT_LOOP(round)(SIZE, a, fa), SG_FLOAT_LOOP(round)(SIZE, x, fx);
    check_vectors();
    check_update();
    check_reflect();
    check_shortlist();
    check_products();
    check_float32_update();
    check_scattered();
    check_weigh();
    check_nonnegative();
    printf("%d checks\n", n_checks);
    return sg_count_levels() < 1;
}
