/* The channel update on its own: from observations and their variances to all four moments. */
#include <math.h>

#include "channel/kernels/solver.h"

/* In the channel's unit. A smaller variance counts as this one, the resolution of float32. */
#define LEAST_VARIANCE 1e-12f
#define GREATEST_OBSERVATION 1e18f

/* Turns observations and variances into messages, in place. Returns false for a bad value. */
static bool to_messages(planes m, size_t count) {
    vi valid = ~(vi){0};
    for (size_t i = 0; i < count; i += LANES) {
        const gaussian seen = gaussian_at(m, i);
        const vf variance = pick(LANE_INDEX < (int32_t)(count - i), seen.var, splat(INFINITY));
        const vc observed = c_pick(variance < INFINITY, seen.mean, (vc){0});
        valid &= (variance > 0) & (vabs(observed.re) + vabs(observed.im) <= GREATEST_OBSERVATION);
        const vf lambda = 1 / vmax(variance, splat(LEAST_VARIANCE));
        set_message(m, i, (message){lambda, c_scale(observed, lambda)});
    }
    return !any(~valid);
}

fastrx_status VARIANT(update)(const fastrx_channel *channel, size_t frames,
                              const fastrx_complex *observed, const float *variance,
                              size_t variance_step, const fastrx_channel_estimate *estimate) {
    const size_t n = channel->positions;
    const float unit = (float)channel->unit;
    solver s;
    factorisation factors;
    planes in[GROUP], posterior[GROUP], extrinsic[GROUP];
    arena memory = {0};
    do {
        lay_out_solver(&s, channel, &memory);
        lay_out_factorisation(&factors, &s, &memory);
        for (size_t i = 0; i < smaller(s.width, frames); i++) {
            in[i] = take_planes(&memory, n);
            posterior[i] = take_planes(&memory, n);
            extrinsic[i] = take_planes(&memory, n);
        }
    } while (arena_again(&memory));
    if (!memory.block)
        return FASTRX_NO_MEMORY;

    bool valid = true;
    for (size_t first = 0; valid && first < frames; first += s.width) {
        const size_t count = smaller(s.width, frames - first);
        for (size_t i = 0, at = first * n; i < count; i++, at += n) {
            split_complex(in[i], observed + at, n, 1 / unit);
            copy_scaled(in[i].real, variance + variance_step * at, n, 1 / (unit * unit));
            valid &= to_messages(in[i], n);
        }
        if (channel->is_small) {
            prefetcher *ahead = s.small.ahead;
            const size_t next = first + count, upcoming = smaller(count, frames - next);
            ahead->count = ahead->bytes = 0;
            EXPECT_ROWS(ahead, next, upcoming * variance_step, variance, n);
            EXPECT_ROWS(ahead, next, upcoming, observed, n);
            EXPECT_ROWS(ahead, first, count, estimate->extrinsic_var, n);
            EXPECT_ROWS(ahead, first, count, estimate->extrinsic_mean, n);
            EXPECT_ROWS(ahead, first, count, estimate->var, n);
            EXPECT_ROWS(ahead, first, count, estimate->mean, n);
        }
        solve(&s, &factors, count, in, posterior, extrinsic);
        for (size_t i = 0, at = first * n; i < count; i++, at += n) {
            join_complex(estimate->mean + at, posterior[i], n, unit);
            copy_scaled(estimate->var + at, posterior[i].real, n, unit * unit);
            join_complex(estimate->extrinsic_mean + at, extrinsic[i], n, unit);
            copy_scaled(estimate->extrinsic_var + at, extrinsic[i].real, n, unit * unit);
        }
    }
    free(memory.block);
    return valid ? FASTRX_OK : FASTRX_BAD_SAMPLE;
}
