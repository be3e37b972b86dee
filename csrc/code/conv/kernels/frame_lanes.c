/* BCJR with one frame per lane, for codes with too few states to fill the vectors.
 *
 * A frame that fits the level 2 cache is one segment. A longer one needs α twice anyway, so its
 * segments are single chunks, which stay in level 1. The loops are compiled with 4 and with 8
 * states as constants too. */
#include "code/conv/kernels/metrics.h"
#include "simd/transpose.h"

enum { MOST_STATES = 16, STATES_IN_REGISTERS = 8 };

/* By the content of the shift register, as byte offsets. */
typedef struct {
    size_t label[2 * MOST_STATES], weighted_label[2 * MOST_STATES];
    uint32_t flips; /* bit s is set if shifting a 0 into state s takes the information bit 1 */
    bool antipodal; /* a butterfly's opposite branches have the same weight */
} branches;

typedef struct {
    bool in_registers;
    size_t states;
    bool antipodal;
    uint32_t feedback; /* or 0 if it is no constant */
} shape;

/* Where the weights of a butterfly's branches are: by source and then by target. */
typedef struct {
    size_t of[2][2];
} corners;

INLINE void find_corners(shape size, const branches *table, corners *corner) {
    for (size_t i = 0; i < size.states / 2; i++) {
        const size_t *low = table->weighted_label + 2 * i, *high = low + size.states;
        corner[i] = size.antipodal ? (corners){{{low[0], high[0]}, {high[0], low[0]}}}
                                   : (corners){{{low[0], high[0]}, {low[1], high[1]}}};
    }
}

INLINE vf weight_at(const vf *weight, size_t offset) {
    vf gamma = *(const vf *)((const char *)weight + offset);
    IN_REGISTER(gamma);
    return gamma;
}

INLINE void load_corners(shape size, const vf *weight, corners corner, vf gamma[2][2]) {
    gamma[0][0] = weight_at(weight, corner.of[0][0]);
    gamma[0][1] = weight_at(weight, corner.of[0][1]);
    gamma[1][0] = size.antipodal ? gamma[0][1] : weight_at(weight, corner.of[1][0]);
    gamma[1][1] = size.antipodal ? gamma[0][0] : weight_at(weight, corner.of[1][1]);
}

static void arrange(const bcjr *b, vf *to, const vf *from, int bits_per_step, size_t steps,
                    bool back) {
    (void)b, (void)back;
    for (size_t i = 0; i < steps * bits_per_step; i += LANES)
        transpose_from(to + i, from + i, 1);
}

static void weigh(semiring s, bcjr *b, chunk c) {
    weigh_labels(s, b->labels, c.count, staged_bits(b, c), weights_of_chunk(b, c));
}

/* To prefetch at each step of both passes. One pass alone is too short for the memory. */
INLINE int input_lines(semiring s) { return s == FIXED ? 2 : 1; }

/* The first pass needs to keep α only for the last segment, which is not computed again. */
INLINE void step_forward(semiring s, shape size, bool watch, bool keeps, bcjr *b, chunk c,
                         vf *state) {
    const size_t states = size.states, half = states / 2;
    const size_t labels = (size_t)1 << weighted_bits(b->labels), block = block_of(s, (int)labels);
    const vf *weight = weights_of_chunk(b, c);
    vf *restrict kept = b->kept_alpha + c.kept * states, registers[2][2 * STATES_IN_REGISTERS],
                 memory[2][2 * MOST_STATES];
    corners corner[MOST_STATES / 2];
    find_corners(size, b->tables, corner);
    metrics alpha = begin(size.in_registers, states, registers[0], memory[0], state), bound = {0};
    if (watch)
        bound = begin(size.in_registers, states, registers[1], memory[1], b->bound);
    uintptr_t next_inputs = claim_lines(&b->inputs, c.count * input_lines(s));

    for (size_t t = c.first; t < c.first + c.count;) {
        const size_t steps = smaller(block, c.first + c.count - t);
        const vf *const end = weight + steps * labels;
        t += steps;
        do {
            if (keeps)
                save(alpha, kept);
            for (size_t i = 0; i < half; i++) {
                const vf *a = alpha.now + 2 * i;
                vf gamma[2][2];
                load_corners(size, weight, corner[i], gamma);
                UNROLL
                for (size_t to = 0; to < 2; to++) {
                    alpha.next[i + to * half] = dot2(s, gamma[0][to], a[0], gamma[1][to], a[1]);
                    if (watch)
                        bound.next[i + to * half] =
                            next_bound(gamma[0][to], bound.now[2 * i], gamma[1][to],
                                       bound.now[2 * i + 1], a[0] + a[1]);
                }
            }
            advance(&alpha);
            if (watch)
                advance(&bound);
            kept += states;
            next_inputs = fetch_lines(next_inputs, input_lines(s));
        } while ((weight += labels) != end);
        if (steps == block) {
            const vf factor = restoring(s, peak_of(s, alpha.now, states));
            rescale(s, alpha, factor);
            if (watch) {
                rescale_bound(bound, factor);
                b->block_bound[t / BLOCK] = peak_of(s, bound.now, states);
            }
        }
    }
    save(alpha, state);
    if (watch)
        save(bound, b->bound);
}

/* Adds a state's two branches, α times `onward`, to the sums of their information bits. */
INLINE void add_by_bit(semiring s, bool starts, bool flips, vf alpha, const vf onward[2],
                       vf sum[2]) {
    if (starts) {
        sum[0] = times(s, alpha, onward[0]);
        sum[1] = times(s, alpha, onward[1]);
    } else if (flips) {
        sum[0] = times_plus(s, alpha, onward[1], sum[0]);
        sum[1] = times_plus(s, alpha, onward[0], sum[1]);
        IN_REGISTER(sum[1]); /* or the two branches become one, with copies to swap its inputs */
    } else {
        sum[0] = times_plus(s, alpha, onward[0], sum[0]);
        sum[1] = times_plus(s, alpha, onward[1], sum[1]);
    }
}

INLINE void step_backward(semiring s, shape size, bool posteriors_only, bcjr *b, chunk c) {
    const branches *restrict table = b->tables;
    const uint32_t flips = table->flips;
    const size_t states = size.states, half = states / 2;
    const size_t labels = (size_t)1 << weighted_bits(b->labels), block = block_of(s, (int)labels);
    const size_t sums = posteriors_only ? 2 : 2u << b->labels.outputs;
    const vf *const kept = b->kept_alpha + c.kept * states, *alpha = kept + c.count * states;
    const vf *weight = weights_of_chunk(b, c) + c.count * labels;
    vf *sum = b->sum + c.count * sums, registers[2 * STATES_IN_REGISTERS], memory[2 * MOST_STATES];
    corners corner[MOST_STATES / 2];
    find_corners(size, table, corner);
    metrics beta = begin(size.in_registers, states, registers, memory, b->beta);
    vf nothing = zero(s);
    IN_REGISTER(nothing); /* or the loop that stores it becomes a call */
    const int output_lines = (s == FIXED ? 3 : 2) * (posteriors_only ? 1 : 2);
    uintptr_t outputs = claim_lines(&b->outputs, c.count * output_lines),
              next_inputs = claim_lines(&b->inputs, c.count * input_lines(s));

    for (size_t step = c.count; step;) {
        step = block_start(step - 1, block);
        const vf *const end = kept + step * states;
        do {
            alpha -= states;
            weight -= labels;
            sum -= sums;
            vf by_bit[2] = {zero(s), zero(s)};
            for (size_t i = 0; !posteriors_only && i < sums; i += 4)
                sum[i] = sum[i + 1] = sum[i + 2] = sum[i + 3] = nothing;
            for (size_t i = 0; i < half; i++) {
                const vf target[2] = {beta.now[i], beta.now[i + half]};
                vf gamma[2][2];
                load_corners(size, weight, corner[i], gamma);
                UNROLL
                for (size_t source = 0; source < 2; source++) {
                    const size_t from = 2 * i + source;
                    const vf *g = gamma[source], a = alpha[from];
                    if (posteriors_only) {
                        const vf onward[2] = {times(s, g[0], target[0]), times(s, g[1], target[1])};
                        beta.next[from] = plus(s, onward[0], onward[1]);
                        const bool flipped = size.feedback ? __builtin_parity(from & size.feedback)
                                                           : from && flips >> from & 1;
                        add_by_bit(s, size.in_registers && !from, flipped, a, onward, by_bit);
                    } else {
                        vf *low = at(sum, table->label[from]),
                           *high = at(sum, table->label[from + states]);
                        *low = times_plus(s, a, target[0], *low);
                        *high = times_plus(s, a, target[1], *high);
                        beta.next[from] = dot2(s, g[0], target[0], g[1], target[1]);
                    }
                }
            }
            if (posteriors_only) {
                sum[0] = by_bit[0];
                sum[1] = by_bit[1];
            }
            advance(&beta);
            next_inputs = fetch_lines(next_inputs, input_lines(s));
            outputs = fetch_lines(outputs, output_lines);
        } while (alpha != end);
        rescale(s, beta, restoring(s, peak_of(s, beta.now, states)));
    }
    save(beta, b->beta);
}

/* Calls a recursion with as much of the shape constant as is worth a copy. */
#define WITH_SHAPE(s, function, b, ...)                                                            \
    do {                                                                                           \
        const bool antipodal = ((const branches *)(b)->tables)->antipodal;                         \
        if ((s) != LOG_SUM && (b)->metrics == 8 && antipodal)                                      \
            function(s, (shape){true, 8, true, 0}, __VA_ARGS__);                                   \
        else if ((s) != LOG_SUM && (b)->metrics == 4)                                              \
            function(s, (shape){true, 4, false, 0}, __VA_ARGS__);                                  \
        else                                                                                       \
            function(s, (shape){false, (b)->metrics, false, 0}, __VA_ARGS__);                      \
    } while (0)

INLINE void forward_in(semiring s, bcjr *b, chunk c, vf *alpha, bool first_pass) {
    const bool keeps = !first_pass || c.first - c.kept + b->segment_steps >= b->steps;
    if (s == PROBABILITY && first_pass)
        WITH_SHAPE(s, step_forward, b, true, keeps, b, c, alpha);
    else
        WITH_SHAPE(s, step_forward, b, false, keeps, b, c, alpha);
}

INLINE shape with_feedback(shape size, uint32_t feedback) {
    size.feedback = feedback;
    return size;
}

/* Summing by the information bit takes no branches if the feedback is a constant. So there is a
 * copy for none, and one for each primitive polynomial. */
INLINE void backward_by_bit(semiring s, shape size, bcjr *b, chunk c) {
    const uint32_t feedback = b->task.code->feedback, none = (uint32_t)size.states;
    if (size.in_registers && feedback == none)
        step_backward(s, with_feedback(size, none), true, b, c);
    else if (size.in_registers && size.states == 4 && feedback == 07)
        step_backward(s, with_feedback(size, 07), true, b, c);
    else if (size.in_registers && size.states == 8 && feedback == 013)
        step_backward(s, with_feedback(size, 013), true, b, c);
    else if (size.in_registers && size.states == 8 && feedback == 015)
        step_backward(s, with_feedback(size, 015), true, b, c);
    else
        step_backward(s, size, true, b, c);
}

INLINE void backward_in(semiring s, bcjr *b, chunk c) {
    if (b->labels.posteriors_only)
        WITH_SHAPE(s, backward_by_bit, b, b, c);
    else
        WITH_SHAPE(s, step_backward, b, false, b, c);
}

static void forward(semiring s, bcjr *b, chunk c, vf *alpha, bool first_pass) {
    IN_SEMIRING(s, forward_in, b, c, alpha, first_pass);
}

static void backward(semiring s, bcjr *b, chunk c) { IN_SEMIRING(s, backward_in, b, c); }

void shape_frame_lanes(bcjr *b, arena *memory) {
    static const layout frame_lanes = {arrange, weigh, forward, backward};
    const fastrx_code *code = b->task.code;
    const size_t states = code->states;
    branches *table = TAKE_ZEROS(memory, branches, 1);
    b->layout = &frame_lanes;
    b->tables = table;
    b->rows = LANES;
    b->chunk_steps = b->labels.outputs <= 2 && states <= 8 ? 4 * BLOCK : 2 * BLOCK;
    b->metrics = states;
    const bool fits = b->steps <= steps_in_cache(b);
    b->segment_steps = fits ? round_up(b->steps, b->chunk_steps) : b->chunk_steps;
    b->state_at = TAKE(memory, uint32_t, states *LANES);
    b->kept_place = b->place = TAKE(memory, uint32_t, states);
    if (!table)
        return;
    for (size_t branch = 0; branch < 2 * states; branch++) {
        table->label[branch] = code->label[branch] * sizeof(vf);
        table->weighted_label[branch] =
            code->label[branch] % (1u << weighted_bits(b->labels)) * sizeof(vf);
    }
    table->antipodal = table->weighted_label[1] == table->weighted_label[states];
    for (uint32_t state = 0; state < states; state++) {
        table->flips |= (uint32_t)(code->label[state] >> code->outputs) << state;
        b->place[state] = state * LANES;
        store(b->state_at + state * LANES, (vf)(state + (vu){0}));
    }
}
