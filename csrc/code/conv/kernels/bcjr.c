/* BCJR over a batch: picks the layout, and retries the frames that are out of range. */
#include "code/conv/kernels/bcjr.h"

#include <math.h>

/* More states fill the vectors by themselves. More steps would not fit the caches LANES at a time.
 */
enum { FEW_STATES = 16, FEW_STEPS = 16384 };

/* Adds the prior to the information bits' extrinsics, and decides them. */
static void finish_frame(const decode_call *call, size_t frame) {
    const size_t length = call->info_length, first = frame * length;
    float *restrict posterior = call->posterior + first;
    for (size_t i = 0; call->prior && i < length; i++) {
        const float prior = call->prior[first + i];
        posterior[i] += fabsf(prior) < FASTRX_CERTAIN ? prior : copysignf(FASTRX_CERTAIN, prior);
    }
    if (call->bits) {
        uint8_t *restrict bits = call->bits + first;
        for (size_t i = 0; i < length; i++)
            bits[i] = posterior[i] < 0;
    }
}

static bool decode_one_by_one(semiring s, const state_lanes *work, const decode_call *call) {
    for (size_t frame = 0; frame < call->frames; frame++) {
        const outcome result = decode_state_lanes(s, work, frame);
        if (result == NOT_A_NUMBER)
            return false;
        if (result == OUT_OF_RANGE)
            decode_state_lanes(LOG_SUM, work, frame);
        finish_frame(call, frame);
    }
    return true;
}

/* Frames that are out of range wait until they fill the lanes. */
static bool decode_in_groups(semiring s, const frame_lanes *work, const decode_call *call) {
    size_t waiting[2 * LANES], waits = 0;
    for (size_t next = 0; next < call->frames || waits;) {
        const bool retry = waits >= LANES || next == call->frames;
        const lane_group frames = retry ? group_of(waiting, waits - smaller(waits, LANES), waits)
                                        : group_of(NULL, next, call->frames);
        if (retry)
            waits -= frames.count;
        else
            next += frames.count;
        outcome result[LANES];
        decode_frame_lanes(retry ? LOG_SUM : s, work, &frames, result);
        for (size_t lane = 0; lane < frames.count; lane++)
            switch (result[lane]) {
            case DECODED: finish_frame(call, frames.row[lane]); break;
            case OUT_OF_RANGE: waiting[waits++] = frames.row[lane]; break;
            case NOT_A_NUMBER: return false;
            }
    }
    return true;
}

fastrx_status VARIANT(decode)(const decode_call *call) {
    const fastrx_code *code = call->code;
    decoding job = {
        .call = *call,
        .span = call->info_length + tail_steps(code),
        .wrap = code->wrap,
        .weighted_bits = code->outputs + (call->prior != NULL),
    };
    job.steps = job.span + 2 * job.wrap;

    const frame_lanes *by_frame = NULL;
    const state_lanes *by_state = NULL;
    arena memory = {0};
    do {
        if (code->states <= FEW_STATES && job.steps <= FEW_STEPS)
            by_frame = lay_out_frame_lanes(&job, &memory);
        else
            by_state = lay_out_state_lanes(&job, &memory);
    } while (arena_again(&memory));
    if (!memory.block)
        return FASTRX_NO_MEMORY;

    const semiring s = call->algorithm == FASTRX_MAX_LOG ? MAX_SUM : PROBABILITY;
    const bool valid =
        by_frame ? decode_in_groups(s, by_frame, call) : decode_one_by_one(s, by_state, call);
    free(memory.block);
    return valid ? FASTRX_OK : FASTRX_BAD_SAMPLE;
}
