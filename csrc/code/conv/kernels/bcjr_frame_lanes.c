/* BCJR with one frame per lane, for codes with too few states to fill the vectors. */
#include "code/conv/kernels/bcjr.h"

/* The steps between checkpoints of α. Most frames fit one segment and need no second forward pass.
 */
enum { SEGMENT = 512 };

struct frame_lanes {
    const decoding *job;
    uint32_t *coded_place, *info_place;
    uint32_t *label, *weighted_label; /* by register */
    vf *evidence;                     /* [steps][outputs + 1] */
    vf *alpha, *weight;               /* of one segment */
    vf *checkpoint, *block_doubt, *doubt, *beta, *sum, *scratch;
};

frame_lanes *lay_out_frame_lanes(const decoding *job, arena *memory) {
    const fastrx_code *code = job->call.code;
    const size_t states = code->states, width = code->outputs + 1,
                 segment = smaller(job->steps, SEGMENT);
    frame_lanes work = {.job = job}, *result = TAKE(memory, frame_lanes, 1);
    work.coded_place = TAKE(memory, uint32_t, job->call.coded_length);
    work.info_place = TAKE(memory, uint32_t, job->call.info_length);
    work.label = TAKE(memory, uint32_t, 2 * states);
    work.weighted_label = TAKE(memory, uint32_t, 2 * states);
    work.evidence = TAKE(memory, vf, job->steps * width);
    work.alpha = TAKE(memory, vf, (segment + 1) * states);
    work.weight = TAKE(memory, vf, 1 << job->weighted_bits);
    work.checkpoint = TAKE(memory, vf, (job->steps / SEGMENT + 1) * states);
    work.block_doubt = TAKE(memory, vf, job->steps / BLOCK + 1);
    work.doubt = TAKE(memory, vf, 2 * states);
    work.beta = TAKE(memory, vf, 2 * states);
    work.sum = TAKE(memory, vf, 2 << code->outputs);
    work.scratch = TAKE(memory, vf, 1 << code->outputs);
    if (!result)
        return NULL;
    place_coded_bits(job, width, work.coded_place);
    for (size_t t = 0; t < job->call.info_length; t++)
        work.info_place[t] = (uint32_t)((job->wrap + t) * width + code->outputs);
    for (size_t reg = 0; reg < 2 * states; reg++) {
        work.label[reg] = code->label[reg] * sizeof(vf);
        work.weighted_label[reg] = code->label[reg] % (1u << job->weighted_bits) * sizeof(vf);
    }
    *result = work;
    return result;
}

/* Labels are kept as byte offsets. */
INLINE vf *at(vf *base, uint32_t offset) { return (vf *)((char *)base + offset); }

static bool load_evidence(semiring s, const frame_lanes *work, const lane_group *frames) {
    const decoding *job = work->job;
    const decode_call *call = &job->call;
    const size_t outputs = call->code->outputs, width = outputs + 1;
    const size_t priors = call->prior ? call->info_length : 0;
    vf *evidence = work->evidence, *real = evidence + job->wrap * width;
    if (is_punctured(job))
        memset(real, 0, job->span * width * sizeof(vf));
    load_permuted(evidence, work->coded_place, ROWS(frames, call->llr, call->coded_length),
                  call->coded_length);
    if (priors)
        load_permuted(evidence, work->info_place, ROWS(frames, call->prior, priors), priors);

    for (size_t bit = 0; bit < width; bit++)
        if (!take_evidence(s, real + bit, bit < outputs ? job->span : priors, width))
            return false;
    for (size_t t = priors; t < job->span; t++)
        real[t * width + outputs] = one(s);
    for (size_t i = 0; i < 2 * job->wrap; i++) {
        const size_t t = wrapped_step(job, i);
        memcpy(evidence + t * width, evidence + original_step(job, t) * width, width * sizeof(vf));
    }
    return true;
}

static void start_metrics(semiring s, size_t states, bool in_zero, vf *metric) {
    for (size_t state = 0; state < states; state++)
        metric[state] = in_zero && state ? zero(s) : nominal_peak(s);
}

/* Fills α for the steps from `first` to `end`, and with `watch` steps the doubt too. */
INLINE void run_alpha(semiring s, const frame_lanes *work, size_t first, size_t end, bool watch) {
    const fastrx_code *code = work->job->call.code;
    const size_t states = code->states, width = code->outputs + 1;
    const uint32_t *label = work->weighted_label;
    vf *alpha = work->alpha, *weight = work->weight;
    vf *doubt = work->doubt, *later_doubt = doubt + states;
    memcpy(alpha, work->checkpoint + first / SEGMENT * states, states * sizeof(vf));
    for (size_t t = first; t < end; t++, alpha += states) {
        vf *later = alpha + states;
        weigh_branches(s, work->job->weighted_bits, work->evidence + t * width, weight);
        for (size_t state = 0; state < states; state++) {
            const size_t from = 2 * state & (states - 1);
            const vf gamma0 = *at(weight, label[2 * state]),
                     gamma1 = *at(weight, label[2 * state + 1]);
            later[state] = dot2(s, gamma0, alpha[from], gamma1, alpha[from + 1]);
            if (watch)
                later_doubt[state] = next_doubt(gamma0, doubt[from], gamma1, doubt[from + 1],
                                                doubt_from(alpha[from], alpha[from + 1]));
        }
        if (ends_block(s, 1 << work->job->weighted_bits, t + 1)) {
            const vf factor = restoring(s, peak_of(later, states));
            rescale(s, later, states, factor);
            if (watch) {
                work->block_doubt[(t + 1) / BLOCK] =
                    block_doubt(peak_of(later_doubt, states), factor);
                rescale(s, later_doubt, states, factor);
            }
        }
        SWAP(doubt, later_doubt);
    }
}

/* Replaces the evidence of the same steps by extrinsics. Returns the lanes that are out of range.
 */
INLINE vi run_beta(semiring s, const frame_lanes *work, size_t first, size_t end) {
    const fastrx_code *code = work->job->call.code;
    const size_t states = code->states, half = states / 2;
    const uint32_t *label = work->label, *weighted_label = work->weighted_label;
    vf *weight = work->weight, *sum = work->sum;
    vf *beta = work->beta + end % 2 * states, *earlier = work->beta + (end + 1) % 2 * states;
    vi lost = {0};
    for (size_t t = end; t-- > first;) {
        const vf *alpha = work->alpha + (t - first) * states;
        vf *evidence = work->evidence + t * (code->outputs + 1);
        weigh_branches(s, work->job->weighted_bits, evidence, weight);
        for (int i = 0; i < 2 << code->outputs; i += 4)
            sum[i] = sum[i + 1] = sum[i + 2] = sum[i + 3] = zero(s);
        for (size_t state = 0; state < states; state++) {
            const vf a = alpha[state], b0 = beta[state / 2], b1 = beta[state / 2 + half];
            vf *sum0 = at(sum, label[state]), *sum1 = at(sum, label[state + states]);
            *sum0 = times_plus(s, a, b0, *sum0);
            *sum1 = times_plus(s, a, b1, *sum1);
            earlier[state] = dot2(s, *at(weight, weighted_label[state]), b0,
                                  *at(weight, weighted_label[state + states]), b1);
        }
        lost |= out_of_range(s, conclude_step(s, code->outputs, sum, work->scratch, evidence),
                             work->block_doubt[t / BLOCK]);
        if (ends_block(s, 1 << work->job->weighted_bits, t))
            rescale(s, earlier, states, restoring(s, peak_of(earlier, states)));
        SWAP(beta, earlier);
    }
    return lost;
}

INLINE vi run_both_passes(semiring s, const frame_lanes *work) {
    const fastrx_code *code = work->job->call.code;
    const size_t states = code->states, steps = work->job->steps;
    start_metrics(s, states, starts_in_zero(code), work->checkpoint);
    memset(work->doubt, 0, states * sizeof(vf));
    work->block_doubt[0] = splat(1);
    for (size_t first = 0; first < steps; first += SEGMENT) {
        if (first)
            memcpy(work->checkpoint + first / SEGMENT * states, work->alpha + SEGMENT * states,
                   states * sizeof(vf));
        run_alpha(s, work, first, smaller(first + SEGMENT, steps), s == PROBABILITY);
    }

    vi lost = {0};
    start_metrics(s, states, ends_in_zero(code), work->beta + steps % 2 * states);
    for (size_t end = steps, first; end; end = first) {
        first = (end - 1) / SEGMENT * SEGMENT;
        if (end < steps)
            run_alpha(s, work, first, end, false);
        lost |= run_beta(s, work, first, end);
    }
    return lost;
}

void decode_frame_lanes(semiring s, const frame_lanes *work, const lane_group *frames,
                        outcome result[LANES]) {
    const decode_call *call = &work->job->call;
    if (!load_evidence(s, work, frames)) {
        for (int lane = 0; lane < LANES; lane++)
            result[lane] = NOT_A_NUMBER;
        return;
    }
    const vi lost = s == PROBABILITY ? run_both_passes(PROBABILITY, work)
                    : s == LOG_SUM   ? run_both_passes(LOG_SUM, work)
                                     : run_both_passes(MAX_SUM, work);
    store_permuted(ROWS(frames, call->extrinsic, call->coded_length), work->evidence,
                   work->coded_place, call->coded_length);
    store_permuted(ROWS(frames, call->posterior, call->info_length), work->evidence,
                   work->info_place, call->info_length);
    for (int lane = 0; lane < LANES; lane++)
        result[lane] = lost[lane] ? OUT_OF_RANGE : DECODED;
}
