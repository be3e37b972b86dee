/* The channel's side of sequential EP: a rank-one update after every message.
 *
 * Each position waits for the one before it, so here the lanes hold frames, and their chains of
 * dependent operations overlap. Only the current OFDM symbol's taps are updated. The joint system
 * catches up with a symbol's new messages when the sweep moves on. */
#ifndef FASTRX_SWEEP_H
#define FASTRX_SWEEP_H

#include "channel/kernels/solver.h"

/* The posterior at the position last visited, and what its new message does to the taps. With
 * k = Cov(taps, h), their mean gains `shift` k and their covariance loses `shrink` k kᴴ. */
typedef struct {
    vz deviation; /* the mean less the prior's */
    vz mean, shift;
    vd var, shrink;
} visit;

typedef struct {
    const solver *solver;
    size_t width; /* the most frames at a time */
    visit *last;
    matrix sides, moments;
    double *shares; /* [width][symbols][share] */

    /* With few taps, a frame in each lane: [groups of frames][...]. Triangles are packed. */
    gz *lower, *covariance, *taps, *gain;

    /* With many, that would outgrow the caches. Each frame's rows then lie across the lanes. */
    size_t vectors;          /* in a row, which ends with that tap's mean */
    half_vz *rows;           /* [width][taps][vectors] */
    half_vz *conjugate_gain; /* [width][vectors], ending with the deviation */
    half_vz *last_gain;      /* [2][vectors]: of the frame at hand, and what its rows lose */
} sweep;

#define lay_out_sweep VARIANT(lay_out_sweep)
#define enter_symbol VARIANT(enter_symbol)
#define visit_position VARIANT(visit_position)
#define replace_message VARIANT(replace_message)

void lay_out_sweep(sweep *w, const solver *s, size_t frames, arena *memory);

/* Symbols come in order from 0. `in` holds each frame's messages, those just revised included. */
void enter_symbol(sweep *w, size_t frames, const planes *in, size_t symbol);

/* The posterior without the position's `old` message. What the spare lanes hold is arbitrary. */
gaussian visit_position(sweep *w, size_t frames, size_t symbol, size_t subcarrier,
                        const message *old);

void replace_message(sweep *w, const message *old, const message *new);

#endif
