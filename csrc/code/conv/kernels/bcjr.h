/* BCJR: what its two vector layouts share.
 *
 * Strategy. Exact decoding runs in the probability domain, where the recursions are multiply-adds.
 * A guard watches each frame for paths lost to underflow; a frame that trips it is decoded again in
 * the log domain, which neither underflows nor saturates.
 *
 * Error budget. Weights are exact to 3e-7 (1 + |LLR|) and sums of positive terms to a few 1e-7.
 * Underflow can make a branch weight wrong by e^-86, and an LLR of 30 tolerates e^-37 of the total.
 * The guard bounds what becomes of such errors, by two numbers for each block of steps:
 *   - Doubt: a second forward recursion, which sums the paths with any one step's weight set to 1.
 *     That covers a path lost at one step which then regains on the leader. It also covers a path
 *     that only an extrinsic counts, because the bit's own weight rules it out, and that is lost
 *     later. β cannot vouch for either, so nothing less than a recursion will do.
 *   - Overlap: the sum of α γ β relative to the peaks of α and β. Every output is a share of it.
 * Errors in α and in β alike reach an output as at most e^-86 doubt / overlap. The guard keeps that
 * ratio below e^42, which leaves e^7 for the number of states.
 *
 * The code and the frame's length choose the layout. The batch must not, or it would change the
 * last bits of a frame's result. */
#ifndef FASTRX_BCJR_H
#define FASTRX_BCJR_H

#include "code/conv/conv.h"
#include "simd/rows.h"
#include "simd/semiring.h"

enum { MAX_LABEL_BITS = FASTRX_MAX_GENERATORS + 1 };

/* α and β are rescaled at the steps that are multiples of this. Longer blocks
 * save a little time, and send twice as many of BP-MF's frames to the log domain. */
enum { BLOCK = 8 };

/* Rescaling brings the peak to between this and twice this. That leaves the most room below such
 * that the sum of α β over 2^12 branches, after doubling at each step of a block, stays under
 * 2^126. */
#define PEAK 0x1p51f
#define OVERLAP_PER_DOUBT (PEAK * PEAK * 0x1p-60f)

/* A tail-biting frame is decoded as a longer one: `wrap` steps, the `span` real ones, `wrap` more.
 */
typedef struct {
    decode_call call;
    size_t span, wrap, steps;
    int weighted_bits; /* the label bits that have an input: the outputs, and a prior if given */
} decoding;

/* The i-th of the 2 wrap steps that extend the frame. */
INLINE size_t wrapped_step(const decoding *job, size_t i) {
    return i < job->wrap ? i : i + job->span;
}

/* The real step that step t of the extended frame repeats, counted in the extended frame too. */
INLINE size_t original_step(const decoding *job, size_t t) {
    return job->wrap + (t + job->span - job->wrap % job->span) % job->span;
}

INLINE bool is_punctured(const decoding *job) {
    return job->call.coded_length < job->span * job->call.code->outputs;
}
INLINE bool starts_in_zero(const fastrx_code *code) {
    return code->termination == FASTRX_ZERO_TAIL || code->termination == FASTRX_TRUNCATED;
}
INLINE bool ends_in_zero(const fastrx_code *code) { return code->termination == FASTRX_ZERO_TAIL; }

#define SWAP(a, b)                                                                                 \
    do {                                                                                           \
        vf *spare = a;                                                                             \
        a = b;                                                                                     \
        b = spare;                                                                                 \
    } while (0)

/* ---- Scale and range ---- */

/* Only rounding limits how far logarithms may drift: 64 LLRs keep it well under 1e-5 of the
 * largest. */
INLINE bool ends_block(semiring s, int labels, size_t t) {
    return (t & (s != PROBABILITY && labels <= 16 ? 2 * BLOCK - 1 : BLOCK - 1)) == 0;
}

INLINE vf nominal_peak(semiring s) { return splat(s == PROBABILITY ? PEAK : 0); }

INLINE vf peak_of(const vf *metric, size_t count) {
    /* Two chains hide some of the latency of max. Counts are even. */
    vf even = metric[0], odd = metric[1];
    for (size_t i = 2; i < count; i += 2) {
        even = vmax(even, metric[i]);
        odd = vmax(odd, metric[i + 1]);
    }
    return vmax(even, odd);
}

/* The factor that brings `peak` to its nominal value. The recursion waits for it, so it is a power
 * of two and takes no division. It is nonsense for a peak far out of range, which the guard sees.
 */
INLINE vf restoring(semiring s, vf peak) {
    if (s != PROBABILITY)
        return -peak;
    return (vf)((vu)splat(PEAK) + (vu)splat(1) - ((vu)peak & 0x7f800000));
}

INLINE void rescale(semiring s, vf *metric, size_t count, vf factor) {
    for (size_t i = 0; i < count; i++)
        metric[i] = times(s, metric[i], factor);
}

/* What a butterfly's sources add to the doubt. The 1 stands for underflow in α itself. */
INLINE vf doubt_from(vf alpha0, vf alpha1) { return alpha0 + alpha1 + 1; }

/* One state's doubt after a step. */
INLINE vf next_doubt(vf gamma0, vf doubt0, vf gamma1, vf doubt1, vf added) {
    return madd(gamma1, doubt1, madd(gamma0, doubt0, added));
}

/* A block's doubt, from the peak at its start and the factor that rescales α there. */
INLINE vf block_doubt(vf peak, vf factor) { return madd(peak, factor * (1 / PEAK), splat(1)); }

/* Negated, so that NaN, from a trellis with no path left, is out of range as well. */
INLINE vi out_of_range(semiring s, vf overlap, vf doubt) {
    return s == PROBABILITY ? ~(overlap > doubt * OVERLAP_PER_DOUBT) : (vi){0};
}

/* ---- Before and after the recursions, with every lane on its own (bcjr_labels.c) ----
 * A step's `evidence` holds its outputs and then its information bit. */

#define take_evidence VARIANT(take_evidence)
#define weigh_branches VARIANT(weigh_branches)
#define conclude_step VARIANT(conclude_step)
#define place_coded_bits VARIANT(place_coded_bits)

/* Turns `count` LLRs, `stride` apart, into evidence in place. Returns false if one is NaN. */
bool take_evidence(semiring s, vf *llr, size_t count, size_t stride);

/* weight[label], for the labels of the weighted bits. */
void weigh_branches(semiring s, int weighted_bits, const vf *evidence, vf *weight);

/* Replaces the evidence by extrinsic LLRs, given the sum of α β over the branches of each label.
 * Returns the overlap. Overwrites `sum`, and needs scratch of half its size. */
vf conclude_step(semiring s, int outputs, vf *sum, vf *scratch, vf *evidence);

/* place[i] = t * step_width + j, if the i-th bit sent is output j of step t of the extended frame.
 */
void place_coded_bits(const decoding *job, size_t step_width, uint32_t *place);

/* ---- The layouts ----
 * Each is laid out in two passes, as `arena` wants, and then decodes any number of times. It writes
 * extrinsics, for the information bits too. */

typedef enum { DECODED, OUT_OF_RANGE, NOT_A_NUMBER } outcome;

typedef struct frame_lanes frame_lanes;
typedef struct state_lanes state_lanes;

#define lay_out_frame_lanes VARIANT(lay_out_frame_lanes)
#define decode_frame_lanes VARIANT(decode_frame_lanes)
#define lay_out_state_lanes VARIANT(lay_out_state_lanes)
#define decode_state_lanes VARIANT(decode_state_lanes)

frame_lanes *lay_out_frame_lanes(const decoding *job, arena *memory);
void decode_frame_lanes(semiring s, const frame_lanes *work, const lane_group *frames,
                        outcome result[LANES]);

state_lanes *lay_out_state_lanes(const decoding *job, arena *memory);
outcome decode_state_lanes(semiring s, const state_lanes *work, size_t frame);

#endif
