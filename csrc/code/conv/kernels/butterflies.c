/* Sorts a code's butterflies into lanes, and works out the permutations between steps. */
#include "code/conv/kernels/butterflies.h"

/* The source that is taken first. Choosing it by label makes more butterflies alike. */
static uint32_t first_source(const fastrx_code *code, uint32_t butterfly) {
    return 2 * butterfly + (code->label[2 * butterfly + 1] < code->label[2 * butterfly]);
}

static uint32_t corner_label(const fastrx_code *code, uint32_t butterfly, int corner) {
    return code->label[corner % 2 * code->states + (first_source(code, butterfly) ^ corner / 2)];
}

static void sort_vector(const fastrx_code *code, size_t vector, uint32_t butterfly[LANES]) {
    uint32_t key[LANES];
    for (size_t count = 0; count < LANES; count++) {
        const uint32_t b = (vector * LANES + count) & (code->states / 2 - 1);
        const uint32_t label = corner_label(code, b, 0);
        size_t lane = count;
        for (; lane && key[lane - 1] > label; lane--) {
            key[lane] = key[lane - 1];
            butterfly[lane] = butterfly[lane - 1];
        }
        key[lane] = label;
        butterfly[lane] = b;
    }
}

/* How many of the first `count` butterflies have the labels of butterfly 0. */
static size_t count_alike(const fastrx_code *code, size_t count) {
    size_t alike = 0;
    for (uint32_t b = 0; b < count; b++)
        alike += corner_label(code, b & (code->states / 2 - 1), 0) == corner_label(code, 0, 0);
    return alike;
}

static void connect_vector(bcjr *b, butterfly_vector *vector, size_t position) {
    const fastrx_code *code = b->task.code;
    const uint32_t *butterfly = b->state_at + vector->index * LANES;
    const uint32_t *target = b->state_at + 2 * vector->index * LANES;
    /* Both sides hold the same 2 LANES states, which differ in their low bits. */
    int32_t among_sources[2 * LANES], among_targets[2 * LANES];
    uint32_t source[2 * LANES];
    for (int i = 0; i < 2 * LANES; i++) {
        source[i] = first_source(code, butterfly[i % LANES]) ^ i / LANES;
        among_sources[source[i] % (2 * LANES)] = i;
        among_targets[target[i] % (2 * LANES)] = i;
    }
    for (int i = 0; i < 2 * LANES; i++) {
        vector->to_sources[i / LANES][i % LANES] = among_targets[source[i] % (2 * LANES)];
        vector->to_targets[i / LANES][i % LANES] = among_sources[target[i] % (2 * LANES)];
        b->place[target[i]] = (uint32_t)(2 * vector->index * LANES + i);
        b->kept_place[source[i]] = (uint32_t)(2 * position * LANES + i);
    }
}

static void label_group(const butterflies *graph, const fastrx_code *code, size_t group,
                        const uint32_t *butterfly) {
    uint32_t label[4 * LANES], folded[2 * LANES];
    for (int i = 0; i < 4 * LANES; i++) {
        label[i] = corner_label(code, butterfly[i % LANES], i / LANES);
        graph->weighted_label[group][i / LANES][i % LANES] =
            (int32_t)(label[i] & (graph->labels - 1));
    }
    int count = 4 * LANES;
    for (int fold = 0; fold < graph->folds; fold++) {
        count /= 2;
        for (int i = 0; i < count; i++)
            folded[i] = label[i / LANES * 2 * LANES + FOLDED(i % LANES)];
        memcpy(label, folded, count * sizeof *label);
    }
    for (int i = 0; i < count; i++)
        graph->sum_label[group * count + i] = label[i] * sizeof(vf);
}

static bool has_one_sum_per_label(const butterflies *graph, int outputs) {
    bool seen[1 << MAX_LABEL_BITS] = {0};
    size_t distinct = 0;
    for (size_t i = 0; i < graph->sum_width * LANES; i++) {
        distinct += !seen[graph->sum_label[i] / sizeof(vf)];
        seen[graph->sum_label[i] / sizeof(vf)] = true;
    }
    return distinct == graph->sum_width * LANES && distinct == 2u << outputs;
}

static void fill(bcjr *b, butterflies *graph) {
    const fastrx_code *code = b->task.code;
    const size_t lanes = graph->vectors * LANES;
    for (size_t v = 0; v < graph->vectors; v++)
        sort_vector(code, v, b->state_at + v * LANES);
    for (size_t i = 0; i < lanes; i++)
        b->state_at[lanes + i] = b->state_at[i] + code->states / 2;

    /* A group is known by its smallest label. */
    size_t next = 0;
    for (uint32_t label = 0, group = 0; group < graph->groups; label++) {
        const size_t first = next;
        for (size_t v = 0; v < graph->vectors; v++)
            if (corner_label(code, b->state_at[v * LANES], 0) == label) {
                graph->vector[next].index = v;
                connect_vector(b, graph->vector + next, next);
                next++;
            }
        if (next > first)
            label_group(graph, code, group++, b->state_at + graph->vector[first].index * LANES);
    }
    graph->one_sum_per_label = has_one_sum_per_label(graph, code->outputs);
    if (b->labels.posteriors_only) {
        graph->sum_width = 2;
        b->kept_place = b->place;
    }
}

butterflies *lay_out_butterflies(bcjr *b, arena *memory) {
    const fastrx_code *code = b->task.code;
    const size_t vectors = larger(code->states / 2 / LANES, 1),
                 in_vector = count_alike(code, LANES);
    const int labels = 1 << weighted_bits(b->labels);
    butterflies *result = TAKE(memory, butterflies, 1);
    butterflies graph = {
        .vectors = vectors,
        .groups = vectors * in_vector / count_alike(code, vectors * LANES),
        .labels = labels,
        .antipodal = (code->label[1] ^ code->label[code->states]) % labels == 0,
        .folds = (in_vector >= 2) + (in_vector >= 4),
    };
    graph.sum_width = graph.groups * 4 >> graph.folds;
    graph.vector = TAKE(memory, butterfly_vector, vectors);
    graph.weighted_label = arena_take(memory, graph.groups * sizeof *graph.weighted_label);
    graph.sum_label = TAKE(memory, uint32_t, graph.sum_width *LANES);
    graph.step_sums = TAKE(memory, vf, b->chunk_steps * larger(graph.sum_width, 2));
    graph.scratch = TAKE(memory, vf, 8 * vectors);
    graph.spare_weights = TAKE(memory, vf, labels);
    b->metrics = 2 * vectors;
    b->state_at = TAKE(memory, uint32_t, b->metrics *LANES);
    b->place = TAKE(memory, uint32_t, code->states);
    b->kept_place = TAKE(memory, uint32_t, code->states);
    if (result) {
        *result = graph;
        fill(b, result);
    }
    return result;
}
