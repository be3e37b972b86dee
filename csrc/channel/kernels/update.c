/* The channel update on its own: from observations and their variances to all four moments. */
#include <math.h>

#include "channel/kernels/solver.h"

/* In the channel's unit. A smaller variance counts as this one, the resolution of float32. */
#define LEAST_VARIANCE 1e-12f
#define GREATEST_OBSERVATION 1e18f

/* Turns observations and variances into messages, in place. Returns false for a bad value. */
static bool to_messages(messages m, size_t count) {
    vi valid = ~(vi){0};
    for (size_t i = 0; i < count; i++) {
        const vf variance = m.lambda[i];
        const vc observed = c_pick(variance < INFINITY, m.eta[i], (vc){0});
        valid &= (variance > 0) & (vabs(observed.re) + vabs(observed.im) <= GREATEST_OBSERVATION);
        m.lambda[i] = 1 / vmax(variance, splat(LEAST_VARIANCE));
        m.eta[i] = c_scale(observed, m.lambda[i]);
    }
    return !any(~valid);
}

fastrx_status VARIANT(update)(const fastrx_channel *channel, size_t frames,
                              const fastrx_complex *observed, const float *variance,
                              size_t variance_step, const fastrx_channel_estimate *estimate) {
    const size_t n = channel->positions;
    const float unit = (float)channel->unit;
    solver s;
    messages in;
    estimates out;
    arena memory = {0};
    do {
        lay_out_solver(&s, channel, false, &memory);
        in = take_messages(&memory, n);
        out.posterior = take_gaussians(&memory, n);
        out.extrinsic = take_gaussians(&memory, n);
    } while (arena_again(&memory));
    if (!memory.block)
        return FASTRX_NO_MEMORY;

    bool valid = true;
    for (size_t first = 0; first < frames; first += LANES) {
        const lane_group group = group_of(NULL, first, frames);
        load_complex(in.eta, ROWS(&group, observed, n), n, 1 / unit);
        load_floats(in.lambda, ROWS(&group, variance, variance_step * n), n, 1 / (unit * unit));
        if (!(valid = to_messages(in, n)))
            break;
        prefetcher ahead = {0};
        const size_t next = first + group.count, upcoming = smaller(LANES, frames - next);
        EXPECT_ROWS(&ahead, next, upcoming, observed, n);
        EXPECT_ROWS(&ahead, next, upcoming, variance, variance_step * n);
        EXPECT(&ahead, &group, estimate->extrinsic_var, n);
        EXPECT(&ahead, &group, estimate->extrinsic_mean, n);
        EXPECT(&ahead, &group, estimate->var, n);
        EXPECT(&ahead, &group, estimate->mean, n);
        s.ahead = &ahead;
        solve(&s, in, &out);
        store_complex(ROWS(&group, estimate->mean, n), out.posterior.mean, n, unit);
        store_floats(ROWS(&group, estimate->var, n), out.posterior.var, n, unit * unit);
        store_complex(ROWS(&group, estimate->extrinsic_mean, n), out.extrinsic.mean, n, unit);
        store_floats(ROWS(&group, estimate->extrinsic_var, n), out.extrinsic.var, n, unit * unit);
    }
    free(memory.block);
    return valid ? FASTRX_OK : FASTRX_BAD_SAMPLE;
}
