/* From a step's LLRs to the weights of its labels, and from sums by label back to LLRs. Both are
 * unrolled for the rates 1/2 and 1/3. */
#include "code/conv/kernels/bcjr.h"

INLINE void weigh_bits(semiring s, int outputs, const vf *coded, vf info, bit_weights *bit) {
    for (int j = 0; j < outputs; j++)
        bit[j] = weights_of(s, coded[j]);
    bit[outputs] = weights_of(s, info);
}

INLINE void weigh(semiring s, int outputs, bool has_prior, size_t count, const vf *coded,
                  const vf *info, vf *restrict weight) {
    for (size_t i = 0; i < count; i++) {
        bit_weights bit[MAX_LABEL_BITS];
        weigh_bits(s, outputs, coded + i * outputs, has_prior ? info[i] : one(s), bit);
        vf *product = weight + (i << (outputs + has_prior));
        label_products(s, outputs + has_prior, bit, product);
        for (int label = 0; s == PROBABILITY && label < 1 << (outputs + has_prior); label++)
            product[label] = vmax(product[label], splat(LEAST_WEIGHT));
    }
}

INLINE void weigh_in(semiring s, labelling l, size_t count, const vf *coded, const vf *info,
                     vf *weight) {
    if (l.outputs == 2 && !l.has_prior)
        weigh(s, 2, false, count, coded, info, weight);
    else if (l.outputs == 2)
        weigh(s, 2, true, count, coded, info, weight);
    else if (l.outputs == 3 && !l.has_prior)
        weigh(s, 3, false, count, coded, info, weight);
    else
        weigh(s, l.outputs, l.has_prior, count, coded, info, weight);
}

void weigh_labels(semiring s, labelling l, size_t count, step_bits evidence, vf *weight) {
    const vf *coded = evidence.coded, *info = evidence.info;
    /* The two semirings of float logarithms multiply alike. */
    if (s == PROBABILITY)
        weigh_in(PROBABILITY, l, count, coded, info, weight);
    else if (s == FIXED)
        weigh_in(FIXED, l, count, coded, info, weight);
    else
        weigh_in(MAX_SUM, l, count, coded, info, weight);
}

INLINE vf margin_of(semiring s, vf total, vf extrinsic, vf prior) {
    if (s == PROBABILITY)
        return total;
    const vf posterior = times(s, extrinsic, prior);
    return is_fixed(s) ? max_pairs(posterior, subtract_pairs(one(s), posterior)) : vabs(posterior);
}

INLINE void conclude_posteriors(semiring s, size_t count, const vf *sum, vf *info, vf *margin) {
    for (size_t i = 0; i < count; i++, sum += 2) {
        info[i] = llr_of(s, sum[0], sum[1]);
        margin[i] = margin_of(s, sum[0] + sum[1], info[i], one(s));
    }
}

/* `few` promises that `outputs` is a constant of at most 3. */
INLINE void conclude(semiring s, bool few, int outputs, bool has_prior, size_t count, const vf *sum,
                     step_bits evidence, step_bits extrinsic, vf *margin) {
    for (size_t i = 0; i < count; i++, sum += 2 << outputs) {
        const vf prior = has_prior ? evidence.info[i] : one(s);
        bit_weights bit[MAX_LABEL_BITS];
        vf llr[MAX_LABEL_BITS], table[1 << MAX_LABEL_BITS], scratch[1 << (MAX_LABEL_BITS - 2)];
        weigh_bits(s, outputs, evidence.coded + i * outputs, prior, bit);
        if (!few)
            memcpy(table, sum, sizeof(vf) << (outputs + 1));
        const vf total = few ? few_extrinsic_llrs(s, outputs + 1, sum, bit, llr)
                             : extrinsic_llrs(s, outputs + 1, table, bit, scratch, llr);
        for (int j = 0; j < outputs; j++)
            extrinsic.coded[i * outputs + j] = llr[j];
        extrinsic.info[i] = llr[outputs];
        margin[i] = margin_of(s, total, llr[outputs], prior);
    }
}

INLINE void conclude_in(semiring s, labelling l, size_t count, const vf *sum, step_bits evidence,
                        step_bits extrinsic, vf *margin) {
    if (l.posteriors_only)
        conclude_posteriors(s, count, sum, extrinsic.info, margin);
    else if (s != LOG_SUM && l.outputs == 2)
        conclude(s, true, 2, l.has_prior, count, sum, evidence, extrinsic, margin);
    else if (l.outputs == 3 && !l.has_prior)
        conclude(s, true, 3, false, count, sum, evidence, extrinsic, margin);
    else
        conclude(s, false, l.outputs, l.has_prior, count, sum, evidence, extrinsic, margin);
}

void conclude_labels(semiring s, labelling l, size_t count, const vf *sum, step_bits evidence,
                     step_bits extrinsic, vf *margin) {
    /* The sum of a label that no branch has is the least number there is. */
    if (s == FIXED)
        conclude_in(SATURATING, l, count, sum, evidence, extrinsic, margin);
    else if (s == MAX_SUM)
        conclude_in(MAX_SUM, l, count, sum, evidence, extrinsic, margin);
    else if (s == LOG_SUM)
        conclude_in(LOG_SUM, l, count, sum, evidence, extrinsic, margin);
    else
        conclude_in(PROBABILITY, l, count, sum, evidence, extrinsic, margin);
}
