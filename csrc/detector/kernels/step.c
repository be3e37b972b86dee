/* One step of the detector, one frame per lane: messages to the channel, its update, demapping.
 *
 * Between steps a frame's state lives in the caller's rows. Frames that have finished can therefore
 * drop out, and the others close ranks in the lanes. */
#include "detector/kernels/step.h"

#include <math.h>

#include "simd/prefetch.h"

static void lay_out(detector *d, const fastrx_detection *state, arena *memory) {
    const fastrx_link *link = state->spec.link;
    const size_t n = link->positions;
    *d = (detector){.spec = state->spec, .traits = state->traits, .link = link};
    for (antenna *a = d->antennas; a < d->antennas + link->antennas; a++) {
        a->y = TAKE(memory, vc, n);
        a->to_channel = take_messages(memory, n);
        a->from_channel.posterior = take_gaussians(memory, n);
        if (d->spec.likelihood == FASTRX_LIKELIHOOD_BP)
            a->from_channel.extrinsic = take_gaussians(memory, n);
    }
    d->llr = TAKE(memory, vf, link->data_count * link->constellation->bits);
    d->symbols = take_gaussians(memory, link->data_count);
    d->values = TAKE(memory, vc, link->constellation->size);
    lay_out_symbol_work(&d->symbol, link->constellation, memory);
    lay_out_solver(&d->channel, d->spec.channel, d->traits->sequential, memory);
}

/* Moves one antenna's share of some state between its rows and the lanes, if it is kept at all. */
typedef struct {
    const lane_group *frames;
    size_t positions, offset, stride;
    bool inward;
} transfer;

static void move_moments(const transfer *t, moment_rows kept, vc *first, vf *second, float unit) {
    if (!kept.first)
        return;
    const rows first_rows = ROWS(t->frames, kept.first + t->offset, t->stride);
    const rows second_rows = ROWS(t->frames, kept.second + t->offset, t->stride);
    if (t->inward) {
        load_complex(first, first_rows, t->positions, 1 / unit);
        load_floats(second, second_rows, t->positions, 1 / (unit * unit));
    } else {
        store_complex(first_rows, first, t->positions, unit);
        store_floats(second_rows, second, t->positions, unit * unit);
    }
}

static void move_state(const detector *d, const fastrx_detection *state, const lane_group *frames,
                       bool inward) {
    const size_t n = d->link->positions;
    const bool known = d->traits->needs_channel, remembered = !inward || state->started;
    const bool reads_posterior = state->batch.learn_noise || d->traits->reads_likelihood;
    const moment_rows posterior = {state->batch.channel, state->batch.channel_var};
    for (size_t i = 0; i < d->link->antennas; i++) {
        const antenna *a = &d->antennas[i];
        const estimates *e = &a->from_channel;
        const transfer t = {frames, n, i * n, d->link->antennas * n, inward};
        if (inward ? known || (remembered && reads_posterior) : !known)
            move_moments(&t, posterior, e->posterior.mean, e->posterior.var,
                         (float)d->spec.channel->unit);
        if (remembered) {
            move_moments(&t, state->extrinsic, e->extrinsic.mean, e->extrinsic.var, 1);
            move_moments(&t, state->messages, a->to_channel.eta, a->to_channel.lambda, 1);
        }
    }
}

static void load_samples(const detector *d, const fastrx_detection *state,
                         const lane_group *frames) {
    const size_t n = d->link->positions, antennas = d->link->antennas;
    for (size_t a = 0; a < antennas; a++)
        load_complex(d->antennas[a].y, ROWS(frames, state->batch.y + a * n, antennas * n), n,
                     (float)(1 / d->spec.channel->unit));
}

/* Returns false if a prior is NaN. */
static bool load_priors(const detector *d, const float *prior, const lane_group *active) {
    const fastrx_link *link = d->link;
    vi invalid = {0};
    if (prior) {
        load_permuted(d->llr, link->slot, ROWS(active, prior, link->coded_length),
                      link->coded_length);
        for (size_t slot = 0; slot < link->coded_length; slot++)
            invalid |= d->llr[slot] != d->llr[slot];
    } else {
        memset(d->llr, 0, link->coded_length * sizeof(vf));
    }
    for (size_t slot = link->coded_length; slot < link->data_count * link->constellation->bits;
         slot++)
        d->llr[slot] = splat(FASTRX_CERTAIN);
    return !any(invalid);
}

static void load_noise(detector *d, const fastrx_detection *state, const lane_group *frames) {
    const double power = d->spec.channel->unit * d->spec.channel->unit;
    for (int lane = 0; lane < LANES; lane++) {
        const size_t frame = frames->row[lane];
        const double given = state->batch.noise_var[frame], least = state->least_noise_var[frame];
        d->precision[lane] = (float)(power / (given > least ? given : least));
    }
    d->amplitude = vsqrt(d->precision);
}

static void learn_noise(detector *d, const fastrx_detection *state, const lane_group *frames) {
    const double power = d->spec.channel->unit * d->spec.channel->unit;
    const vf residual = mean_residual(d);
    for (size_t lane = 0; lane < frames->count; lane++) {
        const size_t frame = frames->row[lane];
        state->batch.noise_var[frame] = fmax(residual[lane] * power, state->least_noise_var[frame]);
    }
    load_noise(d, state, frames);
}

static void estimate_channel(detector *d, fastrx_rule rule, size_t frames) {
    const size_t n = d->link->positions;
    for (size_t a = 0; rule == FASTRX_RULE_PILOTS_ONLY && a < d->link->antennas; a++) {
        memset(d->antennas[a].to_channel.lambda, 0, n * sizeof(vf));
        memset(d->antennas[a].to_channel.eta, 0, n * sizeof(vc));
    }
    send_pilot_messages(d);
    if (rule == FASTRX_RULE_MEAN_FIELD)
        send_mean_field_messages(d);
    if (rule == FASTRX_RULE_GAUSSIAN)
        send_gaussian_messages(d);
    if (rule == FASTRX_RULE_EP_PARALLEL)
        send_parallel_ep_messages(d);
    for (size_t a = 0; a < d->link->antennas; a++) {
        if (rule == FASTRX_RULE_EP)
            send_sequential_ep_messages(d, frames, a);
        solve(&d->channel, d->antennas[a].to_channel, &d->antennas[a].from_channel);
    }
}

static void demap_symbols(const detector *d, prefetcher *ahead) {
    for (size_t site = 0; site < d->link->data_count; site++) {
        const size_t position = d->link->data[site];
        prefetch_lines(ahead, LANES);
        if (splits_into_axes(d)) {
            const matched_filter filter = combine_antennas(d, position);
            demap_axes(&d->symbol, d->spec.algorithm, &filter, llr_of_site(d, site));
        } else {
            for (int s = 0; s < d->link->constellation->size; s++)
                d->symbol.metric[s] = splat(0);
            add_likelihoods(d, position, NO_ANTENNA);
            demap_labels(&d->symbol, d->spec.algorithm, llr_of_site(d, site));
        }
    }
}

static void step(detector *d, const fastrx_detection *state, const lane_group *frames,
                 prefetcher *ahead) {
    const bool learns = state->started && state->batch.learn_noise;
    const fastrx_rule rule = state->started ? d->spec.rule : FASTRX_RULE_PILOTS_ONLY;
    load_samples(d, state, frames);
    load_noise(d, state, frames);
    move_state(d, state, frames, true);
    if (rule == FASTRX_RULE_MEAN_FIELD || (learns && d->spec.likelihood != FASTRX_LIKELIHOOD_BP))
        find_symbol_beliefs(d);
    if (learns)
        learn_noise(d, state, frames);
    if (!d->traits->needs_channel)
        estimate_channel(d, rule, frames->count);
    demap_symbols(d, ahead);
    move_state(d, state, frames, false);
}

static void expect_state(prefetcher *ahead, const fastrx_detection *state,
                         const lane_group *frames) {
    const size_t gains = state->spec.link->antennas * state->spec.link->positions;
    EXPECT(ahead, frames, state->batch.y, gains);
    EXPECT(ahead, frames, state->batch.channel, gains);
    EXPECT(ahead, frames, state->batch.channel_var, gains);
}

fastrx_status VARIANT(detect)(const fastrx_detection *state, size_t count, const size_t *which,
                              const float *prior, float *extrinsic) {
    const fastrx_link *link = state->spec.link;
    detector d;
    arena memory = {0};
    do
        lay_out(&d, state, &memory);
    while (arena_again(&memory));
    if (!memory.block)
        return FASTRX_NO_MEMORY;

    bool valid = true;
    for (size_t first = 0; first < count; first += LANES) {
        const lane_group active = group_of(NULL, first, count),
                         frames = group_of(which, first, count);
        if (!(valid = load_priors(&d, prior, &active)))
            break;
        prefetcher ahead = {0};
        EXPECT(&ahead, &active, extrinsic, link->coded_length);
        if (first + LANES < count) {
            const lane_group next_active = group_of(NULL, first + LANES, count),
                             next_frames = group_of(which, first + LANES, count);
            EXPECT(&ahead, &next_active, prior, link->coded_length);
            expect_state(&ahead, state, &next_frames);
        }
        step(&d, state, &frames, &ahead);
        store_permuted(ROWS(&active, extrinsic, link->coded_length), d.llr, link->slot,
                       link->coded_length);
    }
    free(memory.block);
    return valid ? FASTRX_OK : FASTRX_BAD_SAMPLE;
}
