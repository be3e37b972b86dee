/* The solver for priors of low rank: every step runs on all lanes at once.
 *
 * The products conj(A[i][j]) A[i][k] are tabulated, which makes both the system and the variances
 * one real matrix product of n r² multiply-adds. A mirrored factor halves that again: its real
 * tables meet only the sums of mirrored positions, and its imaginary tables their differences.
 *
 * On a grid the taps of symbol t are the sum over p of time_factor[t][p] g[p]. Positions then meet
 * only their own symbol's r taps, and the joint system is assembled from the symbols' shares. */
#include "channel/kernels/gemm.h"
#include "channel/kernels/solver.h"

/* Table rows at a time, so that the operands stay in the level 1 cache. */
enum { CHUNK = 24 };

INLINE size_t packed(size_t row, size_t column) { return triangle(row) + column; }

INLINE vz hermitian_at(const vz *lower, size_t row, size_t column) {
    return row >= column ? lower[packed(row, column)] : z_conj(lower[packed(column, row)]);
}

INLINE size_t joint_rank(const fastrx_channel *c) { return c->rank * c->time_rank; }

void lay_out_low_rank(solver *s, arena *memory) {
    const fastrx_channel *c = s->channel;
    low_rank_work *w = &s->low;
    w->gram_re = TAKE(memory, vd, c->symbols * triangle(c->rank));
    w->gram_im = TAKE(memory, vd, c->symbols * triangle(c->rank - 1));
    w->projection = TAKE(memory, vz, c->symbols * c->rank);
    w->cholesky = TAKE(memory, vz, triangle(joint_rank(c)));
    w->covariance = TAKE(memory, vz, triangle(joint_rank(c)));
    w->taps = TAKE(memory, vz, joint_rank(c));
    w->symbol_covariance = TAKE(memory, vz, triangle(c->rank));
    w->symbol_taps = TAKE(memory, vz, c->rank);
    w->gain = TAKE(memory, vz, c->rank);
    w->operand = TAKE(memory, vd, c->rank * larger(c->rank, 4));
    w->chunk = TAKE(memory, vd, 4 * CHUNK);
}

/* The subcarrier that shares table row i, or i itself if there is none. */
INLINE size_t mirror_of(const fastrx_channel *c, size_t i) {
    return c->mirrored ? c->subcarriers - 1 - i : i;
}

/* ---- From the messages to each symbol's share ---- */

static void gather_gram(const solver *s, size_t symbol, const vf *all_lambda) {
    const fastrx_channel *c = s->channel;
    const size_t real_pairs = triangle(c->rank), imaginary_pairs = triangle(c->rank - 1);
    const vf *lambda = all_lambda + symbol * c->subcarriers;
    vd *re = s->low.gram_re + symbol * real_pairs, *im = s->low.gram_im + symbol * imaginary_pairs;
    vd *even = s->low.chunk, *odd = even + CHUNK;
    memset(re, 0, real_pairs * sizeof *re);
    memset(im, 0, imaginary_pairs * sizeof *im);
    for (size_t first = 0; first < c->table_rows; first += CHUNK) {
        const size_t count = smaller(CHUNK, c->table_rows - first);
        for (size_t k = 0; k < count; k++) {
            const size_t i = first + k, mirror = mirror_of(c, i);
            const vd here = widen(lambda[i]),
                     there = mirror == i ? d_splat(0) : widen(lambda[mirror]);
            even[k] = d_add(here, there);
            odd[k] = d_sub(here, there);
        }
        transposed_product(re, real_pairs, c->pairs_re + first * real_pairs, even, count);
        transposed_product(im, imaginary_pairs, c->pairs_im + first * imaginary_pairs, odd, count);
    }
}

/* Aᴴ (η - λ mean) */
static void gather_projection(const solver *s, size_t symbol, messages in) {
    const fastrx_channel *c = s->channel;
    const size_t r = c->rank, base = symbol * c->subcarriers;
    vd *re = s->low.operand, *im = re + r, *chunk = s->low.chunk;
    memset(re, 0, 2 * r * sizeof *re);
    for (size_t first = 0; first < c->table_rows; first += CHUNK) {
        const size_t count = smaller(CHUNK, c->table_rows - first);
        for (size_t k = 0; k < count; k++) {
            const size_t i = base + first + k, mirror = base + mirror_of(c, first + k);
            const vz here = pull(message_at(in, i), z_splat(c->mean[i]));
            const vz there =
                mirror == i ? z_zero() : pull(message_at(in, mirror), z_splat(c->mean[mirror]));
            chunk[k] = d_add(here.re, there.re);
            chunk[k + CHUNK] = d_sub(here.im, there.im);
            chunk[k + 2 * CHUNK] = d_add(here.im, there.im);
            chunk[k + 3 * CHUNK] = d_sub(there.re, here.re);
        }
        transposed_product(re, r, c->factor_re + first * r, chunk, count);
        transposed_product(re, r, c->factor_im + first * r, chunk + CHUNK, count);
        transposed_product(im, r, c->factor_re + first * r, chunk + 2 * CHUNK, count);
        transposed_product(im, r, c->factor_im + first * r, chunk + 3 * CHUNK, count);
    }
    for (size_t j = 0; j < r; j++)
        s->low.projection[symbol * r + j] = (vz){re[j], im[j]};
}

/* ---- The joint system ---- */

/* The block of the system that couples time modes p >= q. */
static void assemble_block(const solver *s, size_t p, size_t q) {
    const fastrx_channel *c = s->channel;
    const size_t r = c->rank, real_pairs = triangle(r), imaginary_pairs = triangle(r - 1);
    vd *re = s->low.operand, *im = re + real_pairs;
    memset(re, 0, r * r * sizeof *re);
    for (size_t t = 0; t < c->symbols; t++) {
        const double *along = c->time_factor + t * c->time_rank;
        const vd weight = d_splat(along[p] * along[q]);
        for (size_t k = 0; k < real_pairs; k++)
            re[k] = d_madd(weight, s->low.gram_re[t * real_pairs + k], re[k]);
        for (size_t k = 0; k < imaginary_pairs; k++)
            im[k] = d_madd(weight, s->low.gram_im[t * imaginary_pairs + k], im[k]);
    }
    for (size_t j = 0; j < r; j++)
        for (size_t k = 0; k <= j; k++) {
            const vz value = {d_add(*re++, d_splat(p == q && j == k)), k < j ? *im++ : d_splat(0)};
            s->low.cholesky[packed(p * r + j, q * r + k)] = value;
            if (p > q)
                s->low.cholesky[packed(p * r + k, q * r + j)] = z_conj(value);
        }
}

/* In place. The diagonal keeps its reciprocals. */
static void factor_cholesky(vz *lower, size_t size) {
    for (size_t j = 0; j < size; j++) {
        vz *row = lower + triangle(j);
        vd explained = d_splat(0);
        for (size_t k = 0; k < j; k++) {
            const vz *above = lower + triangle(k);
            vz value = row[k];
            for (size_t p = 0; p < k; p++)
                value = z_msub_conj(row[p], above[p], value);
            row[k] = z_scale(value, above[k].re);
            explained = z_add_norm(row[k], explained);
        }
        row[j] = (vz){inverse_root_of_pivot(row[j].re, explained), d_splat(0)};
    }
}

/* inverse = (L Lᴴ)⁻¹, by way of L⁻¹ in the same storage. */
static void invert(const vz *lower, vz *inverse, size_t size) {
    for (size_t j = 0; j < size; j++) {
        const vz *row = lower + triangle(j);
        for (size_t k = 0; k < j; k++) {
            vz value = z_zero();
            for (size_t p = k; p < j; p++)
                value = z_msub(row[p], inverse[packed(p, k)], value);
            inverse[packed(j, k)] = z_scale(value, row[j].re);
        }
        inverse[packed(j, j)] = row[j];
    }
    for (size_t j = 0; j < size; j++)
        for (size_t k = 0; k <= j; k++) {
            vz value = z_zero();
            for (size_t p = j; p < size; p++)
                value = z_madd_conj(inverse[packed(p, k)], inverse[packed(p, j)], value);
            inverse[packed(j, k)] = value;
        }
}

static void find_covariance(const solver *s) {
    const fastrx_channel *c = s->channel;
    for (size_t p = 0; p < c->time_rank; p++)
        for (size_t q = 0; q <= p; q++)
            assemble_block(s, p, q);
    factor_cholesky(s->low.cholesky, joint_rank(c));
    invert(s->low.cholesky, s->low.covariance, joint_rank(c));
}

/* By substitution: the explicit inverse would lose the mean where the system is ill-conditioned. */
static void find_taps(const solver *s) {
    const fastrx_channel *c = s->channel;
    const size_t size = joint_rank(c);
    const vz *lower = s->low.cholesky;
    vz *taps = s->low.taps;
    for (size_t p = 0, j = 0; p < c->time_rank; p++)
        for (size_t tap = 0; tap < c->rank; tap++, j++) {
            vz value = z_zero();
            for (size_t t = 0; t < c->symbols; t++)
                value = z_scale_add(s->low.projection[t * c->rank + tap],
                                    d_splat(c->time_factor[t * c->time_rank + p]), value);
            for (size_t k = 0; k < j; k++)
                value = z_msub(lower[packed(j, k)], taps[k], value);
            taps[j] = z_scale(value, lower[packed(j, j)].re);
        }
    for (size_t j = size; j--;) {
        taps[j] = z_scale(taps[j], lower[packed(j, j)].re);
        for (size_t k = 0; k < j; k++)
            taps[k] = z_msub_conj(taps[j], lower[packed(j, k)], taps[k]);
    }
}

/* ---- Back to one symbol, and to its positions ---- */

static void marginalise_taps(const solver *s, size_t symbol) {
    const fastrx_channel *c = s->channel;
    const double *along = c->time_factor + symbol * c->time_rank;
    for (size_t j = 0; j < c->rank; j++) {
        vz value = z_zero();
        for (size_t p = 0; p < c->time_rank; p++)
            value = z_scale_add(s->low.taps[p * c->rank + j], d_splat(along[p]), value);
        s->low.symbol_taps[j] = value;
    }
}

static void marginalise_covariance(const solver *s, size_t symbol) {
    const fastrx_channel *c = s->channel;
    const double *along = c->time_factor + symbol * c->time_rank;
    for (size_t j = 0; j < c->rank; j++)
        for (size_t k = 0; k <= j; k++) {
            vz value = z_zero();
            for (size_t p = 0; p < c->time_rank; p++)
                for (size_t q = 0; q < c->time_rank; q++)
                    value = z_scale_add(
                        hermitian_at(s->low.covariance, p * c->rank + j, q * c->rank + k),
                        d_splat(along[p] * along[q]), value);
            s->low.symbol_covariance[packed(j, k)] = value;
        }
}

static void spread_variances(const solver *s, size_t symbol) {
    const fastrx_channel *c = s->channel;
    const size_t real_pairs = triangle(c->rank), imaginary_pairs = triangle(c->rank - 1);
    vd *re = s->low.operand, *im = re + real_pairs, *even = s->low.chunk, *odd = even + CHUNK;
    vd *var = s->var + symbol * c->subcarriers;
    /* An entry below the diagonal stands for its conjugate above as well. */
    for (size_t j = 0; j < c->rank; j++) {
        const vz *row = s->low.symbol_covariance + triangle(j);
        for (size_t k = 0; k < j; k++) {
            re[packed(j, k)] = d_add(row[k].re, row[k].re);
            im[packed(j - 1, k)] = d_add(row[k].im, row[k].im);
        }
        re[packed(j, j)] = row[j].re;
    }
    for (size_t first = 0; first < c->table_rows; first += CHUNK) {
        const size_t count = smaller(CHUNK, c->table_rows - first);
        real_product(even, count, c->pairs_re + first * real_pairs, re, real_pairs);
        real_product(odd, count, c->pairs_im + first * imaginary_pairs, im, imaginary_pairs);
        for (size_t k = 0; k < count; k++) {
            var[mirror_of(c, first + k)] = d_max(d_sub(even[k], odd[k]), d_splat(0));
            var[first + k] = d_max(d_add(even[k], odd[k]), d_splat(0));
        }
    }
}

static void spread_means(const solver *s, size_t symbol, messages in, const estimates *out) {
    const fastrx_channel *c = s->channel;
    const size_t r = c->rank, base = symbol * c->subcarriers;
    vd *re = s->low.operand, *im = re + r, *chunk = s->low.chunk;
    for (size_t j = 0; j < r; j++) {
        re[j] = s->low.symbol_taps[j].re;
        im[j] = s->low.symbol_taps[j].im;
    }
    for (size_t first = 0; first < c->table_rows; first += CHUNK) {
        const size_t count = smaller(CHUNK, c->table_rows - first);
        real_product(chunk, count, c->factor_re + first * r, re, r);
        real_product(chunk + CHUNK, count, c->factor_re + first * r, im, r);
        real_product(chunk + 2 * CHUNK, count, c->factor_im + first * r, im, r);
        real_product(chunk + 3 * CHUNK, count, c->factor_im + first * r, re, r);
        for (size_t k = 0; k < count; k++) {
            const size_t i = first + k, mirror = mirror_of(c, i);
            const vz even = {chunk[k], chunk[k + CHUNK]};
            const vz odd = {d_neg(chunk[k + 2 * CHUNK]), chunk[k + 3 * CHUNK]};
            report(s, in, base + i, z_add(even, odd), out);
            if (mirror != i)
                report(s, in, base + mirror, z_sub(even, odd), out);
        }
    }
}

void solve_low_rank(solver *s, messages in, const estimates *out) {
    const fastrx_channel *c = s->channel;
    const size_t lambda_bytes = c->positions * sizeof(vf);
    if (!s->has_factor || memcmp(s->factored_lambda, in.lambda, lambda_bytes) != 0) {
        for (size_t t = 0; t < c->symbols; t++)
            gather_gram(s, t, in.lambda);
        find_covariance(s);
        for (size_t t = 0; t < c->symbols; t++) {
            marginalise_covariance(s, t);
            spread_variances(s, t);
        }
        memcpy(s->factored_lambda, in.lambda, lambda_bytes);
        s->has_factor = true;
    }
    for (size_t t = 0; t < c->symbols; t++)
        gather_projection(s, t, in);
    find_taps(s);
    for (size_t t = 0; t < c->symbols; t++) {
        marginalise_taps(s, t);
        spread_means(s, t, in, out);
    }
}

/* ---- Sequential EP ---- */

static void visit_site(const solver *s, messages state, const sweep_plan *plan, size_t site,
                       size_t subcarrier) {
    const size_t r = s->channel->rank;
    const complex_double *a = s->channel->factor + subcarrier * r;
    vz *covariance = s->low.symbol_covariance, *taps = s->low.symbol_taps, *gain = s->low.gain;
    for (size_t j = 0; j < r; j++) {
        const vz *row = covariance + triangle(j), a_j = z_splat(a[j]);
        vz sum = z_conj(z_scale(a_j, row[j].re));
        for (size_t k = 0; k < j; k++) {
            sum = z_madd_conj(row[k], z_splat(a[k]), sum);
            gain[k] = z_conj(z_madd(row[k], a_j, z_conj(gain[k])));
        }
        gain[j] = sum;
    }
    vz deviation = z_zero();
    vd var = d_splat(0);
    for (size_t j = 0; j < r; j++) {
        const vz a_j = z_splat(a[j]);
        deviation = z_madd(taps[j], a_j, deviation);
        var = d_add(var, d_msub(a_j.im, gain[j].im, d_mul(a_j.re, gain[j].re)));
    }

    const rank_one_update update = revise_site(s, state, plan, site, deviation, var, ~(vi){0});
    for (size_t j = 0; j < r; j++) {
        const vz scaled = z_scale(gain[j], update.shrink);
        vz *row = covariance + triangle(j);
        taps[j] = z_madd(gain[j], update.shift, taps[j]);
        for (size_t k = 0; k <= j; k++)
            row[k] = z_msub_conj(scaled, gain[k], row[k]);
    }
}

/* Rank-one updates touch only the current symbol's marginal. The joint system catches up with a
 * symbol's new messages when the sweep moves on. */
void sweep_low_rank(solver *s, messages state, const sweep_plan *plan) {
    const fastrx_channel *c = s->channel;
    size_t stale = 0, stale_end = c->symbols;
    for (size_t site = 0; site < plan->count;) {
        for (; stale < stale_end; stale++) {
            gather_gram(s, stale, state.lambda);
            gather_projection(s, stale, state);
        }
        const size_t symbol = plan->positions[site] / c->subcarriers,
                     base = symbol * c->subcarriers;
        find_covariance(s);
        find_taps(s);
        marginalise_covariance(s, symbol);
        marginalise_taps(s, symbol);
        for (; site < plan->count && plan->positions[site] < base + c->subcarriers; site++)
            visit_site(s, state, plan, site, plan->positions[site] - base);
        stale = symbol;
        stale_end = symbol + 1;
    }
}
