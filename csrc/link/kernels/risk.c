/* Scores frames for their risk of error, from their channels and their pilots' noise alone, with
 * one frame per lane. docs/maths.md defines the scores.
 *
 * They only steer which frames are decoded, so float32 is ample. Each is a sum of logarithms of
 * terms between 1/256 and 2, which are multiplied a few at a time. */
#include "link/kernels/random.h"
#include "simd/elementary.h"

/* The rows that are multiplied together. */
enum { TILE = RISK_TILE };

INLINE vc c_madd(fastrx_complex a, vc b, vc c) {
    const vf re = splat(a.re), im = splat(a.im);
    return (vc){msub(im, b.im, madd(re, b.re, c.re)), madd(im, b.re, madd(re, b.im, c.im))};
}

/* TILE rows of a matrix whose rows are `stride` apart, times `count` entries of a vector. */
INLINE void multiply(vc *restrict out, const fastrx_complex *matrix, size_t stride, const vc *in,
                     size_t count) {
    vc sum[TILE];
    UNROLL
    for (int i = 0; i < TILE; i++)
        sum[i] = (vc){splat(0), splat(0)};
    for (size_t j = 0; j < count; j++) {
        UNROLL
        for (int i = 0; i < TILE; i++)
            sum[i] = c_madd(matrix[i * stride + j], in[j], sum[i]);
    }
    UNROLL
    for (int i = 0; i < TILE; i++)
        out[i] = sum[i];
}

typedef struct {
    vc *drawn;          /* the coefficients, a 1 for the mean, and the pilots' noise */
    vc *error;          /* of the coefficients' estimate */
    vf *fade, *mislead; /* the SNRs at the probes, summed over the antennas */
} risk_work;

static void add_antenna(const risk_model *m, const source *from, size_t antenna, risk_work w) {
    const size_t rank = m->channel->rank, width = rank + 1 + m->pilot_count;
    draw_coefficients(m->channel, from, antenna, w.drawn);
    w.drawn[rank] = (vc){splat(1), splat(0)};
    draw_gaussians_at(from, NOISE_STREAM + 2 * antenna, m->pilot_count, m->pilots,
                      w.drawn + rank + 1);
    for (size_t j = 0; j < rank; j += TILE)
        multiply(w.error + j, m->error + j * width, width, w.drawn, width);
    for (size_t first = 0; first < m->probes; first += TILE) {
        vc gain[TILE], error[TILE];
        multiply(gain, m->gain + first * (rank + 1), rank + 1, w.drawn, rank + 1);
        multiply(error, m->gain + first * (rank + 1), rank + 1, w.error, rank);
        UNROLL
        for (int i = 0; i < TILE; i++) {
            const vf snr = c_norm(gain[i]), misled = snr / (1 + c_norm(error[i]));
            w.fade[first + i] = antenna ? w.fade[first + i] + snr : snr;
            w.mislead[first + i] = antenna ? w.mislead[first + i] + misled : misled;
        }
    }
}

static vf mean_information(const vf *snr, size_t count, float inverse_points) {
    vf total = splat(0);
    for (size_t first = 0; first < count; first += TILE) {
        /* Of 1 / (1 + s) + 1 / M, as a fraction. Past this SNR that no longer changes. */
        vf above = splat(1), below = splat(1);
        UNROLL
        for (int i = 0; i < TILE; i++) {
            const vf sum = 1 + vmin(snr[first + i], splat(0x1p28f));
            above *= madd(sum, splat(inverse_points), splat(1));
            below *= sum;
        }
        total += log_ratio(below, above);
    }
    return total / (float)count;
}

fastrx_status VARIANT(score_risk)(const risk_model *m, const fastrx_draw *draw,
                                  const risk_scores *out) {
    risk_work w;
    arena memory = {0};
    do {
        w.drawn = TAKE(&memory, vc, m->channel->rank + 2 + m->pilot_count);
        w.error = TAKE(&memory, vc, round_up(m->channel->rank, TILE));
        w.fade = TAKE(&memory, vf, m->probes);
        w.mislead = TAKE(&memory, vf, m->probes);
    } while (arena_again(&memory));
    if (!memory.block)
        return FASTRX_NO_MEMORY;
    const float inverse_points = 1 / (float)m->link->constellation->size;
    for (size_t first = 0; first < draw->count; first += LANES) {
        const lane_group frames = group_of(NULL, first, draw->count);
        const source from = source_of(draw, &frames);
        for (size_t a = 0; a < m->link->antennas; a++)
            add_antenna(m, &from, a, w);
        vf power = splat(0);
        for (size_t i = 0; i < m->probes; i++)
            power += w.fade[i];
        store_first(out->power + first, frames.count, power / (float)m->probes);
        store_first(out->fade + first, frames.count,
                    mean_information(w.fade, m->probes, inverse_points));
        store_first(out->mislead + first, frames.count,
                    mean_information(w.mislead, m->probes, inverse_points));
        const vu coin = draw_spare_word(&from, BIT_STREAM);
        for (size_t lane = 0; lane < frames.count; lane++)
            out->coin[first + lane] = (uint8_t)coin[lane];
    }
    free(memory.block);
    return FASTRX_OK;
}
