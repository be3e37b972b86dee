/* The update of a channel with few taps on one OFDM symbol, with a frame in each lane.
 *
 * Such a system is too small to fill vectors by itself. Across frames, every step of it is scalar
 * code on vectors. The products conj(A[i][j]) A[i][k] are tabulated, which makes both the system
 * and the variances one real matrix product of n r² multiply-adds. A mirrored factor halves that
 * again: its real tables meet only the sums of mirrored subcarriers, and its imaginary tables their
 * differences. */
#include <stddef.h>

#include "channel/kernels/solver.h"
#include "simd/transpose.h"

/* Three quarters of the registers accumulate. */
enum { TILE = REGISTERS * 3 / 4 / PARTS };

/* The tables come from the level 2 cache. */
enum { ROWS_AHEAD = 4 };

INLINE void multiply_tile(int tile, const small_work *w, bool adds, gd *restrict out,
                          const double *table, size_t stride, const gd *in, size_t depth) {
    gd sum[TILE];
    UNROLL
    for (int i = 0; i < tile; i++)
        sum[i] = adds ? out[i] : g_splat(0);
    uintptr_t ahead = claim_lines(w->ahead, tile == TILE ? depth : 0);
    for (const gd *end = in + depth; in < end; in++, table += stride) {
        UNROLL
        for (int i = 0; i < tile; i += 8)
            __builtin_prefetch(
                (const void *)((uintptr_t)(table + i) + ROWS_AHEAD * stride * sizeof *table));
        if (tile == TILE)
            ahead = fetch_lines(ahead, 1);
        const gd x = *in;
        UNROLL
        for (int i = 0; i < tile; i++)
            sum[i] = g_madd(g_splat(table[i]), x, sum[i]);
    }
    UNROLL
    for (int i = 0; i < tile; i++)
        out[i] = sum[i];
}

/* out[i] = or += the sum over k < depth of table[k * stride + i] in[k], for whole groups of three.
 */
static void multiply(const small_work *w, bool adds, gd *out, size_t count, const double *table,
                     size_t stride, const gd *in, size_t depth) {
    size_t i = 0;
    count = round_up(count, TAP_GROUP);
    for (; i + TILE <= count; i += TILE)
        multiply_tile(TILE, w, adds, out + i, table + i, stride, in, depth);
    if (TILE > 12 && i + 12 <= count) {
        multiply_tile(TILE / 2, w, adds, out + i, table + i, stride, in, depth);
        i += 12;
    }
    if (TILE > 9 && i + 9 == count)
        multiply_tile(TILE > 9 ? 9 : 0, w, adds, out + i, table + i, stride, in, depth);
    else if (TILE > 6 && i + 6 == count)
        multiply_tile(6, w, adds, out + i, table + i, stride, in, depth);
    else if (i < count)
        multiply_tile(3, w, adds, out + i, table + i, stride, in, depth);
}

void lay_out_small(small_work *w, const fastrx_channel *c, arena *memory) {
    w->ahead = TAKE_ZEROS(memory, prefetcher, 1);
    w->pairs = TAKE(memory, gd, c->pairs.width);
    w->projection = TAKE(memory, gd, 2 * c->table.rows);
    w->covariance = TAKE(memory, gz, triangle(c->taps));
    w->taps = TAKE(memory, gz, c->taps);
    w->chunk = TAKE_ZEROS(memory, gd, 6 * PAIR_CHUNK);
}

/* ---- From the messages to the system ---- */

/* to[k * step] takes position `first + k` of every frame's plane, for a multiple of HALF positions.
 */
INLINE void load_lanes(gd *to, ptrdiff_t step, const float *const plane[GROUP], size_t first,
                       size_t count) {
    for (size_t k = 0; k < count; k += HALF, to += HALF * step) {
        UNROLL
        for (int p = 0; p < PARTS; p++) {
            half_vd tile[HALF];
            UNROLL
            for (int i = 0; i < HALF; i++)
                tile[i] = load_widened(plane[p * HALF + i] + first + k);
            transpose_halves(tile);
            UNROLL
            for (int i = 0; i < HALF; i++)
                to[i * step].part[p] = tile[i];
        }
    }
}

static void load_forwards(gd *to, const float *const plane[GROUP], size_t first, size_t count) {
    load_lanes(to, 1, plane, first, count);
}

static void load_backwards(gd *to, const float *const plane[GROUP], size_t end, size_t count) {
    load_lanes(to + count - 1, -1, plane, end - count, count);
}

/* From η to η - λ mean. */
INLINE gz pull_at(const fastrx_channel *c, size_t i, gd lambda, gd re, gd im) {
    if (!c->has_mean)
        return (gz){re, im};
    return (gz){g_msub(lambda, g_splat(c->mean_re[i]), re),
                g_msub(lambda, g_splat(c->mean_im[i]), im)};
}

static void gather_system(const solver *s, size_t frames, const planes *in, bool projection_only) {
    const fastrx_channel *c = s->channel;
    const pair_tables pairs = c->pairs;
    const size_t n = c->subcarriers, columns = c->mirrored ? (n + 1) / 2 : n, taps = c->table.rows;
    const float *plane[3][GROUP];
    for (size_t lane = 0; lane < GROUP; lane++) {
        const planes frame = in[smaller(lane, frames - 1)];
        plane[0][lane] = frame.real;
        plane[1][lane] = frame.re;
        plane[2][lane] = frame.im;
    }
    gd(*here)[PAIR_CHUNK] = (gd(*)[PAIR_CHUNK])s->small.chunk, (*there)[PAIR_CHUNK] = here + 3;
    for (size_t first = 0; first < columns; first += PAIR_CHUNK) {
        const size_t count = smaller(PAIR_CHUNK, columns - first), padded = round_up(count, HALF);
        gd sum[PAIR_CHUNK], difference[PAIR_CHUNK], re[2 * PAIR_CHUNK], im[2 * PAIR_CHUNK];
        for (int field = projection_only && !c->has_mean; field < 3; field++) {
            load_forwards(here[field], plane[field], first, padded);
            if (c->mirrored)
                load_backwards(there[field], plane[field], n - first, padded);
        }
        for (size_t k = 0, i = first; k < count; k++, i++) {
            const bool alone = !c->mirrored || 2 * i + 1 == n;
            const gd lambda = alone ? g_splat(0) : there[0][k];
            const gz a = pull_at(c, i, here[0][k], here[1][k], here[2][k]);
            const gz b =
                alone ? gz_zero() : pull_at(c, n - 1 - i, lambda, there[1][k], there[2][k]);
            sum[k] = g_add(here[0][k], lambda);
            difference[k] = g_sub(here[0][k], lambda);
            re[2 * k] = g_add(a.re, b.re);
            re[2 * k + 1] = g_sub(a.im, b.im);
            im[2 * k] = g_add(a.im, b.im);
            im[2 * k + 1] = g_sub(b.re, a.re);
        }
        const double *factor = pairs.factor + first * 2 * taps,
                     *row = pairs.by_column + first * pairs.width;
        multiply(&s->small, first, s->small.projection, taps, factor, taps, re, 2 * count);
        multiply(&s->small, first, s->small.projection + taps, taps, factor, taps, im, 2 * count);
        if (projection_only)
            continue;
        multiply(&s->small, first, s->small.pairs, pairs.real, row, pairs.width, sum, count);
        multiply(&s->small, first, s->small.pairs + pairs.real, pairs.width - pairs.real,
                 row + pairs.real, pairs.width, difference, count);
    }
}

/* ---- The system, as packed lower triangles ---- */

INLINE size_t packed(size_t row, size_t column) { return triangle(row) + column; }

/* The diagonal keeps its reciprocals. In exact arithmetic no pivot is below 1; the bounds keep
 * rounding from taking it there, or to where it is noise alone. */
static void factor_cholesky(const solver *s, gz *lower) {
    const gd *re = s->small.pairs, *im = re + s->channel->pairs.real;
    for (size_t j = 0; j < s->channel->taps; j++) {
        gz *row = lower + triangle(j);
        gd explained = g_splat(0);
        for (size_t k = 0; k < j; k++) {
            const gz *above = lower + triangle(k);
            gz value = {*re++, *im++};
            for (size_t p = 0; p < k; p++)
                value = gz_msub_conj(row[p], above[p], value);
            row[k] = value = gz_scale(value, above[k].re);
            explained = g_madd(value.re, value.re, g_madd(value.im, value.im, explained));
        }
        const gd diagonal = g_add(*re++, g_splat(1));
        const gd least = g_max(g_mul(diagonal, g_splat(LEAST_PIVOT_SHARE)), g_splat(1));
        row[j] = (gz){g_inverse_root(g_max(g_sub(diagonal, explained), least)), g_splat(0)};
    }
}

/* inverse = (L Lᴴ)⁻¹, by way of L⁻¹ in the same storage. */
static void invert(const gz *lower, gz *inverse, size_t size) {
    for (size_t j = 0; j < size; j++) {
        const gz *row = lower + triangle(j);
        for (size_t k = 0; k < j; k++) {
            gz value = gz_zero();
            for (size_t p = k; p < j; p++)
                value = gz_msub(row[p], inverse[packed(p, k)], value);
            inverse[packed(j, k)] = gz_scale(value, row[j].re);
        }
        inverse[packed(j, j)] = row[j];
    }
    for (size_t j = 0; j < size; j++)
        for (size_t k = 0; k <= j; k++) {
            gz value = gz_zero();
            for (size_t p = j; p < size; p++)
                value = gz_madd_conj(inverse[packed(p, k)], inverse[packed(p, j)], value);
            inverse[packed(j, k)] = value;
        }
}

/* By substitution: the explicit inverse would lose the mean where the system is ill-conditioned. */
static void substitute(const solver *s, const gz *lower) {
    const size_t size = s->channel->taps;
    const gd *re = s->small.projection, *im = re + s->channel->table.rows;
    gz *taps = s->small.taps;
    for (size_t j = 0; j < size; j++) {
        gz value = {re[j], im[j]};
        for (size_t k = 0; k < j; k++)
            value = gz_msub(lower[packed(j, k)], taps[k], value);
        taps[j] = gz_scale(value, lower[packed(j, j)].re);
    }
    for (size_t j = size; j--;) {
        taps[j] = gz_scale(taps[j], lower[packed(j, j)].re);
        for (size_t k = 0; k < j; k++)
            taps[k] = gz_msub_conj(taps[j], lower[packed(j, k)], taps[k]);
    }
}

void solve_small_system(const solver *s, size_t frames, const planes *in, bool reused, gz *lower) {
    gather_system(s, frames, in, reused);
    if (!reused) {
        factor_cholesky(s, lower);
        invert(lower, s->small.covariance, s->channel->taps);
    }
    substitute(s, lower);
}

/* ---- Back to the subcarriers ---- */

/* Writes even + odd at the chunk's subcarriers of each frame's plane, and even - odd at their
 * mirrors. */
static void store_lanes(const fastrx_channel *c, double *plane, size_t stride, const gd *even,
                        const gd *odd, size_t first, size_t count) {
    const bool mirrored = c->mirrored;
    double *here = plane + first, *there = plane + c->subcarriers - HALF - first;
    for (size_t k = 0; k < count; k += HALF) {
        UNROLL
        for (int p = 0; p < PARTS; p++) {
            half_vd sum[HALF], difference[HALF];
            UNROLL
            for (int i = 0; i < HALF; i++) {
                sum[i] = even[k + i].part[p] + odd[k + i].part[p];
                difference[HALF - 1 - i] = even[k + i].part[p] - odd[k + i].part[p];
            }
            if (mirrored) {
                transpose_halves(difference);
                UNROLL
                for (int i = 0; i < HALF; i++)
                    store_half(there + (p * HALF + i) * stride - k, difference[i]);
            }
            transpose_halves(sum);
            UNROLL
            for (int i = 0; i < HALF; i++)
                store_half(here + (p * HALF + i) * stride + k, sum[i]);
        }
    }
}

void spread_small(const solver *s, double *var) {
    const fastrx_channel *c = s->channel;
    const pair_tables pairs = c->pairs;
    const size_t taps = c->taps, stride = plane_length(c->subcarriers);
    gd *weight = s->small.pairs, *imaginary = weight + pairs.real;
    gd *tap = s->small.projection, turned[2 * MOST_SMALL_TAPS];
    for (size_t j = 0; j < taps; j++) {
        const gz *row = s->small.covariance + triangle(j);
        /* An entry below the diagonal stands for its conjugate above as well. */
        for (size_t k = 0; var && k < j; k++) {
            weight[packed(j, k)] = g_add(row[k].re, row[k].re);
            imaginary[packed(j - 1, k)] = g_add(row[k].im, row[k].im);
        }
        weight[packed(j, j)] = row[j].re;
        tap[j] = turned[taps + j] = s->small.taps[j].re;
        tap[taps + j] = s->small.taps[j].im;
        turned[j] = g_sub(g_splat(0), s->small.taps[j].im);
    }
    for (size_t first = 0; first < c->table_columns; first += PAIR_CHUNK) {
        const size_t count = smaller(PAIR_CHUNK, c->table_columns - first);
        const double *table = pairs.by_pair + first * (pairs.width + 2 * taps);
        const double *re = table + pairs.width * PAIR_CHUNK, *im = re + taps * PAIR_CHUNK;
        gd even[PAIR_CHUNK], odd[PAIR_CHUNK];
        if (var) {
            multiply(&s->small, false, even, count, table, PAIR_CHUNK, weight, triangle(taps));
            multiply(&s->small, false, odd, count, table + pairs.real * PAIR_CHUNK, PAIR_CHUNK,
                     imaginary, triangle(taps - 1));
            store_lanes(c, var, stride, even, odd, first, count);
        }
        for (size_t part = 0; part < 2; part++) {
            multiply(&s->small, false, even, count, re, PAIR_CHUNK, tap + part * taps, taps);
            multiply(&s->small, false, odd, count, im, PAIR_CHUNK, turned + part * taps, taps);
            store_lanes(c, part ? s->deviation_im : s->deviation_re, stride, even, odd, first,
                        count);
        }
    }
}
