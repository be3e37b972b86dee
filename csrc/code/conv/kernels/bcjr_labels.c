/* From a step's LLRs to the weights of its labels, and from sums by label back to LLRs. Both are
 * unrolled for the rates 1/2 and 1/3. */
#include "code/conv/kernels/bcjr.h"

bool take_evidence(semiring s, vf *llr, size_t count, size_t stride) {
    vi invalid = {0};
    for (size_t i = 0; i < count; i++, llr += stride) {
        invalid |= *llr != *llr;
        *llr = evidence_of(s, *llr);
    }
    return !any(invalid);
}

INLINE const bit_weights *weigh_bits(semiring s, int bits, const vf *evidence, bit_weights *bit) {
    bit[0] = weights_of(s, evidence[0]);
    for (int b = 1; b < bits; b++)
        bit[b] = weights_of(s, evidence[b]);
    return bit;
}

INLINE void weigh(semiring s, int bits, const vf *evidence, vf *restrict weight) {
    bit_weights few[4], many[MAX_LABEL_BITS];
    switch (bits) {
    case 2: label_products(s, 2, weigh_bits(s, 2, evidence, few), weight); break;
    case 3: label_products(s, 3, weigh_bits(s, 3, evidence, few), weight); break;
    case 4: label_products(s, 4, weigh_bits(s, 4, evidence, few), weight); break;
    default: label_products(s, bits, weigh_bits(s, bits, evidence, many), weight);
    }
}

void weigh_branches(semiring s, int weighted_bits, const vf *evidence, vf *weight) {
    /* The two logarithmic semirings multiply alike. */
    if (s == PROBABILITY)
        weigh(PROBABILITY, weighted_bits, evidence, weight);
    else
        weigh(MAX_SUM, weighted_bits, evidence, weight);
}

INLINE vf conclude_few(semiring s, int bits, const vf *sum, vf *evidence) {
    bit_weights bit[4];
    if (bits == 3)
        return few_extrinsic_llrs(s, 3, sum, weigh_bits(s, 3, evidence, bit), evidence);
    return few_extrinsic_llrs(s, 4, sum, weigh_bits(s, 4, evidence, bit), evidence);
}

vf conclude_step(semiring s, int outputs, vf *sum, vf *scratch, vf *evidence) {
    const int bits = outputs + 1;
    if (s != LOG_SUM && (bits == 3 || bits == 4))
        return s == MAX_SUM ? conclude_few(MAX_SUM, bits, sum, evidence)
                            : conclude_few(PROBABILITY, bits, sum, evidence);
    bit_weights bit[MAX_LABEL_BITS];
    return extrinsic_llrs(s, bits, sum, weigh_bits(s, bits, evidence, bit), scratch, evidence);
}

void place_coded_bits(const decoding *job, size_t step_width, uint32_t *place) {
    const fastrx_code *code = job->call.code;
    for (size_t t = 0, phase = 0; t < job->span; t++) {
        for (unsigned sent = code->sent[phase]; sent; sent &= sent - 1)
            *place++ = (uint32_t)((job->wrap + t) * step_width) + __builtin_ctz(sent);
        phase = phase + 1 < code->period ? phase + 1 : 0;
    }
}
