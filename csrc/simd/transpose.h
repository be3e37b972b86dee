/* Transposes a square tile of vectors. */
#ifndef FASTRX_TRANSPOSE_H
#define FASTRX_TRANSPOSE_H

#include "simd/simd.h"

#define QUAD_OF(i) ((i) / 4 * 4)
#define LOW_SINGLES(i) (QUAD_OF(i) + (i) % 4 / 2 + (i) % 2 * LANES)
#define HIGH_SINGLES(i) (LOW_SINGLES(i) + 2)
#define LOW_PAIRS(i) (QUAD_OF(i) + (i) % 2 + (i) % 4 / 2 * LANES)
#define HIGH_PAIRS(i) (LOW_PAIRS(i) + 2)

#define EVEN_QUADS(i) ((i) / 4 * 8 + (i) % 4)
#define ODD_QUADS(i) (EVEN_QUADS(i) + 4)

INLINE void transpose_quads(vf v[4]) {
    const vf low01 = SHUFFLE(v[0], v[1], LOW_SINGLES), high01 = SHUFFLE(v[0], v[1], HIGH_SINGLES);
    const vf low23 = SHUFFLE(v[2], v[3], LOW_SINGLES), high23 = SHUFFLE(v[2], v[3], HIGH_SINGLES);
    v[0] = SHUFFLE(low01, low23, LOW_PAIRS);
    v[1] = SHUFFLE(low01, low23, HIGH_PAIRS);
    v[2] = SHUFFLE(high01, high23, LOW_PAIRS);
    v[3] = SHUFFLE(high01, high23, HIGH_PAIRS);
}

/* Within each 4 x 4 block, and then the blocks as wholes. Every shuffle is one instruction. */
INLINE void transpose(vf tile[LANES]) {
    UNROLL
    for (int i = 0; i < LANES; i += 4)
        transpose_quads(tile + i);
    UNROLL
    for (int span = 4; span < LANES; span *= 2) {
        UNROLL
        for (int pair = 0; pair < LANES / 2; pair++) {
            const int i = pair / span * 2 * span + pair % span;
            const vf a = tile[i], b = tile[i + span];
            tile[i] = SHUFFLE(a, b, EVEN_QUADS);
            tile[i + span] = SHUFFLE(a, b, ODD_QUADS);
        }
    }
}

/* `to` may be `from`, whose vectors are `stride` apart. */
INLINE void transpose_from(vf *to, const vf *from, size_t stride) {
    vf tile[LANES];
    UNROLL
    for (int i = 0; i < LANES; i++)
        tile[i] = from[i * stride];
    transpose(tile);
    UNROLL
    for (int i = 0; i < LANES; i++)
        to[i] = tile[i];
}

#endif
