/* Chooses the method that suits a prior. Independent gains need none: they have a closed form. */
#include "channel/kernels/solver.h"

void lay_out_solver(solver *s, const fastrx_channel *channel, bool sweeps, arena *memory) {
    *s = (solver){.channel = channel};
    if (channel->kind == INDEPENDENT_GAINS)
        return;
    s->factored_lambda = TAKE(memory, vf, channel->positions);
    s->var = TAKE(memory, vd, channel->positions);
    if (channel->kind == LOW_RANK)
        lay_out_low_rank(s, memory);
    else
        lay_out_high_rank(s, sweeps, memory);
}

INLINE gaussian prior_at(const fastrx_channel *channel, size_t i) {
    return (gaussian){c_round(channel->mean[i]), splat(channel->variance[i])};
}

static void solve_independent(const fastrx_channel *channel, messages in, const estimates *out) {
    for (size_t i = 0; i < channel->positions; i++) {
        const gaussian prior = prior_at(channel, i);
        const vf kept = 1 / madd(in.lambda[i], prior.var, splat(1));
        const vc mean = c_scale(c_scale_add(in.eta[i], prior.var, prior.mean), kept);
        set_gaussian(out->posterior, i, (gaussian){mean, prior.var * kept});
        if (out->extrinsic.mean)
            set_gaussian(out->extrinsic, i, prior);
    }
}

void solve(solver *s, messages in, const estimates *out) {
    switch (s->channel->kind) {
    case INDEPENDENT_GAINS: solve_independent(s->channel, in, out); break;
    case LOW_RANK: solve_low_rank(s, in, out); break;
    case HIGH_RANK: solve_high_rank(s, in, out); break;
    }
}

static void sweep_independent(const fastrx_channel *channel, messages state,
                              const sweep_plan *plan) {
    for (size_t site = 0; site < plan->count; site++) {
        const gaussian prior = prior_at(channel, plan->positions[site]);
        set_message(state, plan->positions[site], plan->revise(plan->context, site, &prior));
    }
}

void sweep(solver *s, size_t frames, messages state, const sweep_plan *plan) {
    switch (s->channel->kind) {
    case INDEPENDENT_GAINS: sweep_independent(s->channel, state, plan); break;
    case LOW_RANK: sweep_low_rank(s, state, plan); break;
    case HIGH_RANK: sweep_high_rank(s, frames, state, plan); break;
    }
    s->has_factor = false;
}
