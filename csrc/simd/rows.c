/* Transposition in square tiles. The last tile of a row overlaps the one before it. */
#include "simd/rows.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "byte rows are packed little-endian");

typedef vf unaligned_vf __attribute__((aligned(1), may_alias));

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

/* `place` and `scaled` are constants, which lets one loop serve every variant. */
INLINE void load(vf *lanes, const uint32_t *place, const rows *from, size_t count, bool scaled,
                 float scale) {
    for (size_t done = 0; count >= LANES && done < count; done += LANES) {
        const size_t first = smaller(done, count - LANES);
        vf tile[LANES];
        UNROLL
        for (int lane = 0; lane < LANES; lane++)
            tile[lane] = *(const unaligned_vf *)(from->start[lane] + first * sizeof(float));
        transpose(tile);
        UNROLL
        for (int i = 0; i < LANES; i++)
            lanes[place ? place[first + i] : first + i] = scaled ? tile[i] * scale : tile[i];
    }
    for (size_t i = 0; count < LANES && i < count; i++) {
        vi column;
        for (int lane = 0; lane < LANES; lane++) {
            int32_t word;
            memcpy(&word, from->start[lane] + i * sizeof word, sizeof word);
            column[lane] = word;
        }
        lanes[place ? place[i] : i] = scaled ? (vf)column * scale : (vf)column;
    }
}

INLINE void store(const rows *to, const vf *lanes, const uint32_t *place, size_t count, bool scaled,
                  float scale) {
    for (size_t done = 0; count >= LANES && done < count; done += LANES) {
        const size_t first = smaller(done, count - LANES);
        vf tile[LANES];
        UNROLL
        for (int i = 0; i < LANES; i++) {
            const vf value = lanes[place ? place[first + i] : first + i];
            tile[i] = scaled ? value * scale : value;
        }
        transpose(tile);
        UNROLL
        for (int lane = 0; lane < LANES; lane++)
            *(unaligned_vf *)(to->start[lane] + first * sizeof(float)) = tile[lane];
    }
    for (size_t i = 0; count < LANES && i < count; i++) {
        const vf value = lanes[place ? place[i] : i];
        const vi column = (vi)(scaled ? value * scale : value);
        for (int lane = 0; lane < LANES; lane++)
            memcpy(to->start[lane] + i * sizeof(float), &(int32_t){column[lane]}, sizeof(float));
    }
}

void load_floats(vf *lanes, rows from, size_t count, float scale) {
    if (scale == 1)
        load(lanes, NULL, &from, count, false, 1);
    else
        load(lanes, NULL, &from, count, true, scale);
}

void store_floats(rows to, const vf *lanes, size_t count, float scale) {
    if (scale == 1)
        store(&to, lanes, NULL, count, false, 1);
    else
        store(&to, lanes, NULL, count, true, scale);
}

void load_permuted(vf *lanes, const uint32_t *place, rows from, size_t count) {
    if (place)
        load(lanes, place, &from, count, false, 1);
    else
        load_floats(lanes, from, count, 1);
}

void store_permuted(rows to, const vf *lanes, const uint32_t *place, size_t count) {
    if (place)
        store(&to, lanes, place, count, false, 1);
    else
        store_floats(to, lanes, count, 1);
}

void load_bytes(aliasing_vu *words, rows from, size_t count) {
    const size_t whole = count / 4;
    load_floats((vf *)words, from, whole, 1);
    for (int lane = 0; count % 4 && lane < LANES; lane++) {
        uint32_t word = 0;
        for (size_t i = 4 * whole; i < count; i++)
            word |= (uint32_t)(uint8_t)from.start[lane][i] << i % 4 * 8;
        words[whole][lane] = word;
    }
}

void store_bytes(rows to, const aliasing_vu *words, size_t count) {
    store_floats(to, (const vf *)words, count / 4, 1);
    for (size_t i = count / 4 * 4; i < count; i++)
        for (int lane = 0; lane < LANES; lane++)
            to.start[lane][i] = (char)(words[i / 4][lane] >> i % 4 * 8);
}
