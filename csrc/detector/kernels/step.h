/* The detector's view of LANES frames during one step. */
#ifndef FASTRX_STEP_H
#define FASTRX_STEP_H

#include "channel/kernels/solver.h"
#include "constellation/kernels/symbol.h"
#include "detector/detector.h"

/* All in the channel's unit. */
typedef struct {
    vc *y;
    messages to_channel;
    estimates from_channel;
} antenna;

typedef struct {
    fastrx_detector_spec spec;
    const receiver_traits *traits;
    const fastrx_link *link;
    antenna antennas[FASTRX_MAX_ANTENNAS];
    vf precision, amplitude; /* 1 / N0 and its root, which converts to noise deviations */
    vf *llr;           /* [data symbols][bits]: the decoder's priors, at last the extrinsics */
    gaussians symbols; /* [data symbols]: the moments of their beliefs */
    symbol_work symbol;
    vc *values; /* [constellation size]: something per point whose moments are wanted */
    solver channel;
} detector;

INLINE vf *llr_of_site(const detector *d, size_t site) {
    return d->llr + site * d->link->constellation->bits;
}

INLINE observation in_noise_units(const detector *d, vc y, gaussian gain) {
    return (observation){c_scale(y, d->amplitude), c_scale(gain.mean, d->amplitude),
                         gain.var * d->precision};
}

/* What the detector's likelihood sees of one antenna at one position. */
INLINE observation observe(const detector *d, size_t antenna_index, size_t position) {
    const antenna *a = &d->antennas[antenna_index];
    const bool bp = d->spec.likelihood == FASTRX_LIKELIHOOD_BP;
    const gaussians gain = bp ? a->from_channel.extrinsic : a->from_channel.posterior;
    const vf var = d->spec.likelihood == FASTRX_LIKELIHOOD_POINT ? splat(0) : gain.var[position];
    return in_noise_units(d, a->y[position], (gaussian){gain.mean[position], var});
}

INLINE bool splits_into_axes(const detector *d) {
    return d->link->constellation->separable && d->spec.likelihood != FASTRX_LIKELIHOOD_BP;
}

INLINE matched_filter combine_antennas(const detector *d, size_t position) {
    matched_filter sum = match(observe(d, 0, position));
    for (size_t a = 1; a < d->link->antennas; a++) {
        const matched_filter more = match(observe(d, a, position));
        sum = (matched_filter){{sum.matched.re + more.matched.re, sum.matched.im + more.matched.im},
                               sum.power + more.power};
    }
    return sum;
}

#define NO_ANTENNA SIZE_MAX

/* Adds to d->symbol.metric the likelihoods of every antenna but `except`. */
INLINE void add_likelihoods(const detector *d, size_t position, size_t except) {
    vf *metric = d->symbol.metric;
    for (size_t a = 0; a < d->link->antennas; a++) {
        if (a == except)
            continue;
        if (d->spec.likelihood == FASTRX_LIKELIHOOD_BP)
            bp_likelihood(&d->symbol, observe(d, a, position), metric, metric);
        else
            mf_likelihood(&d->symbol, observe(d, a, position), metric, metric);
    }
}

/* The mean and variance of `value` under the weights, whose sum is 1 / share. */
INLINE gaussian moments(const vf *weight, vf share, const vc *value, int count) {
    vc sum = {0};
    for (int s = 0; s < count; s++)
        sum = c_scale_add(value[s], weight[s], sum);
    const vc mean = c_scale(sum, share);
    vf spread = splat(0);
    for (int s = 0; s < count; s++)
        spread = madd(c_norm(c_sub(value[s], mean)), weight[s], spread);
    return (gaussian){mean, spread * share};
}

#define find_symbol_beliefs VARIANT(find_symbol_beliefs)
#define mean_residual VARIANT(mean_residual)
#define send_pilot_messages VARIANT(send_pilot_messages)
#define send_mean_field_messages VARIANT(send_mean_field_messages)
#define send_gaussian_messages VARIANT(send_gaussian_messages)
#define send_parallel_ep_messages VARIANT(send_parallel_ep_messages)
#define send_sequential_ep_messages VARIANT(send_sequential_ep_messages)

/* Fills d->symbols from the priors and the last step's likelihoods. */
void find_symbol_beliefs(const detector *d);

/* The mean of E|y - h x|² under d->symbols and the channel's posterior. */
vf mean_residual(const detector *d);

void send_pilot_messages(const detector *d);
void send_mean_field_messages(const detector *d); /* from d->symbols */
void send_gaussian_messages(const detector *d);
void send_parallel_ep_messages(const detector *d);
void send_sequential_ep_messages(detector *d, size_t frames, size_t antenna_index);

#endif
