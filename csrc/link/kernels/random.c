/* Random bits, channels and noise, one frame per lane.
 *
 * The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy
 * as 1, 2, 3", SC 2011). Its key is the seed and its counter is (block, stream, frame), so any
 * frame can be drawn without those before it. Box-Muller gets 40 bits for the radius, which carries
 * the tails to 7.5 sigma. */
#include <math.h>

#include "channel/kernels/gemm.h"
#include "link/transmit.h"
#include "simd/elementary.h"
#include "simd/prefetch.h"

/* Antenna a draws from streams GAIN_STREAM + 2a and NOISE_STREAM + 2a. */
enum { BIT_STREAM, GAIN_STREAM, NOISE_STREAM };

#define LOW_WORDS(i) ((i) / 2 * 2 + (i) % 2 * LANES)
#define HIGH_WORDS(i) (LOW_WORDS(i) + 1)

INLINE void multiply_wide(vu a, uint32_t b, vu *high, vu *low) {
    const vu even = (vu)multiply_low_words((half_vu64)a, b);
    const vu odd = (vu)multiply_low_words((half_vu64)a >> 32, b);
    *low = SHUFFLE(even, odd, LOW_WORDS);
    *high = SHUFFLE(even, odd, HIGH_WORDS);
}

INLINE void philox(vu word[4], uint64_t key) {
    uint32_t key0 = (uint32_t)key, key1 = (uint32_t)(key >> 32);
    UNROLL
    for (int round = 0; round < 10; round++, key0 += 0x9e3779b9, key1 += 0xbb67ae85) {
        vu high0, low0, high1, low1;
        multiply_wide(word[0], 0xd2511f53, &high0, &low0);
        multiply_wide(word[2], 0xcd9e8d57, &high1, &low1);
        word[0] = high1 ^ word[1] ^ key0;
        word[1] = low1;
        word[2] = high0 ^ word[3] ^ key1;
        word[3] = low0;
    }
}

/* CN(0, 1). The radius takes `first` and the low byte of `second`, the angle the rest. */
INLINE vc box_muller(vu first, vu second) {
    const vf fine = to_float((vi)((first & 255) << 8 | (second & 255))) + 0.5f;
    const vf uniform = madd(fine, splat(0x1p-40f), to_float((vi)(first >> 8)) * 0x1p-24f);
    const vf radius = vsqrt(log_ratio(splat(1), uniform));
    const vu angle = second & ~255u;
    return (vc){radius * cosine(angle), radius * cosine(angle - (1u << 30))};
}

typedef struct {
    uint64_t seed;
    vu frame_low, frame_high;
} source;

static source source_of(const fastrx_draw *draw, const lane_group *frames) {
    source result = {.seed = draw->seed};
    for (int lane = 0; lane < LANES; lane++) {
        const uint64_t frame = draw->first + frames->row[lane];
        result.frame_low[lane] = (uint32_t)frame;
        result.frame_high[lane] = (uint32_t)(frame >> 32);
    }
    return result;
}

INLINE void draw_block(const source *from, size_t stream, size_t block, vu word[4]) {
    word[0] = (uint32_t)block + (vu){0};
    word[1] = (uint32_t)stream + (vu){0};
    word[2] = from->frame_low;
    word[3] = from->frame_high;
    philox(word, from->seed);
}

/* Writes `count` rounded up to even. Two loops, because together they are too long a chain of
 * dependent instructions for the core to overlap one block with the next. */
static void draw_gaussians(const source *from, size_t stream, size_t count, vc *z,
                           prefetcher *ahead) {
    aliasing_vu *words = (aliasing_vu *)z;
    for (size_t block = 0; 2 * block < count; block++) {
        vu word[4];
        draw_block(from, stream, block, word);
        memcpy(words + 4 * block, word, sizeof word);
        if (ahead)
            prefetch_lines(ahead, LANES / 4);
    }
    for (size_t i = 0; i < count; i++) {
        z[i] = box_muller(words[2 * i], words[2 * i + 1]);
        if (ahead)
            prefetch_lines(ahead, LANES / 4);
    }
}

void VARIANT(draw_bits)(const fastrx_draw *draw, size_t length, uint8_t *bits) {
    for (size_t first = 0; first < draw->count; first += LANES) {
        const lane_group frames = group_of(NULL, first, draw->count);
        const source from = source_of(draw, &frames);
        for (size_t done = 0; done < length; done += 128) {
            vu word[4], bytes[32];
            draw_block(&from, BIT_STREAM, done / 128, word);
            /* The multiplication spreads four bits over four bytes. */
            for (int i = 0; i < 32; i++)
                bytes[i] = (word[i / 8] >> i % 8 * 4 & 15) * 0x00204081 & 0x01010101;
            store_bytes(ROWS(&frames, bits + done, length), bytes, smaller(128, length - done));
        }
    }
}

enum { GAIN_TILE = 48 };

/* h - mean = (time_factor ⊗ factor) g, in the channel's unit. */
static void draw_fading(const fastrx_channel *channel, const source *from, size_t stream, vc *g,
                        vz *taps, vc *h) {
    if (channel->kind == INDEPENDENT_GAINS) {
        draw_gaussians(from, stream, channel->positions, h, NULL);
        for (size_t i = 0; i < channel->positions; i++)
            h[i] = c_scale(h[i], splat(sqrtf(channel->variance[i])));
        return;
    }
    const size_t rank = channel->rank, time_rank = channel->time_rank;
    draw_gaussians(from, stream, rank * time_rank, g, NULL);
    for (size_t t = 0; t < channel->symbols; t++) {
        for (size_t j = 0; j < rank; j++) {
            taps[j] = z_zero();
            for (size_t p = 0; p < time_rank; p++)
                taps[j] = z_scale_add(z_widen(g[p * rank + j]),
                                      d_splat(channel->time_factor[t * time_rank + p]), taps[j]);
        }
        for (size_t first = 0; first < channel->subcarriers; first += GAIN_TILE) {
            const size_t count = smaller(GAIN_TILE, channel->subcarriers - first);
            vz gains[GAIN_TILE];
            complex_product(gains, count, OVERWRITE, channel->factor + first * rank, rank, taps,
                            rank);
            for (size_t i = 0; i < count; i++)
                *h++ = z_narrow(gains[i]);
        }
    }
}

fastrx_status VARIANT(propagate)(const fastrx_channel *channel, const fastrx_draw *draw,
                                 size_t antennas, double noise_var, const fastrx_complex *x,
                                 fastrx_complex *h, fastrx_complex *y) {
    const size_t n = channel->positions;
    vc *sent, *gain, *received, *g;
    vz *taps;
    arena memory = {0};
    do {
        sent = TAKE(&memory, vc, n);
        gain = TAKE(&memory, vc, n + 1);
        received = TAKE(&memory, vc, n + 1);
        g = TAKE(&memory, vc, channel->rank * channel->time_rank + 1);
        taps = TAKE(&memory, vz, channel->rank);
    } while (arena_again(&memory));
    if (!memory.block)
        return FASTRX_NO_MEMORY;

    const vf unit = splat((float)channel->unit), deviation = splat((float)sqrt(noise_var));
    for (size_t first = 0; first < draw->count; first += LANES) {
        const lane_group frames = group_of(NULL, first, draw->count);
        const source from = source_of(draw, &frames);
        load_complex(sent, ROWS(&frames, x, n), n, 1);
        prefetcher ahead = {0};
        EXPECT_ROWS(&ahead, first + frames.count,
                    smaller(LANES, draw->count - first - frames.count), x, n);
        EXPECT(&ahead, &frames, y, antennas * n);
        EXPECT(&ahead, &frames, h, antennas * n);
        for (size_t a = 0; a < antennas; a++) {
            draw_fading(channel, &from, GAIN_STREAM + 2 * a, g, taps, gain);
            draw_gaussians(&from, NOISE_STREAM + 2 * a, n, received, &ahead);
            for (size_t i = 0; i < n; i++) {
                gain[i] = c_scale_add(gain[i], unit, c_scale(c_round(channel->mean[i]), unit));
                received[i] = c_scale_add(received[i], deviation, c_mul(gain[i], sent[i]));
            }
            store_complex(ROWS(&frames, h + a * n, antennas * n), gain, n, 1);
            store_complex(ROWS(&frames, y + a * n, antennas * n), received, n, 1);
        }
    }
    free(memory.block);
    return FASTRX_OK;
}

void VARIANT(philox)(uint32_t counter[4], uint64_t key) {
    vu word[4];
    for (int i = 0; i < 4; i++)
        word[i] = counter[i] + (vu){0};
    philox(word, key);
    for (int i = 0; i < 4; i++)
        counter[i] = word[i][LANES - 1];
}

void VARIANT(gaussian)(size_t count, const uint32_t *first, const uint32_t *second,
                       fastrx_complex *z) {
    for (size_t done = 0; done < count; done += LANES) {
        const lane_group group = group_of(NULL, done, count);
        vu word[2];
        load_bytes(&word[0], ROWS(&group, first, 1), sizeof *first);
        load_bytes(&word[1], ROWS(&group, second, 1), sizeof *second);
        const vc value = box_muller(word[0], word[1]);
        store_complex(ROWS(&group, z, 1), &value, 1, 1);
    }
}
