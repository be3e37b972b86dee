/* The recursions with the states across the lanes: the decoder's hot loops.
 *
 * They are written for any trellis, whose metrics then pass through memory. Where the shape is
 * small enough, the same code is compiled with its sizes as constants, and the metrics stay in
 * registers. */
#include "code/conv/kernels/butterflies.h"

enum { FEW_VECTORS = LANES == 8 ? 4 : 2 };

typedef struct {
    bool in_registers;
    size_t vectors, groups;
    int labels;
    bool antipodal, by_target;
    int folds;
} shape;

INLINE shape any_shape(const bcjr *b) {
    const butterflies *graph = b->tables;
    return (shape){false,         graph->vectors,   graph->groups,
                   graph->labels, graph->antipodal, b->labels.posteriors_only,
                   graph->folds};
}

INLINE shape small_shape(const bcjr *b, size_t vectors) {
    const shape any = any_shape(b);
    return (shape){true, vectors, 1, LANES, any.antipodal, any.by_target, any.folds};
}

/* That of the good codes of 64 states, without a prior: a step then has no branch. */
INLINE shape usual_shape(const bcjr *b, bool by_target) {
    return (shape){
        true, FEW_VECTORS, 1, LANES, true, by_target, LANES == 16 ? 2 : any_shape(b).folds};
}

INLINE bool is_small(shape any, size_t vectors) {
    return any.vectors == vectors && any.groups == 1 && any.labels <= LANES;
}

INLINE bool is_usual(shape any) {
    return LANES > 4 && is_small(any, FEW_VECTORS) && any.antipodal &&
           (LANES < 16 || any.folds == 2);
}

/* Calls a recursion with as much of the shape constant as is worth a copy. */
#define WITH_SHAPE(s, function, b, ...)                                                            \
    do {                                                                                           \
        const shape any = any_shape(b);                                                            \
        if (is_usual(any) && !any.by_target)                                                       \
            function(s, usual_shape(b, false), __VA_ARGS__);                                       \
        else if ((s) != LOG_SUM && is_usual(any))                                                  \
            function(s, usual_shape(b, true), __VA_ARGS__);                                        \
        else if ((s) != LOG_SUM && LANES == 16 && is_small(any, FEW_VECTORS))                      \
            function(s, small_shape(b, FEW_VECTORS), __VA_ARGS__);                                 \
        else if ((s) != LOG_SUM && LANES == 16 && is_small(any, 1))                                \
            function(s, small_shape(b, 1), __VA_ARGS__);                                           \
        else                                                                                       \
            function(s, any, __VA_ARGS__);                                                         \
    } while (0)

/* In every lane. */
INLINE vf overall_peak(semiring s, metrics m) {
    return peak_of_lanes(s, peak_of(s, m.now, m.count));
}

INLINE void look_up_corners(shape size, const float *weight, const vi label[4], vf gamma[4]) {
    gamma[0] = look_up(weight, size.labels, label[0]);
    gamma[1] = look_up(weight, size.labels, label[1]);
    gamma[2] = size.antipodal ? gamma[1] : look_up(weight, size.labels, label[2]);
    gamma[3] = size.antipodal ? gamma[0] : look_up(weight, size.labels, label[3]);
}

INLINE void forward(semiring s, shape size, bool watch, bcjr *b, chunk c, vf *state) {
    const butterflies *graph = b->tables;
    const size_t count = 2 * size.vectors, per_group = size.vectors / size.groups;
    const size_t stride = graph->labels;
    const bool by_target = size.by_target;
    const butterfly_vector *restrict vector = graph->vector;
    vi(*restrict labels)[4] = graph->weighted_label;
    const float *weight = (const float *)weights_of_chunk(b, c);
    vf *restrict kept = b->kept_alpha + c.kept * count, *restrict block_bound = b->block_bound;
    vf registers[2][4 * FEW_VECTORS];
    metrics alpha = begin(size.in_registers, count, registers[0], graph->scratch, state),
            bound = {0};
    if (watch)
        bound = begin(size.in_registers, count, registers[1], graph->scratch + 2 * count, b->bound);
    if (by_target && !c.kept)
        save(alpha, kept);

    const size_t block = block_of(s, size.labels);
    for (size_t t = c.first; t < c.first + c.count;) {
        const size_t steps = smaller(block, c.first + c.count - t);
        const vf *const end = kept + steps * count;
        t += steps;
        prefetch_lines(&b->inputs, s == FIXED ? 8 : s == PROBABILITY ? 2 : 4);
        do {
            for (size_t group = 0; group < size.groups; group++) {
                vf gamma[4];
                look_up_corners(size, weight, labels[group], gamma);
                for (size_t i = group * per_group; i < (group + 1) * per_group; i++) {
                    const size_t v = size.in_registers ? i : vector[i].index;
                    const vi *index = vector[i].to_sources;
                    const vf a0 = permute(alpha.now + 2 * v, index[0]),
                             a1 = permute(alpha.now + 2 * v, index[1]);
                    if (!by_target) {
                        kept[2 * i] = a0;
                        kept[2 * i + 1] = a1;
                    }
                    alpha.next[v] = dot2(s, gamma[0], a0, gamma[2], a1);
                    alpha.next[v + size.vectors] = dot2(s, gamma[1], a0, gamma[3], a1);
                    if (watch) {
                        const vf e0 = permute(bound.now + 2 * v, index[0]),
                                 e1 = permute(bound.now + 2 * v, index[1]);
                        bound.next[v] = next_bound(gamma[0], e0, gamma[2], e1, a0 + a1);
                        bound.next[v + size.vectors] =
                            next_bound(gamma[1], e0, gamma[3], e1, a0 + a1);
                    }
                }
            }
            advance(&alpha);
            if (watch)
                advance(&bound);
            /* Before it is rescaled, so that the total is that of the step's block. */
            if (by_target)
                save(alpha, kept + count);
            weight += stride;
        } while ((kept += count) != end);
        if (steps == block) {
            const vf factor = restoring(s, overall_peak(s, alpha));
            rescale(s, alpha, factor);
            if (watch) {
                rescale_bound(bound, factor);
                block_bound[t / BLOCK] = peak_of(s, bound.now, count);
            }
        }
    }
    save(alpha, state);
    if (watch)
        save(bound, b->bound);
}

INLINE void forward_in(semiring s, bcjr *b, chunk c, vf *alpha, bool first_pass) {
    if (s == PROBABILITY && first_pass)
        WITH_SHAPE(s, forward, b, true, b, c, alpha);
    else
        WITH_SHAPE(s, forward, b, false, b, c, alpha);
}

void run_forward(semiring s, bcjr *b, chunk c, vf *alpha, bool first_pass) {
    IN_SEMIRING(s, forward_in, b, c, alpha, first_pass);
}

#define NEIGHBOUR(i) (FOLDED(i) + 1)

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

/* Steps one vector of butterflies. With `sums`, adds their products α β to the totals, or starts
 * them. */
INLINE void backward_vector(semiring s, shape size, bool sums, bool starts,
                            const butterfly_vector *vector, size_t i, const vf gamma[4],
                            const vf *alpha, metrics beta, vf total[4]) {
    const size_t v = size.in_registers ? i : vector[i].index;
    const vf target[2] = {beta.now[v], beta.now[v + size.vectors]};
    const vf earlier[2] = {dot2(s, gamma[0], target[0], gamma[1], target[1]),
                           dot2(s, gamma[2], target[0], gamma[3], target[1])};
    beta.next[2 * v] = permute(earlier, vector[i].to_targets[0]);
    beta.next[2 * v + 1] = permute(earlier, vector[i].to_targets[1]);
    if (!sums)
        return;
    const vf source[2] = {alpha[2 * i], alpha[2 * i + 1]};
    UNROLL
    for (int corner = 0; corner < 4; corner++)
        total[corner] = starts
                            ? times(s, source[corner / 2], target[corner % 2])
                            : times_plus(s, source[corner / 2], target[corner % 2], total[corner]);
}

INLINE vf sum_of_products(semiring s, const vf *alpha, const vf *beta, size_t count) {
    vf sum = times(s, alpha[0], beta[0]);
    for (size_t i = 1; i < count; i++)
        sum = times_plus(s, alpha[i], beta[i], sum);
    return sum;
}

INLINE void backward(semiring s, shape size, bcjr *b, chunk c) {
    const bool by_target = size.by_target;
    const butterflies *graph = b->tables;
    const size_t count = 2 * size.vectors, per_group = size.vectors / size.groups;
    const size_t stride = graph->labels, sum_width = graph->sum_width;
    const butterfly_vector *restrict vector = graph->vector;
    vi(*restrict labels)[4] = graph->weighted_label;
    const float *weight = (const float *)weights_of_chunk(b, c);
    const vf *kept = b->kept_alpha + c.kept * count;
    vf *restrict step_sums = graph->step_sums, registers[4 * FEW_VECTORS];
    metrics beta = begin(size.in_registers, count, registers, graph->scratch, b->beta);

    const size_t block = block_of(s, size.labels);
    const vf *alpha = kept + c.count * count;
    weight += c.count * stride;
    step_sums += c.count * sum_width;
    for (size_t step = c.count; step;) {
        step = block_start(step - 1, block);
        const vf *const end = kept + step * count;
        prefetch_lines(&b->outputs, s == FIXED ? 10 : s == PROBABILITY ? 3 : 5);
        do {
            alpha -= count;
            weight -= stride;
            vf *sum = step_sums -= sum_width;
            for (size_t half = 0; by_target && half < count; half += size.vectors)
                *sum++ = sum_of_products(s, alpha + count + half, beta.now + half, size.vectors);
            for (size_t group = 0; group < size.groups; group++) {
                const size_t first = group * per_group;
                vf gamma[4], total[4] = {zero(s), zero(s), zero(s), zero(s)};
                look_up_corners(size, weight, labels[group], gamma);
                backward_vector(s, size, !by_target, true, vector, first, gamma, alpha, beta,
                                total);
                for (size_t i = first + 1; i < first + per_group; i++)
                    backward_vector(s, size, !by_target, false, vector, i, gamma, alpha, beta,
                                    total);
                if (!by_target)
                    sum = keep_folded(s, size.folds, total, sum);
            }
            advance(&beta);
        } while (alpha != end);
        rescale(s, beta, restoring(s, overall_peak(s, beta)));
    }
    save(beta, b->beta);
}

INLINE void backward_in(semiring s, bcjr *b, chunk c) { WITH_SHAPE(s, backward, b, b, c); }

void run_backward(semiring s, bcjr *b, chunk c) { IN_SEMIRING(s, backward_in, b, c); }
