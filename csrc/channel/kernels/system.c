/* Assembles the joint system from the symbols' shares, and takes its solution back to each symbol.
 *
 * The block that couples time modes p and q is the sum of the shares, each times the two profiles.
 * Profiles are real, so that sum can be taken on the packed matrices. */
#include "channel/kernels/cholesky.h"
#include "channel/kernels/solver.h"

enum { MIXED_VECTORS = 6 };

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

/* The rows of a packed matrix that two modes reach, in doubles. */
static size_t reach_of(const solver *s, time_mode p, time_mode q) {
    return larger(p.first_tap + p.taps, q.first_tap + q.taps) * s->stride;
}

INLINE void mix_vectors(int vectors, const solver *s, const double *shares, size_t first) {
    half_vd sum[MIXED_VECTORS];
    UNROLL
    for (int i = 0; i < vectors; i++)
        sum[i] = splat_half(0);
    const size_t length = share_length(s);
    shares += first;
    for (size_t t = 0; t < s->channel->symbols; t++, shares += length) {
        UNROLL
        for (int i = 0; i < vectors; i++)
            sum[i] = madd_half(splat_half(s->couplings[t]), load_half(shares + i * HALF), sum[i]);
    }
    UNROLL
    for (int i = 0; i < vectors; i++)
        store_half(s->block + first + i * HALF, sum[i]);
}

static const double *mix_shares(const solver *s, const double *shares, size_t p, size_t q) {
    const fastrx_channel *c = s->channel;
    if (is_single_symbol(c))
        return shares;
    for (size_t t = 0; t < c->symbols; t++)
        s->couplings[t] = coupling(c, t, p, q);
    const size_t length = reach_of(s, c->mode[p], c->mode[q]);
    size_t i = 0;
    for (; i + MIXED_VECTORS * HALF <= length; i += MIXED_VECTORS * HALF)
        mix_vectors(MIXED_VECTORS, s, shares, i);
    for (; i < length; i += HALF)
        mix_vectors(1, s, shares, i);
    return s->block;
}

INLINE void unpack_block(int turns, const solver *s, const double *packed, time_mode p, time_mode q,
                         bool on_diagonal) {
    const matrix system = s->system;
    const size_t stride = s->stride;
    for (size_t j = 0; j < p.taps; j++) {
        const double *across = packed + (p.first_tap + j) * stride + q.first_tap;
        const double *down = packed + q.first_tap * stride + p.first_tap + j;
        for (size_t k = on_diagonal ? j : 0; k < q.taps; k++) {
            const double plus = down[k * stride], minus = across[k];
            const complex_double z = {(plus + minus) / 2, (plus - minus) / 2};
            add_to(system, p.first_coefficient + j, q.first_coefficient + k, turned(z, turns));
        }
    }
}

static void assemble_system(const solver *s, const double *shares) {
    const fastrx_channel *c = s->channel;
    memset(s->system.data, 0, matrix_length(s->system.rows, c->rank) * sizeof(double));
    for (size_t j = 0; j < c->rank; j++)
        *entry_of(s->system, j, j) = 1;
    for (size_t p = 0; p < c->modes; p++)
        for (size_t q = p; q < c->modes; q++) {
            const double *packed = mix_shares(s, shares, p, q) + PROJECTION_COLUMNS;
            const int turns = c->mode[q].imaginary - c->mode[p].imaginary;
            if (turns)
                unpack_block(turns, s, packed, c->mode[p], c->mode[q], false);
            else
                unpack_block(0, s, packed, c->mode[p], c->mode[q], p == q);
        }
}

void factor_system(const solver *s, const double *shares, matrix inverse_factor) {
    assemble_system(s, shares);
    invert_factor(s->system, inverse_factor, s->channel->rank);
}

INLINE void pack_turned(int turns, const solver *s, double *packed, time_mode p, time_mode q,
                        bool on_diagonal, double scale) {
    const matrix inverse = s->system;
    const size_t stride = s->stride;
    for (size_t j = 0; j < p.taps; j++) {
        double *across = packed + (p.first_tap + j) * stride + q.first_tap;
        double *down = packed + q.first_tap * stride + p.first_tap + j;
        const size_t row = p.first_coefficient + j;
        if (on_diagonal)
            across[j] += scale * *entry_of(inverse, row, row);
        for (size_t k = on_diagonal ? j + 1 : 0; k < q.taps; k++) {
            const complex_double z = turned(value_of(inverse, row, q.first_coefficient + k), turns);
            across[k] += scale * (z.re + z.im);
            down[k * stride] += scale * (z.re - z.im);
        }
    }
}

/* Adds the covariance of the two modes' coefficients, and its adjoint, times `scale`. */
static void pack_block(const solver *s, double *packed, size_t p, size_t q, double scale) {
    const time_mode *mode = s->channel->mode;
    const int turns = mode[p].imaginary - mode[q].imaginary;
    if (turns)
        pack_turned(turns, s, packed, mode[p], mode[q], false, scale);
    else
        pack_turned(0, s, packed, mode[p], mode[q], p == q, scale);
}

void find_marginals(const solver *s, matrix inverse_factor) {
    const fastrx_channel *c = s->channel;
    const size_t length = share_length(s);
    invert_system(inverse_factor, s->system, c->rank);
    memset(s->marginals, 0, c->symbols * length * sizeof(double));
    for (size_t p = 0; p < c->modes; p++)
        for (size_t q = p; q < c->modes; q++) {
            if (c->symbols == 1) {
                pack_block(s, s->marginals, p, q, coupling(c, 0, p, q));
                continue;
            }
            const size_t reach = reach_of(s, c->mode[p], c->mode[q]);
            memset(s->block, 0, reach * sizeof(double));
            pack_block(s, s->block, p, q, 1);
            for (size_t t = 0; t < c->symbols; t++)
                add_scaled(s->marginals + t * length, s->block, coupling(c, t, p, q), reach);
        }
}

static void project(const solver *s, const double *shares) {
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
}

void find_coefficients(const solver *s, const double *shares, matrix inverse_factor) {
    project(s, shares);
    apply_inverse(inverse_factor, s->channel->rank, s->projection, s->coefficients);
}

/* With taps = W g, the sides are Wᴴ and the projection. */
void solve_one_symbol(const solver *s, const double *shares, size_t symbol, matrix sides,
                      matrix moments) {
    const fastrx_channel *c = s->channel;
    assemble_system(s, shares);
    project(s, shares);
    memset(sides.data, 0, matrix_length(sides.rows, c->taps + 1) * sizeof(double));
    for (size_t j = 0; j < c->rank; j++)
        add_to(sides, j, c->taps, value_of(s->projection, 0, j));
    for (size_t p = 0; p < c->modes; p++) {
        const time_mode mode = c->mode[p];
        const complex_double weight = {c->profile[symbol * c->modes + p], 0};
        for (size_t j = 0; j < mode.taps; j++)
            add_to(sides, mode.first_coefficient + j, mode.first_tap + j,
                   turned(weight, -mode.imaginary));
    }
    invert_between(s->system, sides, moments, c->rank, c->taps + 1);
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
