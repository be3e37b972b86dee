/* Sorts a code's butterflies into lanes, and works out the permutations between steps. */
#include "code/conv/kernels/butterflies.h"

/* The source that is taken first. Choosing it by label makes more butterflies alike. */
static uint32_t first_source(const fastrx_code *code, uint32_t butterfly) {
    return 2 * butterfly + (code->label[2 * butterfly + 1] < code->label[2 * butterfly]);
}

static uint32_t corner_label(const fastrx_code *code, uint32_t butterfly, int corner) {
    return code->label[corner % 2 * code->states + (first_source(code, butterfly) ^ corner / 2)];
}

static void sort_bundle(const fastrx_code *code, size_t bundle, uint32_t butterfly[LANES]) {
    uint32_t key[LANES];
    for (size_t count = 0; count < LANES; count++) {
        const uint32_t b = (bundle * LANES + count) & (code->states / 2 - 1);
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

static void connect_bundle(const butterflies *graph, const fastrx_code *code,
                           struct bundle *bundle) {
    const uint32_t *butterfly = graph->state + bundle->index * LANES;
    const uint32_t *target = graph->state + 2 * bundle->index * LANES;
    /* Both sides hold the same 2 LANES states, which differ in their low bits. */
    int32_t among_sources[2 * LANES], among_targets[2 * LANES];
    for (int i = 0; i < 2 * LANES; i++) {
        among_sources[(first_source(code, butterfly[i % LANES]) ^ i / LANES) % (2 * LANES)] = i;
        among_targets[target[i] % (2 * LANES)] = i;
    }
    for (int i = 0; i < 2 * LANES; i++) {
        const uint32_t source = first_source(code, butterfly[i % LANES]) ^ i / LANES;
        bundle->to_sources[i / LANES][i % LANES] = among_targets[source % (2 * LANES)];
        bundle->to_targets[i / LANES][i % LANES] = among_sources[target[i] % (2 * LANES)];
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
    memcpy(graph->sum_label + group * count, label, count * sizeof *label);
}

static void fill(const butterflies *graph, const fastrx_code *code) {
    const size_t lanes = graph->bundles * LANES;
    for (size_t bundle = 0; bundle < graph->bundles; bundle++)
        sort_bundle(code, bundle, graph->state + bundle * LANES);
    for (size_t i = 0; i < lanes; i++)
        graph->state[lanes + i] = graph->state[i] + code->states / 2;

    /* A group is known by its smallest label. */
    struct bundle *next = graph->bundle;
    for (uint32_t label = 0, group = 0; group < graph->groups; label++) {
        const struct bundle *first = next;
        for (size_t bundle = 0; bundle < graph->bundles; bundle++)
            if (corner_label(code, graph->state[bundle * LANES], 0) == label) {
                next->index = bundle;
                connect_bundle(graph, code, next++);
            }
        if (next > first)
            label_group(graph, code, group++, graph->state + first->index * LANES);
    }
}

void lay_out_butterflies(butterflies *graph, const fastrx_code *code, int weighted_bits,
                         arena *memory) {
    const size_t bundles = larger(code->states / 2 / LANES, 1),
                 in_bundle = count_alike(code, LANES);
    *graph = (butterflies){
        .bundles = bundles,
        .groups = bundles * in_bundle / count_alike(code, bundles * LANES),
        .labels = 1 << weighted_bits,
        .antipodal = (code->label[1] ^ code->label[code->states]) % (1 << weighted_bits) == 0,
        .folds = (in_bundle >= 2) + (in_bundle >= 4),
    };
    graph->sum_width = graph->groups * 4 >> graph->folds;
    graph->bundle = TAKE(memory, struct bundle, bundles);
    graph->weighted_label = arena_take(memory, graph->groups * sizeof *graph->weighted_label);
    graph->sum_label = TAKE(memory, uint32_t, graph->sum_width *LANES);
    graph->state = TAKE(memory, uint32_t, 2 * bundles * LANES);
    if (memory->block)
        fill(graph, code);
}
