/* The forward and the backward pass, for either layout.
 *
 * α is kept for one segment of steps. The forward pass leaves a checkpoint at the start of each,
 * from which the backward pass computes it again. Within a segment, a chunk's sums are turned into
 * extrinsics while they are still in the level 1 cache. */
#include <math.h>

#include "code/conv/kernels/metrics.h"

static void start_metrics(semiring s, const bcjr *b, bool in_zero, vf *metric) {
    for (size_t i = 0; i < b->metrics; i++) {
        const vi is_zero = (vi)load(b->state_at + i * LANES) == 0;
        metric[i] =
            in_zero ? pick(is_zero, nominal_peak(s), impossible(s, b->task.code)) : nominal_peak(s);
    }
}

static chunk chunk_at(const bcjr *b, size_t segment_start, size_t first) {
    return (chunk){(uint32_t)first, (uint32_t)smaller(b->chunk_steps, b->steps - first),
                   (uint32_t)(first - segment_start)};
}

static void run_segment(semiring s, bcjr *b, const decoder_call *call, size_t start, vf *alpha,
                        bool first_pass) {
    const size_t end = smaller(start + b->segment_steps, b->steps);
    for (size_t first = start; first < end; first += b->chunk_steps) {
        const chunk c = chunk_at(b, start, first);
        if (first_pass)
            stage_chunk(s, b, call, c);
        b->layout->weigh(s, b, c);
        b->layout->forward(s, b, c, alpha, first_pass);
    }
}

INLINE vf lesser(semiring s, vf a, vf b) { return s == FIXED ? min_pairs(a, b) : vmin(a, b); }

/* Max-log decides each bit by itself, which mixes paths that tie. */
INLINE void settle_ties(semiring s, bcjr *b, chunk c) {
    vf least = s == FIXED ? splat_pairs(INT16_MAX) : splat(INFINITY);
    if (b->rows == 1 && c.count % LANES) {
        vf *last = b->margin + c.count / LANES;
        *last = pick(LANE_INDEX < (int32_t)(c.count % LANES), *last, least);
    }
    const vf *margin = b->margin, *const end = margin + vectors_for(b, c.count);
    for (; margin + 4 <= end; margin += 4)
        least = lesser(s, least,
                       lesser(s, lesser(s, margin[0], margin[1]), lesser(s, margin[2], margin[3])));
    for (; margin < end; margin++)
        least = lesser(s, least, *margin);
    for (int distance = 1; b->rows == 1 && distance < LANES; distance *= 2)
        least = lesser(s, least, across(least, distance));
    const vi first_ties = s == FIXED ? (vi)least << 16 == 0 : least <= load(b->tolerance);
    const vi second_ties = s == FIXED ? (vi)least >> 16 == 0 : (vi){0};
    if (!b->tracing &&
        !any((first_ties | second_ties) & (b->rows > 1 ? ~(vi){0} : LANE_INDEX == 0)))
        return;
    b->tracing = false;
    for (size_t i = 0; i < b->slots; i++) {
        const bool ties = s != FIXED ? first_ties[i]
                          : i % 2    ? second_ties[i / 2]
                                     : first_ties[i / 2];
        if (ties || b->slot[i].traced_state >= 0)
            trace_best_path(s, b, c, i);
        b->tracing |= b->slot[i].traced_state >= 0;
    }
}

static void finish_chunk(semiring s, bcjr *b, chunk c) {
    if (s == MAX_SUM || s == FIXED)
        memcpy(b->later_beta, b->beta, b->metrics * sizeof(vf));
    b->layout->backward(s, b, c);
    const step_bits staged = staged_bits(b, c);
    conclude_labels(s, b->labels, vectors_for(b, c.count), b->sum, staged, b->extrinsic, b->margin);
    if (s == PROBABILITY)
        guard_range(b, c);
    else if (s == MAX_SUM)
        settle_ties(MAX_SUM, b, c);
    else if (s == FIXED)
        settle_ties(FIXED, b, c);
    b->layout->arrange(b, staged.info, b->extrinsic.info, 1, c.count, true);
    if (b->task.wants_extrinsics)
        b->layout->arrange(b, staged.coded, b->extrinsic.coded, b->labels.outputs, c.count, true);
}

static bool all_out_of_range(const bcjr *b) {
    for (size_t i = 0; i < b->slots; i++)
        if (!b->slot[i].out_of_range)
            return false;
    return true;
}

bool run_passes(semiring s, bcjr *b, const decoder_call *call) {
    if (!begin_staging(s, b, call))
        return false;
    const fastrx_termination termination = b->task.code->termination;
    const size_t segments = (b->steps - 1) / b->segment_steps + 1;
    start_metrics(s, b, termination == FASTRX_ZERO_TAIL || termination == FASTRX_TRUNCATED,
                  b->alpha);
    if (s == PROBABILITY)
        start_guard(b);
    for (size_t i = 0; i < segments && !all_out_of_range(b); i++) {
        memcpy(b->checkpoint + i * b->metrics, b->alpha, b->metrics * sizeof(vf));
        run_segment(s, b, call, i * b->segment_steps, b->alpha, true);
    }
    if (!end_staging(s, b, call))
        return false;

    start_metrics(s, b, termination == FASTRX_ZERO_TAIL, b->beta);
    b->tracing = false;
    for (size_t i = segments; i-- && !all_out_of_range(b);) {
        const size_t start = i * b->segment_steps,
                     end = smaller(start + b->segment_steps, b->steps);
        if (i + 1 < segments)
            run_segment(s, b, call, start, b->checkpoint + i * b->metrics, false);
        for (size_t k = (end - start - 1) / b->chunk_steps + 1; k-- && !all_out_of_range(b);)
            finish_chunk(s, b, chunk_at(b, start, start + k * b->chunk_steps));
    }
    return true;
}
