/* The arithmetics in which messages are passed. The decoder and the demapper are written once
 * over `times` and `plus`; the semiring is a constant wherever these functions are inlined. */
#ifndef FASTRX_SEMIRING_H
#define FASTRX_SEMIRING_H

#include <math.h>

#include "fastrx.h"
#include "simd/elementary.h"

typedef enum {
    PROBABILITY, /* multiply-adds only, but float32 spans few nats */
    LOG_SUM,     /* exact at any magnitude */
    MAX_SUM,     /* max-log */
    FIXED, /* max-log in 16-bit integers, two frames to a lane, whose range is the caller's care */
    SATURATING /* the same with sums that stop at the ends of the range */
} semiring;

/* Calls an inline function with the semiring as a constant first argument. */
#define IN_SEMIRING(s, function, ...)                                                              \
    ((s) == PROBABILITY ? function(PROBABILITY, __VA_ARGS__)                                       \
     : (s) == LOG_SUM   ? function(LOG_SUM, __VA_ARGS__)                                           \
     : (s) == MAX_SUM   ? function(MAX_SUM, __VA_ARGS__)                                           \
                        : function(FIXED, __VA_ARGS__))

INLINE bool is_fixed(semiring s) { return s == FIXED || s == SATURATING; }

/* ln 0: far below any sum of certain LLRs, and yet a few of them add up without overflow. */
#define IMPOSSIBLE (-1e36f)

/* Probabilities below this are reported as this. */
#define LEAST_PROBABILITY 0x1p-100f

INLINE vf zero(semiring s) {
    return is_fixed(s) ? splat_pairs(INT16_MIN) : splat(s == PROBABILITY ? 0 : IMPOSSIBLE);
}

INLINE vf one(semiring s) { return splat(s == PROBABILITY ? 1 : 0); }

INLINE vf times(semiring s, vf a, vf b) {
    if (is_fixed(s))
        return s == FIXED ? add_pairs(a, b) : add_pairs_safely(a, b);
    return s == PROBABILITY ? a * b : a + b;
}

/* Probabilities compare like their bits, which takes a quarter of the time. */
INLINE vf likelier(semiring s, vf a, vf b) {
    if (s == PROBABILITY && LANES > 4)
        return (vf)max_int((vi)a, (vi)b);
    return is_fixed(s) ? max_pairs(a, b) : vmax(a, b);
}

INLINE vf plus(semiring s, vf a, vf b) {
    return s == PROBABILITY ? a + b : s == LOG_SUM ? log_add(a, b) : likelier(s, a, b);
}

/* In every lane. */
INLINE vf sum_of_lanes(semiring s, vf x) {
    UNROLL
    for (int distance = 1; distance < LANES; distance *= 2)
        x = plus(s, x, across(x, distance));
    return x;
}

INLINE vf peak_of_lanes(semiring s, vf x) {
    UNROLL
    for (int distance = 1; distance < LANES; distance *= 2)
        x = likelier(s, x, across(x, distance));
    return x;
}

/* a b + c */
INLINE vf times_plus(semiring s, vf a, vf b, vf c) {
    return s == PROBABILITY ? madd(a, b, c) : plus(s, times(s, a, b), c);
}

/* a0 b0 + a1 b1. The order of the terms decides the last bit. */
INLINE vf dot2(semiring s, vf a0, vf b0, vf a1, vf b1) {
    return times_plus(s, a1, b1, times(s, a0, b0));
}

INLINE vf peak_of(semiring s, const vf *metric, size_t count) {
    /* Two chains hide some of the latency of max. Counts are even. */
    vf even = metric[0], odd = metric[1];
    for (size_t i = 2; i < count; i += 2) {
        even = likelier(s, even, metric[i]);
        odd = likelier(s, odd, metric[i + 1]);
    }
    return likelier(s, even, odd);
}

INLINE vf llr_of(semiring s, vf if_zero, vf if_one) {
    if (s != PROBABILITY)
        return is_fixed(s) ? subtract_pairs(if_zero, if_one) : if_zero - if_one;
    return log_ratio(vmax(if_zero, splat(LEAST_PROBABILITY)),
                     vmax(if_one, splat(LEAST_PROBABILITY)));
}

INLINE vf limit_llr(vf llr) {
    return vmin(vmax(llr, splat(-FASTRX_CERTAIN)), splat(FASTRX_CERTAIN));
}

/* Magnitudes compare like their bits, among which NaN comes after infinity. */
INLINE vi widest(vi largest, vf llr) { return max_int(largest, (vi)vabs(llr)); }
INLINE bool holds_nan(vi largest) { return any(largest > (vi)splat(INFINITY)); }

INLINE void decide_bits(uint8_t *bits, const float *llr, size_t count) {
    for (size_t i = 0; i + LANES < count; i += LANES)
        store_signs(bits + i, load(llr + i));
    if (count >= LANES)
        store_signs(bits + count - LANES, load(llr + count - LANES));
    for (size_t i = 0; count < LANES && i < count; i++)
        bits[i] = llr[i] < 0;
}

/* The weights of a bit's two values, the likelier having weight `one`. A certain bit then adds
 * exactly nothing to the paths that agree with it, and cannot swamp their other terms. */
typedef struct {
    vf of[2];
} bit_weights;

/* Evidence is an LLR with its exponential already taken: the lesser weight, signed like the LLR. */
INLINE vf evidence_of(semiring s, vf llr) {
    if (s != PROBABILITY)
        return limit_llr(llr);
    return (vf)((vi)exp_minus(vabs(llr)) | ((vi)llr & INT32_MIN));
}

INLINE bit_weights weights_of(semiring s, vf evidence) {
    if (s != PROBABILITY) {
        const vf of_zero = is_fixed(s) ? min_pairs(evidence, one(s)) : vmin(evidence, one(s));
        return (bit_weights){{of_zero, llr_of(s, of_zero, evidence)}};
    }
    return (bit_weights){
        {pick_by_sign(evidence, -evidence, one(s)), pick_by_sign(evidence, one(s), evidence)}};
}

/* product[label] = the product over b of bit[b].of[bit b of the label] */
INLINE void label_products(semiring s, int bits, const bit_weights *bit, vf *product) {
    product[0] = bit[0].of[0];
    product[1] = bit[0].of[1];
    for (int b = 1; b < bits; b++)
        for (int label = 0; label < 1 << b; label++) {
            const vf lower = product[label];
            product[label] = times(s, lower, bit[b].of[0]);
            product[label + (1 << b)] = times(s, lower, bit[b].of[1]);
        }
}

/* The extrinsics of two bits from the table of their four labels. Returns its weighted sum. */
INLINE vf extrinsics_of_pair(semiring s, const vf table[4], const bit_weights bit[2], vf llr[2]) {
    const vf low0 = dot2(s, table[0], bit[1].of[0], table[2], bit[1].of[1]);
    const vf low1 = dot2(s, table[1], bit[1].of[0], table[3], bit[1].of[1]);
    llr[0] = llr_of(s, low0, low1);
    llr[1] = llr_of(s, dot2(s, table[0], bit[0].of[0], table[1], bit[0].of[1]),
                    dot2(s, table[2], bit[0].of[0], table[3], bit[0].of[1]));
    return dot2(s, low0, bit[0].of[0], low1, bit[0].of[1]);
}

/* Finds the extrinsics of the two highest bits, and sums those bits out of the table. */
INLINE void peel_two_bits(semiring s, int bits, vf *table, const bit_weights *bit, vf *lower_weight,
                          vf *llr) {
    const int lower_bits = bits - 2, quarter = 1 << lower_bits;
    vf upper_weight[4], upper[4];
    label_products(s, lower_bits, bit, lower_weight);
    label_products(s, 2, bit + lower_bits, upper_weight);
    UNROLL
    for (int q = 0; q < 4; q++)
        upper[q] = times(s, table[q * quarter], lower_weight[0]);
    for (int i = 1; i < quarter; i++) {
        UNROLL
        for (int q = 0; q < 4; q++)
            upper[q] = times_plus(s, table[q * quarter + i], lower_weight[i], upper[q]);
    }
    for (int i = 0; i < quarter; i++) {
        const vf *entry = table + i;
        table[i] =
            plus(s, dot2(s, entry[0], upper_weight[0], entry[quarter], upper_weight[1]),
                 dot2(s, entry[2 * quarter], upper_weight[2], entry[3 * quarter], upper_weight[3]));
    }
    extrinsics_of_pair(s, upper, bit + lower_bits, llr + lower_bits);
}

/* From a table over the labels of `bits` bits, the LLR of each bit under the weights of all the
 * others. Its own weight is never applied, so nothing is subtracted and nothing cancels. Takes
 * about two `plus` per label, overwrites the table and needs scratch of a quarter its size. Returns
 * the weighted sum of the whole table. */
INLINE vf marginalise(semiring s, int bits, vf *table, const bit_weights *bit, vf *scratch,
                      vf *llr) {
    for (; bits > 2; bits -= 2)
        peel_two_bits(s, bits, table, bit, scratch, llr);
    if (bits % 2 == 0)
        return extrinsics_of_pair(s, table, bit, llr);
    llr[0] = llr_of(s, table[0], table[1]);
    return dot2(s, table[0], bit[0].of[0], table[1], bit[0].of[1]);
}

#define extrinsic_llrs VARIANT(extrinsic_llrs)
vf extrinsic_llrs(semiring s, int bits, vf *table, const bit_weights *bit, vf *scratch, vf *llr);

/* The same for a constant of at most 4 bits: unrolled, in registers, and leaving the table alone.
 */
INLINE vf few_extrinsic_llrs(semiring s, int bits, const vf *table, const bit_weights *bit,
                             vf *llr) {
    vf rest[16], scratch[4];
    UNROLL
    for (int label = 0; label < 1 << bits; label++)
        rest[label] = table[label];
    if (bits > 2)
        peel_two_bits(s, bits, rest, bit, scratch, llr);
    return marginalise(s, bits > 2 ? bits - 2 : bits, rest, bit, scratch, llr);
}

#endif
