/* BCJR for one frame at a time, or in fixed point two.
 *
 * The recursions run with the states across the lanes (butterflies.h). Everything else about a
 * step, its weights before and its extrinsics after, runs with consecutive steps across the lanes.
 * This file turns the one arrangement into the other. */
#include <math.h>

#include "code/conv/kernels/butterflies.h"
#include "simd/transpose.h"

enum { CHUNK_STEPS = 512 };

/* Lane i of to[j] takes word index[j][i] of `count` vectors. */
INLINE void shuffle_words(int count, vf *to, const vf *from, const vi *index) {
    vf given[FASTRX_MAX_GENERATORS + 1];
    for (int j = 0; j < count + count % 2; j++)
        given[j] = from[j < count ? j : j - 1];
    for (int j = 0; j < count; j++) {
        if (LANES == 4 || count > 4) {
            to[j] = gather((const float *)given, index[j]);
            continue;
        }
        const vf low = permute(given, index[j]);
        to[j] = count > 2 ? pick(index[j] < 2 * LANES, low, permute(given + 2, index[j])) : low;
    }
}

INLINE void shuffle_chunk(int count, vf *to, const vf *from, size_t groups,
                          const vi *restrict index) {
    for (size_t i = 0; i < groups; i++)
        shuffle_words(count, to + i * count, from + i * count, index);
}

static void arrange(const bcjr *b, vf *to, const vf *from, int bits_per_step, size_t steps,
                    bool back) {
    const butterflies *graph = b->tables;
    const vi *index = back ? graph->to_steps : graph->to_outputs;
    const size_t groups = vectors_for(b, steps);
    if (bits_per_step == 1)
        memmove(to, from, groups * sizeof(vf));
    else if (bits_per_step == 2)
        shuffle_chunk(2, to, from, groups, index);
    else if (bits_per_step == 3)
        shuffle_chunk(3, to, from, groups, index);
    else
        shuffle_chunk(bits_per_step, to, from, groups, index);
}

/* From [label][step] to [step][label]: each round of interleaving moves one bit of the index. */
INLINE void zip_labels(int labels, vf *weight, vf *spare) {
    UNROLL
    for (int round = 1; round < labels; round *= 2) {
        for (int i = 0; i < labels / 2; i++) {
            spare[2 * i] = SHUFFLE(weight[i], weight[i + labels / 2], LOW_ZIP);
            spare[2 * i + 1] = SHUFFLE(weight[i], weight[i + labels / 2], HIGH_ZIP);
        }
        for (int i = 0; i < labels; i++)
            weight[i] = spare[i];
    }
}

INLINE void zip_chunk(int labels, size_t groups, vf *weight, vf *spare) {
    for (size_t i = 0; i < groups; i++)
        zip_labels(labels, weight + i * labels, spare);
}

static void weigh(semiring s, bcjr *b, chunk c) {
    const butterflies *graph = b->tables;
    const size_t groups = vectors_for(b, c.count);
    vf *weight = weights_of_chunk(b, c), few[8];
    weigh_labels(s, b->labels, groups, staged_bits(b, c), weight);
    if (graph->labels == 4)
        zip_chunk(4, groups, weight, few);
    else if (graph->labels == 8)
        zip_chunk(8, groups, weight, few);
    else
        zip_chunk(graph->labels, groups, weight, graph->spare_weights);
}

/* Several of a step's sums may have the same label, and some labels none. */
INLINE void add_by_label(semiring s, const bcjr *b, const vf *step_sums, vf *sum) {
    const butterflies *graph = b->tables;
    for (int i = 0; i < 1 << summed_bits(b->labels); i++)
        sum[i] = zero(s);
    for (size_t k = 0; k < graph->sum_width; k++) {
        const uint32_t *label = graph->sum_label + k * LANES;
        vf column[LANES];
        transpose_from(column, step_sums + k, graph->sum_width);
        for (int i = 0; i < LANES; i++)
            *at(sum, label[i]) = plus(s, *at(sum, label[i]), column[i]);
    }
}

INLINE void place_by_label(size_t sum_width, const uint32_t *label, const vf *step_sums, vf *sum) {
    for (size_t k = 0; k < sum_width; k++, label += LANES) {
        vf column[LANES];
        transpose_from(column, step_sums + k, sum_width);
        UNROLL
        for (int i = 0; i < LANES; i++)
            *at(sum, label[i]) = column[i];
    }
}

/* Each step has a vector for either value of its information bit, whose lanes are to be added. */
INLINE void add_by_bit(semiring s, vf *step_sums, vf *sum) {
    UNROLL
    for (int bit = 0; bit < 2; bit++) {
        vf partial[LANES];
        UNROLL
        for (int i = 0; i < LANES; i++)
            partial[i] = step_sums[2 * i + bit];
        UNROLL
        for (int count = LANES / 2; count; count /= 2) {
            UNROLL
            for (int i = 0; i < count; i++)
                partial[i] = plus(s, SHUFFLE(partial[2 * i], partial[2 * i + 1], EVEN),
                                  SHUFFLE(partial[2 * i], partial[2 * i + 1], ODD));
        }
        sum[bit] = partial[0];
    }
}

INLINE void collect_sums(semiring s, bcjr *b, chunk c) {
    const butterflies *graph = b->tables;
    for (size_t i = 0, groups = vectors_for(b, c.count); i < groups; i++) {
        vf *step_sums = graph->step_sums + i * LANES * graph->sum_width;
        vf *sum = b->sum + (i << summed_bits(b->labels));
        if (b->labels.posteriors_only)
            add_by_bit(s, step_sums, sum);
        else if (graph->one_sum_per_label && graph->sum_width == 16 / LANES)
            place_by_label(16 / LANES, graph->sum_label, step_sums, sum);
        else
            add_by_label(s, b, step_sums, sum);
    }
}

static void backward(semiring s, bcjr *b, chunk c) {
    run_backward(s, b, c);
    IN_SEMIRING(s, collect_sums, b, c);
}

static void index_outputs(butterflies *graph, int outputs) {
    for (int32_t word = 0; word < outputs * LANES; word++) {
        const int32_t arranged = word % outputs * LANES + word / outputs;
        graph->to_outputs[arranged / LANES][arranged % LANES] = word;
        graph->to_steps[word / LANES][word % LANES] = arranged;
    }
}

void shape_state_lanes(bcjr *b, arena *memory) {
    static const layout state_lanes = {arrange, weigh, run_forward, backward};
    /* Only without feedback is an information bit part of the state. */
    b->labels.posteriors_only &= !is_recursive(b->task.code);
    b->layout = &state_lanes;
    b->rows = 1;
    b->chunk_steps = smaller(CHUNK_STEPS, round_up(b->steps, LANES));
    butterflies *graph = b->tables = lay_out_butterflies(b, memory);
    const size_t longest = larger(steps_in_cache(b), (size_t)sqrt((double)b->steps));
    b->segment_steps = round_up(smaller(longest, b->steps), b->chunk_steps);
    if (graph)
        index_outputs(graph, b->labels.outputs);
}
