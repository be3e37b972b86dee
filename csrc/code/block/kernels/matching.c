/* Runs are copied by plain loops, which the compiler vectorises for the usual steps. */
#include "code/block/kernels/matching.h"

#include <math.h>

void flip_signs(float *to, const float *from, const uint8_t *flips, size_t count) {
    for (size_t i = 0; i < count; i++) {
        uint32_t word;
        memcpy(&word, from + i, sizeof word);
        word ^= (uint32_t)flips[i] << 31;
        memcpy(to + i, &word, sizeof word);
    }
}

INLINE void copy(float *restrict to, size_t to_step, const float *restrict from, size_t from_step,
                 size_t count) {
    for (size_t i = 0; i < count; i++)
        to[i * to_step] = from[i * from_step];
}

static void copy_run(float *to, size_t to_step, const float *from, size_t from_step, size_t count) {
    if (to_step == 1 && from_step == 1)
        copy(to, 1, from, 1, count);
    else if (to_step == 1 && from_step == 2)
        copy(to, 1, from, 2, count);
    else if (to_step == 1 && from_step == 4)
        copy(to, 1, from, 4, count);
    else
        copy(to, to_step, from, from_step, count);
}

/* Opposite certainties must cancel, not give NaN. */
INLINE float limited(float llr) {
    return llr > FASTRX_CERTAIN ? FASTRX_CERTAIN : llr < -FASTRX_CERTAIN ? -FASTRX_CERTAIN : llr;
}

void gather_llrs(float *to, const float *from, const int32_t *index, size_t count) {
    for (size_t i = 0; i < count; i += LANES)
        store_first(to + i, count - i, gather_or_zero(from, (vi)load(index + i)));
}

void copy_inward(float *inner, const float *outer, const run *runs, size_t count) {
    for (const run *r = runs; r < runs + count; r++)
        if (!r->repeats)
            copy_run(inner + r->inner, r->inner_step, outer + r->outer, r->outer_step, r->count);
}

bool lend_inward(block_group *group, const float *outer, const run *runs, size_t count) {
    enum { MOST_RUNS = 4 }; /* as llrs_at() searches them */
    if (!group->reach || count > MOST_RUNS)
        return false;
    for (const run *r = runs; r < runs + count; r++)
        if (r->inner_step != 1 || r->outer_step != 1)
            return false;
    group->sent = outer;
    group->lent = runs;
    group->lent_count = count;
    for (const run *r = runs; r < runs + count; r++) {
        const size_t end = smaller(group->reach, r->count), rest = r->count - end;
        float *inner = group->llr[0] + r->inner;
        copy(inner, 1, outer + r->outer, 1, end);
        copy(inner + rest, 1, outer + r->outer + rest, 1, end);
    }
    return true;
}

void add_inward(float *inner, const float *outer, const run *runs, size_t count, bool all) {
    for (const run *r = runs; r < runs + count; r++)
        for (size_t i = 0; (all || r->repeats) && i < r->count; i++) {
            float *sum = inner + r->inner + i * r->inner_step;
            *sum = limited(*sum) + limited(outer[r->outer + i * r->outer_step]);
        }
}

void copy_outward(float *outer, const float *inner, const run *runs, size_t count) {
    for (const run *r = runs; r < runs + count; r++)
        copy_run(outer + r->outer, r->outer_step, inner + r->inner, r->inner_step, r->count);
}

void add_other_copies(float *extrinsic, const float *own, const float *total, const run *runs,
                      size_t count) {
    for (const run *r = runs; r < runs + count; r++)
        for (size_t i = 0, outer = r->outer; i < r->count; i++, outer += r->outer_step)
            extrinsic[outer] += limited(total[r->inner + i * r->inner_step]) - limited(own[outer]);
}

/* The same sample on every instruction set. */
enum { SAMPLE_RUN = 16, SAMPLE_RUNS = 16 };

INLINE int32_t count_of(vi counts) {
    return (int32_t)sum_of_lanes(PROBABILITY, to_float(counts))[0];
}

/* The |LLR| that `share` of a sample lies below, to five bits; zeros and certainties aside. A mean
 * would follow a few outliers. Returns 0 if nothing is left. */
static float quantile(const block_group *group, size_t row, size_t length, float share) {
    /* Division takes a third of the time in 32 bits. */
    const uint32_t available = (uint32_t)((length + SAMPLE_RUN - 1) / SAMPLE_RUN),
                   runs = (uint32_t)smaller(available,
                                            available < 128 ? SAMPLE_RUNS / 2 : SAMPLE_RUNS);
    vi sample[SAMPLE_RUNS * SAMPLE_RUN / LANES], *end = sample, usable = {0};
    for (uint32_t r = 0; r < runs; r++) {
        const float *llr = llrs_at(group, row, r * available / runs * SAMPLE_RUN);
        for (size_t i = 0; i < SAMPLE_RUN; i += LANES) {
            const vf size = vabs(load(llr + i));
            const vi counts = (size > 0) & (size < FASTRX_CERTAIN);
            usable -= counts;
            *end++ = (vi)pick(counts, size, splat(INFINITY));
        }
    }
    const int32_t count = count_of(usable), wanted = (int32_t)(share * (float)count);
    vi found = {0};
    for (int bit = 30; count && bit >= 19; bit--) {
        const vi trial = found | 1 << bit;
        vi below = {0};
        for (const vi *size = sample; size < end; size++)
            below -= *size < trial;
        found = count_of(below) <= wanted ? trial : found;
    }
    return ((vf)found)[0];
}

/* Where a code begins to work, the LLR that a share `rate` of its bits exceed is about the same on
 * any channel. Sum-product needs the true scale, unless LLRs are so large that it is min-sum. */
float unit_of(semiring s, const block_group *group, size_t row, size_t length, float rate) {
    const float typical = quantile(group, row, length, fminf(0.5f, fmaxf(1 - rate, 0.1f)));
    const float nominal = fminf(3.2f, fmaxf(5.2f * rate, 2.2f * sqrtf(rate)));
    const float unit = typical ? fmaxf(typical / nominal, 1e-35f) : 1;
    return s == LOG_SUM ? fmaxf(unit / 64, 1) : s == FIXED ? unit / NOMINAL_UNITS : unit;
}
