/* Exact decoding of a short tail-biting frame: one BCJR for each state in which the circle may
 * start and end, with those states across the lanes.
 *
 * Strategy. The passes must share a scale, and are short enough to need no rescaling. Underflow
 * makes a codeword's probability wrong by at most e^-86, and there are at most 2^27 of them, so the
 * result is exact if their total exceeds e^-30. Otherwise the frame is decoded again in logarithms.
 * Fixed point would gain nothing here, and runs in floats. */
#include <math.h>

#include "code/conv/kernels/bcjr.h"

enum { MOST_STEPS = 27 };
#define START 0x1p45f
#define LEAST_TOTAL (START * START * 9.4e-14f)

typedef struct {
    decoder base;
    conv_decoding task;
    labelling labels;
    float llr[MOST_STEPS * FASTRX_MAX_GENERATORS], prior[MOST_STEPS]; /* 0 where there is none */
    vf *coded, *info, *margin, *weight, *sum, *alpha, *beta;
} circular;

INLINE void start_lanes(semiring s, size_t states, size_t first, vf *metric) {
    for (size_t state = 0; state < states; state++)
        metric[state] = pick(LANE_INDEX + (int32_t)first == (int32_t)state,
                             s == PROBABILITY ? splat(START) : one(s), zero(s));
}

/* Adds the circles through the states from `first` on to the sums. */
INLINE void add_circles(semiring s, const circular *w, size_t first) {
    const fastrx_code *code = w->task.code;
    const size_t states = code->states, steps = w->task.info_length, labels = 2u << code->outputs;
    const uint16_t *label = code->label;
    vf *alpha = w->alpha, *beta = w->beta, *earlier = beta + states;
    start_lanes(s, states, first, alpha);
    for (size_t t = 0; t + 1 < steps; t++, alpha += states) {
        const vf *weight = w->weight + t * labels;
        for (size_t to = 0; to < states; to++) {
            const vf *from = alpha + (2 * to & (states - 1));
            alpha[states + to] =
                dot2(s, weight[label[2 * to]], from[0], weight[label[2 * to + 1]], from[1]);
        }
    }
    start_lanes(s, states, first, beta);
    for (size_t t = steps; t--;) {
        const vf *weight = w->weight + t * labels;
        vf *sum = w->sum + t * labels, *later = beta;
        alpha = w->alpha + t * states;
        for (size_t from = 0; from < states; from++) {
            const size_t label0 = label[from], label1 = label[from + states];
            const vf beta0 = beta[from / 2], beta1 = beta[(from + states) / 2];
            sum[label0] = times_plus(s, alpha[from], beta0, sum[label0]);
            sum[label1] = times_plus(s, alpha[from], beta1, sum[label1]);
            earlier[from] = dot2(s, weight[label0], beta0, weight[label1], beta1);
        }
        beta = earlier;
        earlier = later;
    }
}

/* Leaves the extrinsics and margins in every lane. */
INLINE void sum_circles(semiring s, const circular *w) {
    const size_t steps = w->task.info_length, sums = steps << summed_bits(w->labels);
    for (size_t i = 0; i < steps * w->labels.outputs; i++)
        w->coded[i] = evidence_of(s, splat(w->llr[i]));
    for (size_t t = 0; t < steps; t++)
        w->info[t] = evidence_of(s, splat(w->prior[t]));
    const step_bits bits = {w->coded, w->info};
    weigh_labels(s, w->labels, steps, bits, w->weight);
    for (size_t i = 0; i < sums; i++)
        w->sum[i] = zero(s);
    for (size_t first = 0; first < (size_t)w->task.code->states; first += LANES)
        add_circles(s, w, first);
    for (size_t i = 0; i < sums; i++)
        w->sum[i] = sum_of_lanes(s, w->sum[i]);
    conclude_labels(s, w->labels, steps, w->sum, bits, bits, w->margin);
}

static void sum_best_circles(const circular *w) { sum_circles(MAX_SUM, w); }

/* Decides one tied bit after another, each for certain, which leaves a single best codeword. */
static void choose_best_circle(circular *w, float tolerance, int8_t *path) {
    for (size_t t = 0; t < w->task.info_length; t++) {
        const bool ties = w->margin[t][0] <= tolerance;
        path[t] = w->info[t][0] + limit_llr(splat(w->prior[t]))[0] < 0 ? -1 : 1;
        if (ties) {
            w->prior[t] = path[t] * FASTRX_CERTAIN;
            sum_best_circles(w);
        }
    }
}

/* Returns the largest finite magnitude, or NaN if there is one. */
static float load_frame(circular *w, const decoder_call *call, size_t row) {
    const fastrx_code *code = w->task.code;
    const size_t steps = w->task.info_length, outputs = code->outputs;
    const float *llr = call->llr + row * w->task.coded_length;
    float largest = 0;
    for (size_t t = 0; t < steps; t++)
        for (size_t j = 0; j <= outputs; j++) {
            float value = 0;
            if (j == outputs)
                w->prior[t] = value = call->prior ? call->prior[row * steps + t] : 0;
            else
                w->llr[t * outputs + j] = value =
                    code->sent[t % code->period] >> j & 1 ? *llr++ : 0;
            if (isnan(value))
                return value;
            largest = fabsf(value) < FASTRX_CERTAIN ? fmaxf(largest, fabsf(value)) : largest;
        }
    return largest;
}

static void store_extrinsics(const circular *w, const decoder_call *call, size_t row) {
    const fastrx_code *code = w->task.code;
    const size_t steps = w->task.info_length;
    float *extrinsic = call->extrinsic ? call->extrinsic + row * w->task.coded_length : NULL;
    for (size_t t = 0; t < steps; t++) {
        call->posterior[row * steps + t] = w->info[t][0];
        for (unsigned sent = extrinsic ? code->sent[t % code->period] : 0; sent; sent &= sent - 1)
            *extrinsic++ = w->coded[t * code->outputs + __builtin_ctz(sent)][0];
    }
}

static bool decode_frames(circular *w, const decoder_call *call) {
    const bool exact = w->task.algorithm == FASTRX_LOG_MAP;
    for (size_t row = 0; row < call->frames; row++) {
        const float largest = load_frame(w, call, row);
        if (isnan(largest))
            return false;
        if (exact)
            sum_circles(PROBABILITY, w);
        else
            sum_best_circles(w);
        if (exact && !(w->margin[0][0] > LEAST_TOTAL))
            sum_circles(LOG_SUM, w);
        store_extrinsics(w, call, row);
        int8_t path[MOST_STEPS];
        if (!exact)
            choose_best_circle(w, TIE_SHARE * largest, path);
        decide_frame(call, row, w->task.info_length, exact ? NULL : path);
    }
    return true;
}

static fastrx_status decode(decoder *self, const decoder_call *call) {
    bool valid;
    IN_KERNEL_MODE(valid = decode_frames((circular *)self, call));
    return valid ? FASTRX_OK : FASTRX_BAD_SAMPLE;
}

decoder *VARIANT(open_circular)(const conv_decoding *task) {
    const size_t steps = task->info_length, outputs = task->code->outputs;
    circular w = {
        .base = {.decode = decode, .info_length = steps, .width = 1},
        .task = *task,
        .labels = {.outputs = (int)outputs, .has_prior = true},
    };
    arena memory = {0};
    do {
        arena_reserve_head(&memory, sizeof w);
        w.coded = TAKE(&memory, vf, steps * outputs);
        w.info = TAKE(&memory, vf, steps);
        w.margin = TAKE(&memory, vf, steps);
        w.weight = TAKE(&memory, vf, 2 * steps << outputs);
        w.sum = TAKE(&memory, vf, 2 * steps << outputs);
        w.alpha = TAKE(&memory, vf, steps * task->code->states);
        w.beta = TAKE(&memory, vf, 2 * task->code->states);
    } while (arena_again(&memory));
    return memory.block ? memcpy(memory.block, &w, sizeof w) : NULL;
}
