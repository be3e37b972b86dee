/* Frame generation, which is not part of fastrx.h. Its callers check the sizes. */
#ifndef FASTRX_TRANSMIT_H
#define FASTRX_TRANSMIT_H

#include "channel/channel.h"
#include "link/link.h"

/* Frames `first` to `first + count - 1` of the endless sequence that `seed` names. */
typedef struct {
    uint64_t seed, first;
    size_t count;
} fastrx_draw;

void fastrx_draw_bits(const fastrx_draw *draw, size_t length, uint8_t *bits);

/* coded: [frames][coded_length]. x: [frames][positions]. */
fastrx_status fastrx_modulate(const fastrx_link *link, size_t frames, const uint8_t *coded,
                              fastrx_complex *x);

/* Draws h and the noise. x: [count][positions]. h and y: [count][antennas][positions]. */
fastrx_status fastrx_propagate(const fastrx_channel *channel, const fastrx_draw *draw,
                               size_t antennas, double noise_var, const fastrx_complex *x,
                               fastrx_complex *h, fastrx_complex *y);

/* The two halves of the noise source on their own, so that tests can reach them. */
void fastrx_philox(uint32_t counter[4], uint64_t key);
void fastrx_gaussian(size_t count, const uint32_t *first, const uint32_t *second,
                     fastrx_complex *z);

typedef void draw_bits_kernel(const fastrx_draw *, size_t length, uint8_t *bits);
typedef fastrx_status modulate_kernel(const fastrx_link *, size_t frames, const uint8_t *coded,
                                      fastrx_complex *x);
typedef fastrx_status propagate_kernel(const fastrx_channel *, const fastrx_draw *, size_t antennas,
                                       double noise_var, const fastrx_complex *x, fastrx_complex *h,
                                       fastrx_complex *y);
typedef void philox_kernel(uint32_t counter[4], uint64_t key);
typedef void gaussian_kernel(size_t count, const uint32_t *first, const uint32_t *second,
                             fastrx_complex *z);

#define TRANSMIT_KERNELS(X) X(draw_bits) X(modulate) X(propagate) X(philox) X(gaussian)
KERNEL_TABLE(transmit, TRANSMIT_KERNELS)

#endif
