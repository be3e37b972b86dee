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
 * much as the bit's own weight, which is harmless if it comes out beyond 30 for the bit's own value:
 * the truth lies further still. This fails where a strong LLR has a moderate extrinsic.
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

static void count_phantoms(const bcjr *b, chunk c, phantoms *found) {
    const size_t outputs = b->labels.outputs, labels = (size_t)1 << summed_bits(b->labels);
    /* For each step, its share of what rescaling adds to α, times all of β at its largest; and the
     * same the other way round. */
    const float states = (float)(b->metrics * LANES / b->rows);
    const float of_rescaling = 2 * LOST_IN_BLOCK / LEAST_WEIGHT / BLOCK * states * (2 << BLOCK) * PEAK;
    const step_bits evidence = staged_bits(b, c), extrinsic = b->extrinsic;
    for (size_t i = 0; i < vectors_for(b, c.count); i++) {
        vf unweighted = splat(of_rescaling), most = splat(0);
        for (size_t k = i * labels; k < (i + 1) * labels; k++)
            unweighted += b->sum[k];
        for (size_t k = i * outputs; k < (i + 1) * outputs; k++)
            most = vmax(magnification_of(evidence.coded[k], extrinsic.coded[k]), most);
        if (b->labels.has_prior)
            most = vmax(magnification_of(evidence.info[i], extrinsic.info[i]), most);
        const vi counts = b->rows > 1 ? found->counted : LANE_INDEX < (int32_t)(c.count - i * LANES);
        found->share += pick(counts, unweighted / b->margin[i], splat(0));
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
    return share * LEAST_WEIGHT < exp_minus(magnification - TOLERANCE);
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
