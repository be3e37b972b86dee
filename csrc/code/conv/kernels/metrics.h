/* α and β during a recursion: where they live, and how they are kept in range. */
#ifndef FASTRX_METRICS_H
#define FASTRX_METRICS_H

#include "code/conv/kernels/bcjr.h"

/* Probabilities are rescaled at the steps that are multiples of this. Longer blocks save a little
 * time, and send twice as many of BP-MF's frames to the log domain. */
enum { BLOCK = 8 };

/* Rescaling brings the peak to between this and twice this. That leaves the most room below such
 * that the sum of α β over 2^12 branches, after doubling at each step of a block, stays under
 * 2^126. */
#define PEAK 0x1p51f

/* The most that underflow takes from a metric in a block: 2^-125 a step, doubled at each later one.
 */
#define LOST_IN_BLOCK 0x1p-116f

/* Only rounding limits how far logarithms may drift: 64 LLRs keep it well under 1e-5 of the
 * largest. */
INLINE size_t block_of(semiring s, int labels) {
    return s != PROBABILITY && labels <= 16 ? 2 * BLOCK : BLOCK;
}

/* Blocks are powers of two. A division would take as long as a step. */
INLINE size_t block_start(size_t step, size_t block) { return step & -block; }

/* Fixed point cannot wrap. If no branch weighs more than w, states differ by at most `memory` w,
 * and one that is impossible needs to start only w lower still. Between them α and β drift by at
 * most 2 BLOCK + `memory` steps. So α β γ stays within (3 memory + 2 BLOCK + 2) w of the two peaks.
 */
INLINE int heaviest_branch(const fastrx_code *code) {
    return 2 * INT16_MAX / (3 * code->memory + 2 * BLOCK + 2);
}

/* In fixed point, two peaks still add up. */
INLINE vf nominal_peak(semiring s) {
    return s == FIXED ? splat_pairs(INT16_MAX / 2) : splat(s == PROBABILITY ? PEAK : 0);
}

INLINE vf impossible(semiring s, const fastrx_code *code) {
    const int fixed = INT16_MAX / 2 - (code->memory + 1) * heaviest_branch(code);
    return s == FIXED ? splat_pairs((int16_t)fixed) : zero(s);
}

/* The factor that brings `peak` to its nominal value. The recursion waits for it, so it is a power
 * of two and takes no division. It must not overflow, as the guard trusts all signs. */
INLINE vf restoring(semiring s, vf peak) {
    if (s != PROBABILITY)
        return s == FIXED ? add_pairs(nominal_peak(s), negate_pairs(peak)) : -peak;
    const vu exponent = (vu)likelier(s, peak, splat(PEAK * 0x1p-120f)) & 0x7f800000;
    return (vf)((vu)splat(PEAK) + (vu)splat(1) - exponent);
}

/* One state's error bound after a step. `added` is the sum of the two sources' α. */
INLINE vf next_bound(vf gamma0, vf bound0, vf gamma1, vf bound1, vf added) {
    return madd(gamma1, bound1, madd(gamma0, bound0, added));
}

/* Labels are kept as byte offsets. */
INLINE vf *at(vf *base, uint32_t offset) { return (vf *)((char *)base + offset); }

/* The metrics of this step and the next. If their number is a small constant they stay in
 * registers, which cannot trade places as pointers do. */
typedef struct {
    bool in_registers;
    size_t count;
    vf *now, *next;
} metrics;

INLINE metrics begin(bool in_registers, size_t count, vf *registers, vf *memory,
                     const vf *initial) {
    vf *now = in_registers ? registers : memory;
    for (size_t i = 0; i < count; i++)
        now[i] = initial[i];
    return (metrics){in_registers, count, now, now + count};
}

INLINE void advance(metrics *m) {
    vf *spare = m->now;
    for (size_t i = 0; m->in_registers && i < m->count; i++)
        m->now[i] = m->next[i];
    if (!m->in_registers) {
        m->now = m->next;
        m->next = spare;
    }
}

INLINE void save(metrics m, vf *to) {
    for (size_t i = 0; i < m.count; i++)
        to[i] = m.now[i];
}

/* Also gives back what underflow may have taken, so that no probability is too small. */
INLINE void rescale(semiring s, metrics m, vf factor) {
    for (size_t i = 0; i < m.count; i++)
        m.now[i] = s == PROBABILITY ? madd(m.now[i], factor, factor * LOST_IN_BLOCK)
                                    : times(s, m.now[i], factor);
}

/* The bound counts in multiples of the least weight. The term added is for α's own underflow. */
INLINE void rescale_bound(metrics bound, vf factor) {
    for (size_t i = 0; i < bound.count; i++)
        bound.now[i] = madd(bound.now[i], factor, factor * (LOST_IN_BLOCK / LEAST_WEIGHT));
}

#endif
