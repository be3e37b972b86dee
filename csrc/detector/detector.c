/* Detectors, and the state that a batch of frames carries from one iteration to the next. */
#include <math.h>
#include <string.h>

#include "detector/detector.h"

/* A frame counts as having at most 110 dB of SNR, near the resolution of float32 samples. */
static const double LEAST_NOISE_SHARE = 1e-11;

/* Received power relative to the prior's; past it float32 overflows. */
static const double GREATEST_POWER = 1e36;

/* The share of the received power at which learning the noise starts. */
static const double INITIAL_NOISE_SHARE = 0.25;

static bool has_point_at_origin(const fastrx_constellation *constellation) {
    for (int ring = 0; ring < constellation->rings; ring++)
        if (constellation->ring_energy[ring] < 1e-12f)
            return true;
    return false;
}

static const receiver_traits *traits_of(fastrx_rule rule) {
    const receiver_traits *row = fastrx_receivers;
    while (row->name && row->rule != rule)
        row++;
    return row->name ? row : NULL;
}

static bool is_valid(const fastrx_detector_spec *spec, const receiver_traits *traits) {
    return traits && spec->link && spec->channel && is_algorithm(spec->algorithm) &&
           spec->link->positions == spec->channel->positions &&
           (unsigned)spec->likelihood <= FASTRX_LIKELIHOOD_POINT &&
           (traits->any_likelihood || spec->likelihood == traits->likelihood) &&
           !(traits->divides_by_points && has_point_at_origin(spec->link->constellation)) &&
           (!traits->damped || (spec->damping > 0 && spec->damping <= 1));
}

fastrx_status fastrx_detector_create(const fastrx_detector_spec *spec, fastrx_detector **result) {
    if (!result || !spec || !is_valid(spec, traits_of(spec->rule)))
        return FASTRX_BAD_ARGUMENT;
    fastrx_detector *detector = malloc(sizeof *detector);
    if (!detector)
        return FASTRX_NO_MEMORY;
    *detector = (fastrx_detector){*spec, traits_of(spec->rule)};
    *result = detector;
    return FASTRX_OK;
}

void fastrx_detector_destroy(fastrx_detector *detector) { free(detector); }

static moment_rows take_rows(arena *memory, size_t count) {
    fastrx_complex *first = TAKE(memory, fastrx_complex, count);
    return (moment_rows){first, TAKE(memory, float, count)};
}

static void lay_out(fastrx_detection *d, arena *memory) {
    const size_t antennas = d->spec.link->antennas;
    const size_t gains = d->batch.frames * antennas * d->spec.link->positions;
    const bool rereads_likelihood =
        d->batch.learn_noise || d->traits->reads_likelihood || antennas > 1;
    arena_reserve_head(memory, sizeof *d);
    d->least_noise_var = TAKE(memory, double, d->batch.frames);
    if (d->spec.likelihood == FASTRX_LIKELIHOOD_BP && rereads_likelihood)
        d->extrinsic = take_rows(memory, gains);
    if (d->traits->damped)
        d->messages = take_rows(memory, gains);
}

/* Checks one frame's samples and sets up its noise level and, if it is known, its channel. */
static bool admit_frame(const fastrx_detection *d, size_t frame) {
    const fastrx_batch *batch = &d->batch;
    const size_t gains = d->spec.link->antennas * d->spec.link->positions, first = frame * gains;
    const double prior_power = d->spec.channel->unit * d->spec.channel->unit;
    const double received = detector_kernels()->mean_power(gains, batch->y + first);
    double expected = prior_power;
    if (d->traits->needs_channel) {
        expected = detector_kernels()->mean_power(gains, batch->h + first);
        memcpy(batch->channel + first, batch->h + first, gains * sizeof *batch->h);
        memset(batch->channel_var + first, 0, gains * sizeof *batch->channel_var);
    }
    if (!(received + expected <= GREATEST_POWER * prior_power))
        return false;

    const double power = fmax(fmax(received, expected), prior_power / GREATEST_POWER);
    d->least_noise_var[frame] = LEAST_NOISE_SHARE * power;
    if (batch->learn_noise)
        batch->noise_var[frame] = fmax(INITIAL_NOISE_SHARE * received, d->least_noise_var[frame]);
    return batch->noise_var[frame] > 0 && isfinite(batch->noise_var[frame]);
}

static bool admit_frames(const fastrx_detection *d) {
    for (size_t frame = 0; frame < d->batch.frames; frame++)
        if (!admit_frame(d, frame))
            return false;
    return true;
}

fastrx_status fastrx_detection_create(const fastrx_detector *detector, const fastrx_batch *batch,
                                      fastrx_detection **result) {
    if (!detector || !batch || !result || batch->frames > UINT32_MAX)
        return FASTRX_BAD_ARGUMENT;
    if (batch->frames && (!batch->y || !batch->noise_var || !batch->channel ||
                          !batch->channel_var || (detector->traits->needs_channel && !batch->h)))
        return FASTRX_BAD_ARGUMENT;
    fastrx_detection d = {.spec = detector->spec, .traits = detector->traits, .batch = *batch};
    arena memory = {0};
    do
        lay_out(&d, &memory);
    while (arena_again(&memory));
    if (!memory.block)
        return FASTRX_NO_MEMORY;
    bool admitted;
    IN_KERNEL_MODE(admitted = admit_frames(&d));
    if (!admitted) {
        free(memory.block);
        return FASTRX_BAD_SAMPLE;
    }
    *result = memcpy(memory.block, &d, sizeof d);
    return FASTRX_OK;
}

void fastrx_detection_destroy(fastrx_detection *detection) { free(detection); }

static bool is_selection(const fastrx_detection *d, size_t count, const size_t *which) {
    if ((!which || !d->started) && count != d->batch.frames)
        return false;
    for (size_t i = 0; which && i < count; i++)
        if (which[i] >= d->batch.frames || (i && which[i] <= which[i - 1]))
            return false;
    return true;
}

fastrx_status fastrx_detection_step(fastrx_detection *detection, size_t count, const size_t *which,
                                    const float *prior, float *extrinsic) {
    if (!detection || (count && !extrinsic) || !is_selection(detection, count, which))
        return FASTRX_BAD_ARGUMENT;
    fastrx_status status;
    IN_KERNEL_MODE(status = detector_kernels()->detect(detection, count, which, prior, extrinsic));
    detection->started |= status == FASTRX_OK;
    return status;
}
