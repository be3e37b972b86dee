/* The random numbers of a frame, for one frame per lane. */
#ifndef FASTRX_RANDOM_H
#define FASTRX_RANDOM_H

#include "link/transmit.h"
#include "simd/prefetch.h"

/* Antenna a draws from streams GAIN_STREAM + 2a and NOISE_STREAM + 2a. */
enum { BIT_STREAM, GAIN_STREAM, NOISE_STREAM };

typedef struct {
    uint64_t seed;
    vu frame_low, frame_high;
} source;

#define source_of VARIANT(source_of)
#define draw_gaussians VARIANT(draw_gaussians)
#define draw_phase VARIANT(draw_phase)

source source_of(const fastrx_draw *draw, const lane_group *frames);

/* CN(0, 1). Writes `count` rounded up to even. `ahead` may be NULL. */
void draw_gaussians(const source *from, size_t stream, size_t count, vc *z, prefetcher *ahead);

/* Uniform on the unit circle, from the stream's last block, which no Gaussian reaches. */
vc draw_phase(const source *from, size_t stream);

#endif
