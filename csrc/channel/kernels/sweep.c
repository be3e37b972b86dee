/* One pass over a covariance applies the last position's update and finds the next position's gain.
 */
#include "channel/kernels/sweep.h"

#include "channel/kernels/cholesky.h"

enum { MOST_TAPS_IN_LANES = 64, GROUPS = LANES / GROUP };

/* Fewer frames share a sweep if their rows would take more than this. */
enum { SWEEP_BYTES = 768 << 10 };

INLINE bool has_few_taps(const sweep *w) { return w->solver->channel->taps <= MOST_TAPS_IN_LANES; }

void lay_out_sweep(sweep *w, const solver *s, size_t frames, arena *memory) {
    const fastrx_channel *c = s->channel;
    *w = (sweep){.solver = s, .width = smaller(frames, LANES), .vectors = c->taps / HALF + 1};
    w->last = TAKE_ZEROS(memory, visit, 1);
    if (has_few_taps(w)) {
        w->lower = TAKE(memory, gz, triangle(c->taps));
        w->covariance = TAKE_ZEROS(memory, gz, GROUPS * triangle(c->taps));
        w->taps = TAKE_ZEROS(memory, gz, GROUPS * c->taps);
        w->gain = TAKE_ZEROS(memory, gz, GROUPS * c->taps);
    } else {
        w->width =
            smaller(larger(SWEEP_BYTES / (c->taps * w->vectors * sizeof(half_vz)), 1), w->width);
        w->rows = TAKE(memory, half_vz, w->width * c->taps * w->vectors);
        w->conjugate_gain = TAKE_ZEROS(memory, half_vz, w->width * w->vectors);
        w->last_gain = TAKE(memory, half_vz, 2 * w->vectors);
    }
    if (!c->is_small) {
        w->sides = take_matrix(memory, c->rank, c->taps + 1);
        w->moments = take_square(memory, c->taps + 1);
        w->shares = TAKE_ZEROS(memory, double, w->width * c->symbols * share_length(s));
    }
}

INLINE aliasing_double *lane_of(void *vectors, size_t i) { return (aliasing_double *)vectors + i; }

/* The real part of entry i of a row. The imaginary one is HALF further on. */
INLINE aliasing_double *in_row(half_vz *row, size_t i) { return lane_of(row + i / HALF, i % HALF); }

static void adopt_marginal(const sweep *w, size_t frame) {
    const size_t taps = w->solver->channel->taps, group = frame / GROUP, lane = frame % GROUP;
    const bool in_lanes = has_few_taps(w);
    for (size_t j = 0; j < taps; j++) {
        half_vz *row = in_lanes ? NULL : w->rows + (frame * taps + j) * w->vectors;
        if (row)
            row[w->vectors - 1] = h_zero();
        for (size_t k = 0; k < (in_lanes ? j + 1 : taps); k++) {
            const complex_double upper = value_of(w->moments, smaller(j, k), larger(j, k));
            aliasing_double *entry =
                in_lanes ? lane_of(w->covariance + group * triangle(taps) + triangle(j) + k, lane)
                         : in_row(row, k);
            entry[0] = upper.re;
            entry[in_lanes ? GROUP : HALF] = j == k ? 0 : j < k ? upper.im : -upper.im;
        }
        aliasing_double *mean =
            in_lanes ? lane_of(w->taps + group * taps + j, lane) : in_row(row, taps);
        mean[0] = value_of(w->moments, j, taps).re;
        mean[in_lanes ? GROUP : HALF] = value_of(w->moments, j, taps).im;
    }
}

void enter_symbol(sweep *w, size_t frames, const planes *in, size_t symbol) {
    const solver *s = w->solver;
    const fastrx_channel *c = s->channel;
    /* A gain left over from another frame must not turn into NaN when it is applied with weight 0.
     */
    memset(w->last, 0, sizeof *w->last);
    if (has_few_taps(w))
        memset(w->gain, 0, GROUPS * c->taps * sizeof(gz));
    else
        memset(w->conjugate_gain, 0, w->width * w->vectors * sizeof(half_vz));
    for (size_t first = 0; c->is_small && first < frames; first += GROUP) {
        solve_small_system(s, smaller(GROUP, frames - first), in + first, false, w->lower);
        memcpy(w->covariance + first / GROUP * triangle(c->taps), s->small.covariance,
               triangle(c->taps) * sizeof(gz));
        memcpy(w->taps + first / GROUP * c->taps, s->small.taps, c->taps * sizeof(gz));
    }
    for (size_t frame = 0; c->rank && !c->is_small && frame < frames; frame++) {
        double *shares = w->shares + frame * c->symbols * share_length(s);
        for (size_t t = symbol ? symbol - 1 : 0; t < (symbol ? symbol : c->symbols); t++)
            find_share(s, in[frame], t, false, shares + t * share_length(s));
        solve_one_symbol(s, shares, symbol, w->sides, w->moments);
        adopt_marginal(w, frame);
    }
}

INLINE gd *group_of_lanes(vd *all, size_t group) { return (gd *)all + group; }

static void visit_group(const sweep *w, size_t group, const complex_double *a) {
    const size_t r = w->solver->channel->taps;
    visit *last = w->last;
    gz *restrict row = w->covariance + group * triangle(r), *restrict taps = w->taps + group * r;
    gz *restrict gain = w->gain + group * r, loss[MOST_TAPS_IN_LANES];
    const gd shrink = *group_of_lanes(&last->shrink, group);
    const gz shift = {*group_of_lanes(&last->shift.re, group),
                      *group_of_lanes(&last->shift.im, group)};
    gz deviation = gz_zero();
    for (size_t j = 0; j < r; row += ++j) {
        const gz a_j = gz_splat(a[j]), old = gain[j];
        loss[j] = gz_scale(old, shrink);
        taps[j] = gz_madd(old, shift, taps[j]);
        deviation = gz_madd(taps[j], a_j, deviation);
        row[j].re = g_msub(old.im, loss[j].im, g_msub(old.re, loss[j].re, row[j].re));
        gz sum = {g_mul(row[j].re, a_j.re), g_msub(row[j].re, a_j.im, g_splat(0))};
        for (size_t k = 0; k < j; k++) {
            const gz entry = row[k] = gz_msub_conj(old, loss[k], row[k]);
            sum = gz_madd_conj(entry, gz_splat(a[k]), sum);
            gain[k] = (gz){g_msub(entry.im, a_j.im, g_madd(entry.re, a_j.re, gain[k].re)),
                           g_msub(entry.re, a_j.im, g_msub(entry.im, a_j.re, gain[k].im))};
        }
        gain[j] = sum;
    }
    gd by_re = g_splat(0), by_im = g_splat(0);
    for (size_t j = 0; j < r; j++) {
        by_re = g_madd(g_splat(a[j].re), gain[j].re, by_re);
        by_im = g_madd(g_splat(a[j].im), gain[j].im, by_im);
    }
    *group_of_lanes(&last->var, group) = g_sub(by_re, by_im);
    *group_of_lanes(&last->deviation.re, group) = deviation.re;
    *group_of_lanes(&last->deviation.im, group) = deviation.im;
}

static void visit_frame(const sweep *w, size_t frame, const complex_double *a) {
    const size_t taps = w->solver->channel->taps, vectors = w->vectors;
    visit *last = w->last;
    half_vz *old = w->last_gain, *gain = w->conjugate_gain + frame * vectors;
    half_vz *row = w->rows + frame * taps * vectors;
    const double shrink = *lane_of(&last->shrink, frame);
    /* The means are a column like any other, which then gains the shift. */
    for (size_t v = 0; v < vectors; v++) {
        old[v] = gain[v];
        gain[v] = h_zero();
    }
    half_vz *loss = old + vectors;
    for (size_t v = 0; v < vectors; v++)
        loss[v] = (half_vz){old[v].re * shrink, old[v].im * shrink};
    in_row(loss, taps)[0] = -*lane_of(&last->shift.re, frame);
    in_row(loss, taps)[HALF] = -*lane_of(&last->shift.im, frame);
    for (size_t k = 0; k < taps; k++, row += vectors) {
        const complex_double old_k = {in_row(old, k)[0], in_row(old, k)[HALF]}, a_k = a[k];
        for (size_t v = 0; v < vectors; v++) {
            row[v] = h_msub_conj(old_k, loss[v], row[v]);
            gain[v] = h_madd(a_k, row[v], gain[v]);
        }
    }
    double var = 0;
    for (size_t k = 0; k < taps; k++)
        var += in_row(gain, k)[0] * a[k].re + in_row(gain, k)[HALF] * a[k].im;
    *lane_of(&last->var, frame) = var;
    *lane_of(&last->deviation.re, frame) = in_row(gain, taps)[0];
    *lane_of(&last->deviation.im, frame) = in_row(gain, taps)[HALF];
}

gaussian visit_position(sweep *w, size_t frames, size_t symbol, size_t subcarrier,
                        const message *old) {
    const fastrx_channel *c = w->solver->channel;
    const size_t i = symbol * c->subcarriers + subcarrier;
    const vz prior_mean = z_splat((complex_double){c->mean_re[i], c->mean_im[i]});
    if (!c->rank)
        return (gaussian){z_narrow(prior_mean), splat(c->variance[i])};

    const complex_double *a = c->factor + subcarrier * c->taps;
    if (has_few_taps(w))
        for (size_t group = 0; group * GROUP < frames; group++)
            visit_group(w, group, a);
    else
        for (size_t frame = 0; frame < frames; frame++)
            visit_frame(w, frame, a);
    visit *last = w->last;
    last->var = d_max(last->var, d_splat(0));
    last->mean = z_add(last->deviation, prior_mean);
    return leave_out(*old, last->mean, last->var, splat(c->variance[i]));
}

void replace_message(sweep *w, const message *old, const message *new) {
    visit *last = w->last;
    const vd growth = d_sub(widen(new->lambda), widen(old->lambda));
    const vd scale =
        d_div(d_splat(1), d_max(d_madd(growth, last->var, d_splat(1)), d_splat(1e-12)));
    last->shrink = d_mul(growth, scale);
    last->shift = z_scale(z_sub(pull(*new, last->mean), pull(*old, last->mean)), scale);
}
