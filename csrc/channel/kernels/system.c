/* Assembles the joint system from the symbols' shares, and takes its solution back to each symbol.
 *
 * The block that couples time modes p and q is the sum of the shares, each times the two profiles.
 * Profiles are real, so that sum can be taken on the packed matrices. */
#include "channel/kernels/cholesky.h"
#include "channel/kernels/solver.h"

INLINE double coupling(const fastrx_channel *c, size_t symbol, size_t p, size_t q) {
    return c->profile[symbol * c->modes + p] * c->profile[symbol * c->modes + q];
}

/* z times j to the power `turns`, which is -1, 0 or 1. */
INLINE complex_double turned(complex_double z, int turns) {
    return turns ? (complex_double){-turns * z.im, turns * z.re} : z;
}

INLINE void add_to(matrix m, size_t row, size_t column, complex_double z) {
    entry_of(m, row, column)[0] += z.re;
    entry_of(m, row, column)[PANEL] += z.im;
}

static void add_scaled(double *to, const double *from, double scale, size_t count) {
    for (size_t i = 0; i < count; i += HALF)
        store_half(to + i, madd_half(splat_half(scale), load_half(from + i), load_half(to + i)));
}

static const double *mix_shares(const solver *s, const double *shares, size_t p, size_t q) {
    const size_t length = share_length(s);
    if (is_single_symbol(s->channel))
        return shares;
    memset(s->block, 0, length * sizeof(double));
    for (size_t t = 0; t < s->channel->symbols; t++)
        add_scaled(s->block, shares + t * length, coupling(s->channel, t, p, q), length);
    return s->block;
}

static void unpack_block(const solver *s, const double *packed, time_mode p, time_mode q,
                         bool on_diagonal) {
    const matrix system = s->system;
    const size_t stride = s->stride;
    for (size_t j = 0; j < p.taps; j++) {
        const double *across = packed + (p.first_tap + j) * stride + q.first_tap;
        const double *down = packed + q.first_tap * stride + p.first_tap + j;
        for (size_t k = on_diagonal ? j : 0; k < q.taps; k++) {
            const double plus = down[k * stride], minus = across[k];
            const complex_double z = {(plus + minus) / 2, (plus - minus) / 2};
            add_to(system, p.first_coefficient + j, q.first_coefficient + k,
                   turned(z, q.imaginary - p.imaginary));
        }
    }
}

void factor_system(const solver *s, const double *shares, matrix inverse_factor) {
    const fastrx_channel *c = s->channel;
    memset(s->system.data, 0, matrix_length(s->system.rows, c->rank) * sizeof(double));
    for (size_t j = 0; j < c->rank; j++)
        *entry_of(s->system, j, j) = 1;
    for (size_t p = 0; p < c->modes; p++)
        for (size_t q = p; q < c->modes; q++)
            unpack_block(s, mix_shares(s, shares, p, q) + PROJECTION_COLUMNS, c->mode[p],
                         c->mode[q], p == q);
    invert_factor(s->system, inverse_factor, c->rank);
}

/* Adds the covariance of the two modes' coefficients, and its adjoint. */
static void pack_block(const solver *s, double *packed, time_mode p, time_mode q,
                       bool on_diagonal) {
    const matrix inverse = s->system;
    const size_t stride = s->stride;
    for (size_t j = 0; j < p.taps; j++) {
        double *across = packed + (p.first_tap + j) * stride + q.first_tap;
        double *down = packed + q.first_tap * stride + p.first_tap + j;
        const size_t row = p.first_coefficient + j;
        if (on_diagonal)
            across[j] += *entry_of(inverse, row, row);
        for (size_t k = on_diagonal ? j + 1 : 0; k < q.taps; k++) {
            const complex_double z =
                turned(value_of(inverse, row, q.first_coefficient + k), p.imaginary - q.imaginary);
            across[k] += z.re + z.im;
            down[k * stride] += z.re - z.im;
        }
    }
}

void find_marginals(const solver *s, matrix inverse_factor, size_t first, size_t end) {
    const fastrx_channel *c = s->channel;
    const size_t length = share_length(s);
    invert_system(inverse_factor, s->system, c->rank);
    memset(s->marginals, 0, (end - first) * length * sizeof(double));
    if (is_single_symbol(c)) {
        pack_block(s, s->marginals, c->mode[0], c->mode[0], true);
        return;
    }
    for (size_t p = 0; p < c->modes; p++)
        for (size_t q = p; q < c->modes; q++) {
            memset(s->block, 0, length * sizeof(double));
            pack_block(s, s->block, c->mode[p], c->mode[q], p == q);
            for (size_t t = first; t < end; t++)
                add_scaled(s->marginals + (t - first) * length, s->block, coupling(c, t, p, q),
                           length);
        }
}

void find_coefficients(const solver *s, const double *shares, matrix inverse_factor) {
    const fastrx_channel *c = s->channel;
    memset(s->projection.data, 0, matrix_length(1, c->rank) * sizeof(double));
    for (size_t p = 0; p < c->modes; p++) {
        const time_mode mode = c->mode[p];
        for (size_t j = 0; j < mode.taps; j++) {
            const double *share = shares + (mode.first_tap + j) * s->stride;
            complex_double sum = {0};
            for (size_t t = 0; t < c->symbols; t++, share += share_length(s)) {
                sum.re += c->profile[t * c->modes + p] * share[0];
                sum.im += c->profile[t * c->modes + p] * share[1];
            }
            add_to(s->projection, 0, mode.first_coefficient + j, turned(sum, -mode.imaginary));
        }
    }
    apply_inverse(inverse_factor, c->rank, s->projection, s->coefficients);
}

void find_taps(const solver *s, size_t symbol) {
    const fastrx_channel *c = s->channel;
    memset(s->taps, 0, c->taps * sizeof *s->taps);
    for (size_t p = 0; p < c->modes; p++) {
        const time_mode mode = c->mode[p];
        const double weight = c->profile[symbol * c->modes + p];
        for (size_t j = 0; j < mode.taps; j++) {
            const complex_double g =
                turned(value_of(s->coefficients, 0, mode.first_coefficient + j), mode.imaginary);
            s->taps[mode.first_tap + j].re += weight * g.re;
            s->taps[mode.first_tap + j].im += weight * g.im;
        }
    }
}
