/* The system of a channel with few taps on one OFDM symbol, with a frame in each lane.
 *
 * It is too small to fill vectors by itself. Across frames, every step of it is scalar code on
 * vectors. Matrices are packed lower triangles. */
#include "channel/kernels/solver.h"

void lay_out_small(small_work *w, const fastrx_channel *c, arena *memory) {
    w->ahead = TAKE_ZEROS(memory, prefetcher, 1);
    /* Spare lanes are computed with, and must not start as NaN. */
    w->pairs = TAKE_ZEROS(memory, gd, c->pairs.width);
    w->projection = TAKE_ZEROS(memory, gd, 2 * c->table.rows);
    w->covariance = TAKE(memory, gz, triangle(c->taps));
    w->taps = TAKE(memory, gz, c->taps);
    w->weights = take_pair_weights(memory);
}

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
    gather_small(s, frames, in, reused);
    if (!reused) {
        factor_cholesky(s, lower);
        invert(lower, s->small.covariance, s->channel->taps);
    }
    substitute(s, lower);
}
