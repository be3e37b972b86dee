/* A frame's way in from the caller's arrays, and out to them. */
#include <math.h>

#include "detector/kernels/step.h"

/* A frame counts as having at most 110 dB of SNR, near the resolution of float32 samples. */
static const double LEAST_NOISE_SHARE = 1e-11;

/* Received power relative to the prior's; past it float32 overflows. */
static const double GREATEST_POWER = 1e36;

/* The share of the received power at which learning the noise starts. */
static const double INITIAL_NOISE_SHARE = 0.25;

bool VARIANT(admit_frame)(const fastrx_detector *detector, const fastrx_batch *batch, size_t index,
                          frame_state *frame) {
    const size_t gains = detector->spec.link->antennas * detector->spec.link->positions;
    const double prior_power = detector->spec.channel->unit * detector->spec.channel->unit;
    const double received = mean_power(batch->y + index * gains, gains);
    const double expected =
        detector->traits->needs_channel ? mean_power(batch->h + index * gains, gains) : prior_power;
    if (!(received + expected <= GREATEST_POWER * prior_power))
        return false;

    const double power = fmax(fmax(received, expected), prior_power / GREATEST_POWER);
    frame->least_noise_var = LEAST_NOISE_SHARE * power;
    frame->learns_noise = batch->learn_noise;
    frame->started = false;
    frame->prior = NULL;
    frame->varied = (variation){0};
    frame->noise_var = batch->learn_noise
                           ? fmax(INITIAL_NOISE_SHARE * received, frame->least_noise_var)
                           : batch->noise_var[index];
    return frame->noise_var > 0 && isfinite(frame->noise_var);
}

void VARIANT(load_frame)(const fastrx_detector *detector, frame_state *frame,
                         const fastrx_complex *y, const fastrx_complex *mean, const float *var) {
    const fastrx_link *link = detector->spec.link;
    const size_t n = link->positions;
    const float scale = (float)(1 / detector->spec.channel->unit);
    for (size_t a = 0; a < link->antennas; a++) {
        const planes posterior = planes_in(link, frame, POSTERIOR, a);
        split_complex(planes_in(link, frame, SAMPLE, a), y + a * n, n, scale);
        if (mean)
            split_complex(posterior, mean + a * n, n, scale);
        if (mean && var)
            copy_scaled(posterior.real, var + a * n, n, scale * scale);
    }
}

void VARIANT(store_posterior)(const fastrx_detector *detector, const frame_state *frame,
                              fastrx_complex *mean, float *var) {
    const fastrx_link *link = detector->spec.link;
    const size_t n = link->positions;
    const float unit = (float)detector->spec.channel->unit;
    for (size_t a = 0; a < link->antennas; a++) {
        const planes posterior = planes_in(link, frame, POSTERIOR, a);
        join_complex(mean + a * n, posterior, n, unit);
        copy_scaled(var + a * n, posterior.real, n, unit * unit);
    }
}

double VARIANT(channel_error)(const fastrx_detector *detector, const frame_state *frame,
                              const fastrx_complex *h) {
    const fastrx_link *link = detector->spec.link;
    const size_t n = link->positions;
    const double unit = detector->spec.channel->unit;
    vd sum = d_splat(0);
    for (size_t a = 0; a < link->antennas; a++)
        for (size_t i = 0; i < n; i += LANES) {
            const float *parts = (const float *)(h + a * n + i);
            const size_t left = 2 * (n - i);
            const vf low = load_first(parts, left),
                     high = left > LANES ? load_first(parts + LANES, left - LANES) : splat(0);
            const vc truth = {SHUFFLE(low, high, EVEN), SHUFFLE(low, high, ODD)};
            const vc error = c_scale_add(truth, splat((float)(-1 / unit)),
                                         gaussian_at(planes_in(link, frame, POSTERIOR, a), i).mean);
            sum = d_add(sum, widen(pick(LANE_INDEX < (int32_t)(n - i), c_norm(error), splat(0))));
        }
    return sum_lanes(sum.lo + sum.hi) * unit * unit / (double)(link->antennas * n);
}
