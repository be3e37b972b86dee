/* A trellis laid across the lanes, and the recursions over it.
 *
 * Butterfly b joins the source states 2b and 2b + 1 to the targets b and b + states/2, by four
 * branches, its corners: corner = 2 source + target. A vector of butterflies holds LANES
 * consecutive ones. Metrics are held by target, in the metric vector `vector + target * vectors`,
 * so the sources of vector v are one permutation away in the metric vectors 2v and 2v + 1.
 *
 * That permutation makes the order of the lanes free, and they are sorted by label. Labels are
 * affine in the state, so the vectors fall into groups that then have the very same labels; most
 * codes have one group. A group looks its weights up once a step, adds its products α β lane by
 * lane, and folds neighbouring lanes of one label together. A code with fewer butterflies than
 * lanes repeats them, which scales all its sums alike.
 *
 * α is kept by source. For posteriors alone it is kept by target instead, as the target is the
 * information bit, and the products are of states and not of branches. */
#ifndef FASTRX_BUTTERFLIES_H
#define FASTRX_BUTTERFLIES_H

#include "code/conv/kernels/metrics.h"

typedef struct {
    vi to_sources[2], to_targets[2];
    size_t index;
} butterfly_vector;

typedef struct {
    size_t vectors, groups;
    int labels;       /* of the weighted bits */
    bool antipodal;   /* opposite corners have the same weight, as in most good codes */
    int folds;        /* 0 to 2: each halves the four vectors of a group's sums */
    size_t sum_width; /* the vectors of sums that a step leaves */
    bool one_sum_per_label;
    butterfly_vector *vector; /* group by group */
    vi (*weighted_label)[4];  /* [groups] */
    uint32_t *sum_label;      /* [sum_width][LANES], as byte offsets of vectors */
    vf *step_sums;            /* [chunk][sum_width] */
    vf *scratch;              /* [8 vectors] */
    /* Between LANES steps' bits in the order of sending, and a vector for each output. */
    vi to_outputs[FASTRX_MAX_GENERATORS], to_steps[FASTRX_MAX_GENERATORS];
    vf *spare_weights; /* [labels] */
} butterflies;

#define lay_out_butterflies VARIANT(lay_out_butterflies)
#define run_forward VARIANT(run_forward)
#define run_backward VARIANT(run_backward)

/* Sets the workspace's members from `metrics` to `place`. NULL while `memory` is measuring. */
butterflies *lay_out_butterflies(bcjr *b, arena *memory);

void run_forward(semiring s, bcjr *b, chunk c, vf *alpha, bool first_pass);

/* Leaves the sums of each step in `step_sums`. */
void run_backward(semiring s, bcjr *b, chunk c);

/* Lane i of a fold adds lanes FOLDED(i) and FOLDED(i) + 1 of two vectors: a shuffle within quads,
 * which is one instruction everywhere. */
#define FOLDED(i) ((i) / 4 * 4 + (i) % 2 * 2 + (i) % 4 / 2 * LANES)

#endif
