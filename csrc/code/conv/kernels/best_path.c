/* Follows one best path back through a chunk in which several tie.
 *
 * Tracing may begin in any best state, because the bits after it are the same on all best paths. It
 * must go on until it meets a step with only one best state, through which they all pass. */
#include "code/conv/kernels/bcjr.h"

/* One frame's numbers among the vectors. */
typedef struct {
    const bcjr *b;
    semiring s;
    size_t lane, half;
    chunk c;
} view;

static float number_at(const view *v, const vf *vectors, size_t word) {
    const char *bytes = (const char *)vectors + (word + v->lane) * sizeof(float);
    int16_t fixed[2];
    float real;
    memcpy(fixed, bytes, sizeof fixed);
    memcpy(&real, bytes, sizeof real);
    return v->s == FIXED ? fixed[v->half] : real;
}

static float alpha_at(const view *v, size_t step, uint32_t state) {
    const bcjr *b = v->b;
    return number_at(v, b->kept_alpha + (v->c.kept + step) * b->metrics, b->kept_place[state]);
}

/* α γ of the branch with this content of the shift register. */
static float reach(const view *v, size_t step, uint32_t branch) {
    const bcjr *b = v->b;
    const fastrx_code *code = b->task.code;
    const size_t labels = (size_t)1 << weighted_bits(b->labels);
    const size_t word = (step * labels + code->label[branch] % labels) * b->rows;
    return alpha_at(v, step, branch & (code->states - 1)) +
           number_at(v, weights_of_chunk(b, v->c), word);
}

static uint32_t best_last_state(const view *v) {
    const bcjr *b = v->b;
    uint32_t best = 0;
    float peak = 0;
    for (uint32_t branch = 0; branch < 2u * b->task.code->states; branch++) {
        const float metric =
            reach(v, v->c.count - 1, branch) + number_at(v, b->later_beta, b->place[branch / 2]);
        if (!branch || metric > peak) {
            peak = metric;
            best = branch / 2;
        }
    }
    return best;
}

static bool is_only_best_state(const view *v, uint32_t traced, float tolerance) {
    const bcjr *b = v->b;
    const float least =
        alpha_at(v, 0, traced) + number_at(v, b->beta, b->place[traced]) - tolerance;
    for (uint32_t state = 0; state < (uint32_t)b->task.code->states; state++)
        if (state != traced &&
            alpha_at(v, 0, state) + number_at(v, b->beta, b->place[state]) >= least)
            return false;
    return true;
}

void trace_best_path(semiring s, bcjr *b, chunk c, size_t slot) {
    const fastrx_code *code = b->task.code;
    const size_t length = b->task.info_length;
    const view v = {b, s, s == FIXED ? slot / 2 : slot, slot % 2, c};
    frame_slot *frame = &b->slot[slot];
    int8_t *path = b->path + slot * length;
    if (!frame->traced)
        memset(path, 0, length);
    frame->traced = true;

    uint32_t state = frame->traced_state >= 0 ? (uint32_t)frame->traced_state : best_last_state(&v);
    for (size_t step = c.count; step--;) {
        const uint32_t branch =
            2 * state + (reach(&v, step, 2 * state + 1) > reach(&v, step, 2 * state));
        const size_t bit = c.first + step - b->wrap; /* past the length if it is before the frame */
        if (bit < length)
            path[bit] = code->label[branch] >> code->outputs ? -1 : 1;
        state = branch & (code->states - 1);
    }
    const float tolerance = s == FIXED ? 0 : b->tolerance[slot];
    frame->traced_state = is_only_best_state(&v, state, tolerance) ? -1 : (int32_t)state;
}
