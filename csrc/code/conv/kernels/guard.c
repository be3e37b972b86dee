/* Proves that underflow has not spoilt a frame's LLRs, or else marks it as out of range.
 *
 * A branch weight can be wrong by e^-86, and an LLR of 30 tolerates e^-37 of the total, the sum of
 * α γ β. Either of two proofs will do.
 *
 * By the bound. A second forward recursion sums the paths with any one step's weight set to 1. That
 * covers a path lost at one step which then regains on the leader. It also covers a path that only
 * an extrinsic counts, because the bit's own weight rules it out, and that is lost later. Errors in
 * α and in β alike reach an output as at most e^-86 bound / total. A ratio below e^42 leaves e^7
 * for the number of states. This fails where the leader overrules strong LLRs, as in BP-MF's first
 * iteration.
 *
 * By the phantoms. Weights and metrics are only ever rounded up. So β can vouch for the paths that
 * this adds, and their share of the total is known. An extrinsic sees that share magnified by as
 * much as the bit's own weight, which is harmless if it comes out beyond 30 for the bit's own
 * value: the truth lies further still. This fails where a strong LLR has a moderate extrinsic.
 *
 * A step within the bound has cleared every error that involves it and an earlier one. So phantoms
 * are counted only from the last step that is not, and most frames never count them. */
#include "code/conv/kernels/metrics.h"

#define TOTAL_PER_BOUND (PEAK * PEAK * 0x1p-60f)

/* Logarithms: of an extrinsic that may saturate, and of the relative error of one that may not. */
#define SURE_EXTRINSIC 31.0f
#define TOLERANCE (-8.0f)

void start_guard(bcjr *b) {
    memset(b->bound, 0, b->metrics * sizeof(vf));
    b->block_bound[0] = splat(0);
    *b->phantoms = (phantoms){.magnification = splat(SURE_EXTRINSIC)};
}

/* The total is the same throughout a block, whose own errors the added 1 stands for. */
static vi lanes_within_bound(const bcjr *b, chunk c) {
    const vf *bound = b->block_bound + c.first / BLOCK;
    vi safe = ~(vi){0};
    for (size_t step = 0; step < c.count; step += BLOCK) {
        const vf total = b->rows > 1 ? b->margin[step] : splat(((const float *)b->margin)[step]);
        safe &= total > madd(*bound++, splat(TOTAL_PER_BOUND / PEAK), splat(TOTAL_PER_BOUND));
    }
    return safe;
}

/* ln of the total over the weight of a bit's other value, or 0 if its extrinsic is sure. */
INLINE vf magnification_of(vf evidence, vf extrinsic) {
    const vf agreement = pick_by_sign(evidence, -extrinsic, extrinsic);
    const vf own_llr = to_float(((vi)splat(1) >> 23) - ((vi)vabs(evidence) >> 23)) * LN2;
    return pick(agreement < SURE_EXTRINSIC, own_llr + agreement, splat(0));
}

/* Of α β, over the labels whose weights have been rounded up. */
static vf sum_over_least_weights(labelling l, step_bits evidence, const vf *sum) {
    const int weights = 1 << weighted_bits(l);
    vf weight[1 << MAX_LABEL_BITS], total = splat(0);
    weigh_labels(PROBABILITY, l, 1, evidence, weight);
    for (int label = 0; label < weights; label++) {
        const vf both = l.has_prior ? sum[label] : sum[label] + sum[label + weights];
        total += pick(weight[label] <= LEAST_WEIGHT, both, splat(0));
    }
    return total;
}

static void count_phantoms(const bcjr *b, chunk c, phantoms *found) {
    const size_t outputs = b->labels.outputs, labels = (size_t)1 << summed_bits(b->labels);
    /* What rescaling adds to α meets all of a β that has just been rescaled, and the other way
     * round. */
    const float states = (float)(b->metrics * LANES / b->rows);
    const float of_rescaling = 2 * (LOST_IN_BLOCK / LEAST_WEIGHT) * states * 2 * PEAK;
    const step_bits evidence = staged_bits(b, c), extrinsic = b->extrinsic;
    for (size_t i = 0; i < vectors_for(b, c.count); i++) {
        const step_bits here = {evidence.coded + i * outputs, evidence.info + i};
        const vi step = b->rows > 1 ? (int32_t)i + (vi){0} : (int32_t)(i * LANES) + LANE_INDEX;
        const vf added = pick(step % BLOCK == 0, splat(of_rescaling), splat(0)) +
                         sum_over_least_weights(b->labels, here, b->sum + i * labels);
        vf most = splat(0);
        for (size_t k = i * outputs; k < (i + 1) * outputs; k++)
            most = vmax(magnification_of(evidence.coded[k], extrinsic.coded[k]), most);
        if (b->labels.has_prior)
            most = vmax(magnification_of(evidence.info[i], extrinsic.info[i]), most);
        const vi counts = b->rows > 1 ? found->counted : step < (int32_t)c.count;
        found->share += pick(counts, added / b->margin[i], splat(0));
        found->magnification = vmax(pick(counts, most, splat(0)), found->magnification);
    }
}

static vi lanes_with_few_phantoms(const bcjr *b, chunk c) {
    count_phantoms(b, c, b->phantoms);
    vf share = b->phantoms->share, magnification = b->phantoms->magnification;
    if (b->rows == 1) {
        share = sum_of_lanes(PROBABILITY, share);
        magnification = peak_of_lanes(MAX_SUM, magnification);
    }
    /* In logarithms, as the product would underflow. A total of 0 gives NaN, which fails too. */
    return log_ratio(share, splat(1)) + magnification < TOLERANCE - logf(LEAST_WEIGHT);
}

void guard_range(bcjr *b, chunk c) {
    vi doubtful = b->phantoms->counted |= ~lanes_within_bound(b, c);
    if (!any(doubtful))
        return;
    /* Sums that include the weights cannot tell phantoms from other paths. */
    if (!b->labels.posteriors_only)
        doubtful &= ~lanes_with_few_phantoms(b, c);
    for (size_t i = 0; i < b->slots; i++)
        b->slot[i].out_of_range |= b->rows == 1 ? any(doubtful) : doubtful[i];
}
