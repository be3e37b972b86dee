/* The recursions with the states across the lanes: the decoder's hot loops.
 *
 * They are written for any trellis, whose metrics then pass through memory. Where the shape is
 * small enough, the same code is compiled with its sizes as constants, and the metrics stay in
 * registers. */
#include "code/conv/kernels/butterflies.h"

enum { FEW_BUNDLES = LANES == 8 ? 4 : 2 };

typedef struct {
    bool in_registers;
    size_t bundles, groups;
    int labels;
    bool antipodal;
} shape;

INLINE shape any_shape(const butterflies *graph) {
    return (shape){false, graph->bundles, graph->groups, graph->labels, graph->antipodal};
}
INLINE shape small_shape(const butterflies *graph, size_t bundles) {
    return (shape){true, bundles, 1, LANES, graph->antipodal};
}

/* The number of bundles if the shape is small, or else 0. */
static size_t few_bundles(semiring s, const butterflies *graph) {
    const bool small =
        graph->bundles <= FEW_BUNDLES && graph->groups == 1 && graph->labels <= LANES;
    return small && s != LOG_SUM ? graph->bundles : 0;
}

/* The metrics of this step and the next. Registers cannot trade places as pointers do. */
typedef struct {
    vf *now, *next;
} metrics;

INLINE metrics begin(shape size, vf *in_registers, vf *in_memory, const vf *initial) {
    vf *now = size.in_registers ? in_registers : in_memory;
    for (size_t i = 0; i < 2 * size.bundles; i++)
        now[i] = initial[i];
    return (metrics){now, now + 2 * size.bundles};
}

INLINE void advance(shape size, metrics *m) {
    if (!size.in_registers)
        SWAP(m->now, m->next);
    for (size_t i = 0; size.in_registers && i < 2 * size.bundles; i++)
        m->now[i] = m->next[i];
}

INLINE void end(shape size, metrics m, vf *final) {
    for (size_t i = 0; i < 2 * size.bundles; i++)
        final[i] = m.now[i];
}

#define NEIGHBOUR(i) (FOLDED(i) + 1)
#define ACROSS_1(i) ((i) ^ 1)
#define ACROSS_2(i) ((i) ^ 2)
#define ACROSS_4(i) (((i) ^ 4) % LANES)
#define ACROSS_8(i) (((i) ^ 8) % LANES)

/* In every lane. */
INLINE vf overall_peak(shape size, metrics m) {
    vf peak = peak_of(m.now, 2 * size.bundles);
    peak = vmax(peak, SHUFFLE(peak, peak, ACROSS_1));
    peak = vmax(peak, SHUFFLE(peak, peak, ACROSS_2));
    peak = LANES > 4 ? vmax(peak, SHUFFLE(peak, peak, ACROSS_4)) : peak;
    return LANES > 8 ? vmax(peak, SHUFFLE(peak, peak, ACROSS_8)) : peak;
}

INLINE void look_up_corners(shape size, const float *weight, const vi label[4], vf gamma[4]) {
    gamma[0] = look_up(weight, size.labels, label[0]);
    gamma[1] = look_up(weight, size.labels, label[1]);
    gamma[2] = size.antipodal ? gamma[1] : look_up(weight, size.labels, label[2]);
    gamma[3] = size.antipodal ? gamma[0] : look_up(weight, size.labels, label[3]);
}

INLINE void forward(semiring s, shape size, bool watch, const butterflies *graph, step_range steps,
                    vf *alpha_state, vf *doubt_state, float *block_doubts) {
    const size_t vectors = 2 * size.bundles, per_group = size.bundles / size.groups;
    const struct bundle *restrict bundles = graph->bundle;
    vi(*restrict labels)[4] = graph->weighted_label;
    vf *restrict kept = steps.alpha, alpha_registers[4 * FEW_BUNDLES],
                 doubt_registers[4 * FEW_BUNDLES];
    metrics alpha = begin(size, alpha_registers, steps.scratch, alpha_state), doubt = {0};
    if (watch)
        doubt = begin(size, doubt_registers, steps.scratch + 2 * vectors, doubt_state);

    for (size_t t = steps.first + 1; t <= steps.first + steps.count; t++) {
        for (size_t group = 0; group < size.groups; group++) {
            vf gamma[4];
            look_up_corners(size, steps.weight, labels[group], gamma);
            for (size_t i = group * per_group; i < (group + 1) * per_group; i++) {
                const size_t b = size.in_registers ? i : bundles[i].index;
                const vi *index = bundles[i].to_sources;
                const vf a0 = permute(alpha.now + 2 * b, index[0]),
                         a1 = permute(alpha.now + 2 * b, index[1]);
                *kept++ = a0;
                *kept++ = a1;
                alpha.next[b] = dot2(s, gamma[0], a0, gamma[2], a1);
                alpha.next[b + size.bundles] = dot2(s, gamma[1], a0, gamma[3], a1);
                if (watch) {
                    const vf d0 = permute(doubt.now + 2 * b, index[0]),
                             d1 = permute(doubt.now + 2 * b, index[1]);
                    doubt.next[b] = next_doubt(gamma[0], d0, gamma[2], d1, doubt_from(a0, a1));
                    doubt.next[b + size.bundles] =
                        next_doubt(gamma[1], d0, gamma[3], d1, doubt_from(a0, a1));
                }
            }
        }
        steps.weight += steps.weight_stride;
        advance(size, &alpha);
        if (watch)
            advance(size, &doubt);
        if (ends_block(s, size.labels, t)) {
            const vf factor = restoring(s, overall_peak(size, alpha));
            rescale(s, alpha.now, vectors, factor);
            if (watch) {
                block_doubts[t / BLOCK] = block_doubt(overall_peak(size, doubt), factor)[0];
                rescale(s, doubt.now, vectors, factor);
            }
        }
    }
    end(size, alpha, alpha_state);
    if (watch)
        end(size, doubt, doubt_state);
}

INLINE void forward_in(semiring s, shape size, const butterflies *graph, const step_range *steps,
                       vf *alpha, vf *doubt, float *block_doubts) {
    if (doubt)
        forward(PROBABILITY, size, true, graph, *steps, alpha, doubt, block_doubts);
    else if (s == PROBABILITY)
        forward(PROBABILITY, size, false, graph, *steps, alpha, NULL, NULL);
    else
        forward(MAX_SUM, size, false, graph, *steps, alpha, NULL, NULL);
}

void run_forward(semiring s, const butterflies *graph, const step_range *steps, vf *alpha,
                 vf *doubt, float *block_doubts) {
    const size_t few = few_bundles(s, graph);
    if (s == LOG_SUM)
        forward(LOG_SUM, any_shape(graph), false, graph, *steps, alpha, NULL, NULL);
    else if (few == 1)
        forward_in(s, small_shape(graph, 1), graph, steps, alpha, doubt, block_doubts);
    else if (few == FEW_BUNDLES)
        forward_in(s, small_shape(graph, FEW_BUNDLES), graph, steps, alpha, doubt, block_doubts);
    else
        forward_in(s, any_shape(graph), graph, steps, alpha, doubt, block_doubts);
}

INLINE vf fold(semiring s, vf a, vf b) {
    return plus(s, SHUFFLE(a, b, FOLDED), SHUFFLE(a, b, NEIGHBOUR));
}

INLINE vf *keep_folded(semiring s, int folds, const vf total[4], vf *sum) {
    if (folds == 0) {
        UNROLL
        for (int corner = 0; corner < 4; corner++)
            *sum++ = total[corner];
        return sum;
    }
    const vf first = fold(s, total[0], total[1]), second = fold(s, total[2], total[3]);
    if (folds == 1)
        *sum++ = first;
    *sum++ = folds == 1 ? second : fold(s, first, second);
    return sum;
}

/* Adds one bundle's products α β to the totals, or starts them, and steps its β. */
INLINE void backward_bundle(semiring s, shape size, bool starts, const struct bundle *bundle,
                            size_t i, const vf gamma[4], const vf *alpha, metrics beta,
                            vf total[4]) {
    const size_t b = size.in_registers ? i : bundle[i].index;
    const vf source[2] = {alpha[2 * i], alpha[2 * i + 1]},
             target[2] = {beta.now[b], beta.now[b + size.bundles]};
    const vf earlier[2] = {dot2(s, gamma[0], target[0], gamma[1], target[1]),
                           dot2(s, gamma[2], target[0], gamma[3], target[1])};
    beta.next[2 * b] = permute(earlier, bundle[i].to_targets[0]);
    beta.next[2 * b + 1] = permute(earlier, bundle[i].to_targets[1]);
    UNROLL
    for (int corner = 0; corner < 4; corner++)
        total[corner] = starts
                            ? times(s, source[corner / 2], target[corner % 2])
                            : times_plus(s, source[corner / 2], target[corner % 2], total[corner]);
}

INLINE void backward(semiring s, shape size, const butterflies *graph, step_range steps,
                     vf *beta_state) {
    const size_t vectors = 2 * size.bundles, per_group = size.bundles / size.groups,
                 sum_width = graph->sum_width;
    const struct bundle *restrict bundles = graph->bundle;
    vi(*restrict labels)[4] = graph->weighted_label;
    const int folds = graph->folds;
    vf registers[4 * FEW_BUNDLES];
    metrics beta = begin(size, registers, steps.scratch, beta_state);

    for (size_t step = steps.count; step--;) {
        const vf *alpha = steps.alpha + step * vectors;
        vf *sum = steps.sum + step * sum_width;
        for (size_t group = 0; group < size.groups; group++) {
            vf gamma[4], total[4];
            look_up_corners(size, steps.weight + step * steps.weight_stride, labels[group], gamma);
            backward_bundle(s, size, true, bundles, group * per_group, gamma, alpha, beta, total);
            for (size_t i = group * per_group + 1; i < (group + 1) * per_group; i++)
                backward_bundle(s, size, false, bundles, i, gamma, alpha, beta, total);
            sum = keep_folded(s, folds, total, sum);
        }
        advance(size, &beta);
        if (ends_block(s, size.labels, steps.first + step))
            rescale(s, beta.now, vectors, restoring(s, overall_peak(size, beta)));
    }
    end(size, beta, beta_state);
}

INLINE void backward_in(semiring s, shape size, const butterflies *graph, const step_range *steps,
                        vf *beta) {
    if (s == PROBABILITY)
        backward(PROBABILITY, size, graph, *steps, beta);
    else
        backward(MAX_SUM, size, graph, *steps, beta);
}

void run_backward(semiring s, const butterflies *graph, const step_range *steps, vf *beta) {
    const size_t few = few_bundles(s, graph);
    if (s == LOG_SUM)
        backward(LOG_SUM, any_shape(graph), graph, *steps, beta);
    else if (few == 1)
        backward_in(s, small_shape(graph, 1), graph, steps, beta);
    else if (few == FEW_BUNDLES)
        backward_in(s, small_shape(graph, FEW_BUNDLES), graph, steps, beta);
    else
        backward_in(s, any_shape(graph), graph, steps, beta);
}
