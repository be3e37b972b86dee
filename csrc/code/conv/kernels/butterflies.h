/* A trellis laid across the lanes, and the recursions over it.
 *
 * Butterfly b joins the source states 2b and 2b + 1 to the targets b and b + states/2, by four
 * branches, its corners: corner = 2 source + target. A bundle is LANES consecutive butterflies, one
 * per lane. Metrics are held by target, so target vector `bundle + target * bundles`, and the
 * sources of a bundle are one permutation away in target vectors 2 bundle and 2 bundle + 1.
 *
 * That permutation makes the order of the lanes free, and they are sorted by label. Labels are
 * linear in the state, so bundles fall into groups that then have the very same labels; most codes
 * have one group. A group looks its weights up once a step, adds its products α β lane by lane, and
 * folds neighbouring lanes of one label together. A code with fewer butterflies than lanes repeats
 * them, which scales all its sums alike. */
#ifndef FASTRX_BUTTERFLIES_H
#define FASTRX_BUTTERFLIES_H

#include "code/conv/kernels/bcjr.h"

typedef struct {
    size_t bundles, groups;
    int labels;       /* of the weighted bits */
    bool antipodal;   /* opposite corners have the same weight, as in most good codes */
    int folds;        /* 0 to 2: each halves the four vectors of a group's sums */
    size_t sum_width; /* the vectors of sums that a step leaves */
    struct bundle {
        vi to_sources[2], to_targets[2];
        size_t index;
    } *bundle;               /* group by group */
    vi (*weighted_label)[4]; /* [groups] */
    uint32_t *sum_label;     /* [sum_width][LANES] */
    uint32_t *state;         /* [2 bundles][LANES]: the state in each lane of the target vectors */
} butterflies;

/* Consecutive steps. `first` counts from the start of the frame, and the arrays from `first`. */
typedef struct {
    size_t first, count;
    const float *weight; /* [count][weight_stride] */
    size_t weight_stride;
    vf *alpha;   /* [count][bundles][2], by source */
    vf *sum;     /* [count][sum_width] */
    vf *scratch; /* [8 bundles] */
} step_range;

#define lay_out_butterflies VARIANT(lay_out_butterflies)
#define run_forward VARIANT(run_forward)
#define run_backward VARIANT(run_backward)

void lay_out_butterflies(butterflies *graph, const fastrx_code *code, int weighted_bits,
                         arena *memory);

/* Steps `alpha` through the range, and leaves that of each step. Unless `doubt` is NULL it is
 * stepped too, and block_doubt[t / BLOCK] set for the blocks that start within or at the end. */
void run_forward(semiring s, const butterflies *graph, const step_range *steps, vf *alpha,
                 vf *doubt, float *block_doubts);

/* Steps `beta` back through the range, and leaves the sums of each step. */
void run_backward(semiring s, const butterflies *graph, const step_range *steps, vf *beta);

/* Lane i of a fold adds lanes FOLDED(i) and FOLDED(i) + 1 of two vectors: a shuffle within quads,
 * which is one instruction everywhere. */
#define FOLDED(i) ((i) / 4 * 4 + (i) % 2 * 2 + (i) % 4 / 2 * LANES)

#endif
