/* Draws channels and noise, one frame per lane.
 *
 * The gains are summed in float64 and rounded once, so they are the prior's to 1e-7. */
#include <math.h>

#include "link/kernels/modulator.h"
#include "link/kernels/random.h"

/* Subcarriers at a time: three quarters of the registers accumulate. */
enum { TILE = REGISTERS == 32 ? 6 : 2 };

static void sum_modes(const fastrx_channel *c, size_t symbol, const vc *coefficients, vz *taps) {
    for (size_t j = 0; j < c->taps; j++)
        taps[j] = z_zero();
    for (size_t p = 0; p < c->modes; p++) {
        const time_mode mode = c->mode[p];
        const vd weight = d_splat(c->profile[symbol * c->modes + p]);
        for (size_t j = 0; j < mode.taps; j++) {
            const vc g = coefficients[mode.first_coefficient + j];
            vz *tap = taps + mode.first_tap + j;
            *tap = z_scale_add(z_widen(mode.imaginary ? (vc){-g.im, g.re} : g), weight, *tap);
        }
    }
}

INLINE void sum_taps(int tile, const complex_double *factor, const vz *taps, size_t count, vc *h) {
    vz sum[TILE];
    UNROLL
    for (int i = 0; i < tile; i++)
        sum[i] = z_zero();
    for (size_t j = 0; j < count; j++) {
        const vz tap = taps[j];
        UNROLL
        for (int i = 0; i < tile; i++)
            sum[i] = z_madd(tap, z_splat(factor[i * count + j]), sum[i]);
    }
    UNROLL
    for (int i = 0; i < tile; i++)
        h[i] = z_narrow(sum[i]);
}

/* h - mean, in the channel's unit. */
static void draw_fading(const fastrx_channel *c, const source *from, size_t path, vc *coefficients,
                        vz *taps, vc *h) {
    if (!c->rank) {
        draw_gaussians(from, GAIN_STREAM + 2 * path, c->positions, h, NULL);
        for (size_t i = 0; i < c->positions; i++)
            h[i] = c_scale(h[i], splat(sqrtf(c->variance[i])));
        return;
    }
    draw_coefficients(c, from, path, coefficients);
    for (size_t t = 0; t < c->symbols; t++, h += c->subcarriers) {
        sum_modes(c, t, coefficients, taps);
        size_t i = 0;
        for (; i + TILE <= c->subcarriers; i += TILE)
            sum_taps(TILE, c->factor + i * c->taps, taps, c->taps, h + i);
        for (; i < c->subcarriers; i++)
            sum_taps(1, c->factor + i * c->taps, taps, c->taps, h + i);
    }
}

/* Completes the gains, and adds what comes through them. The first layer scales the noise. */
static void add_layer(const fastrx_channel *c, vf scale, const vc *sent, vc *gain, vc *received) {
    const vf unit = splat((float)c->unit);
    for (size_t i = 0; i < c->positions; i++) {
        const vc mean = c_round((complex_double){c->mean_re[i], c->mean_im[i]});
        gain[i] = c_scale_add(gain[i], unit, c_scale(mean, unit));
        received[i] = c_scale_add(received[i], scale, c_mul(gain[i], sent[i]));
    }
}

fastrx_status VARIANT(propagate)(const fastrx_link *link, const fastrx_channel *channel,
                                 const fastrx_draw *draw, noise_model noise, const uint8_t *coded,
                                 fastrx_complex *x, fastrx_complex *h, fastrx_complex *y) {
    const size_t n = channel->positions, antennas = link->antennas, layers = link->layers;
    modulator sent;
    vc *gain, *received, *g;
    vz *taps;
    arena memory = {0};
    do {
        sent = lay_out_modulator(link, &memory);
        gain = TAKE(&memory, vc, n + 1);
        received = TAKE(&memory, vc, n + 1);
        g = TAKE(&memory, vc, channel->rank + 1);
        taps = TAKE(&memory, vz, channel->taps);
    } while (arena_again(&memory));
    if (!memory.block)
        return FASTRX_NO_MEMORY;

    const float deviation = (float)sqrt(noise.var);
    for (size_t first = 0; first < draw->count; first += LANES) {
        const lane_group frames = group_of(NULL, first, draw->count);
        const source from = source_of(draw, &frames);
        modulate_group(&sent, &frames, coded, x);
        prefetcher ahead = {0};
        EXPECT_ROWS(&ahead, first + frames.count,
                    smaller(LANES, draw->count - first - frames.count), x, layers * n);
        EXPECT(&ahead, &frames, y, antennas * n);
        EXPECT(&ahead, &frames, h, link->paths * n);
        for (size_t a = 0; a < antennas; a++) {
            const float *scale = noise.scale ? noise.scale + a * n : NULL;
            draw_gaussians(&from, NOISE_STREAM + 2 * a, n, received, &ahead);
            for (size_t i = 0; scale && i < n; i++)
                received[i] = c_scale(received[i], splat(sqrtf(scale[i])));
            for (size_t l = 0; l < layers; l++) {
                draw_fading(channel, &from, path_number(a, l), g, taps, gain);
                add_layer(channel, splat(l ? 1 : deviation), sent.symbols + l * n, gain, received);
                store_complex(ROWS(&frames, h + (a * layers + l) * n, link->paths * n), gain, n);
            }
            for (size_t i = 0; scale && i < n; i++)
                if (isinf(scale[i]))
                    received[i] = (vc){0};
            store_complex(ROWS(&frames, y + a * n, antennas * n), received, n);
        }
    }
    free(memory.block);
    return FASTRX_OK;
}
