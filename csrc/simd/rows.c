/* Transposition in square tiles. The last tile of a row overlaps the one before it. */
#include "simd/rows.h"

#include "simd/transpose.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "byte rows are packed little-endian");

void load_floats(vf *lanes, rows from, size_t count) {
    for (size_t done = 0; count >= LANES && done < count; done += LANES) {
        const size_t first = smaller(done, count - LANES);
        vf tile[LANES];
        UNROLL
        for (int lane = 0; lane < LANES; lane++)
            tile[lane] = load(from.start[lane] + first * sizeof(float));
        transpose(tile);
        UNROLL
        for (int i = 0; i < LANES; i++)
            lanes[first + i] = tile[i];
    }
    for (size_t i = 0; count < LANES && i < count; i++) {
        vi column;
        for (int lane = 0; lane < LANES; lane++) {
            int32_t word;
            memcpy(&word, from.start[lane] + i * sizeof word, sizeof word);
            column[lane] = word;
        }
        lanes[i] = (vf)column;
    }
}

void store_floats(rows to, const vf *lanes, size_t count) {
    for (size_t done = 0; count >= LANES && done < count; done += LANES) {
        const size_t first = smaller(done, count - LANES);
        vf tile[LANES];
        UNROLL
        for (int i = 0; i < LANES; i++)
            tile[i] = lanes[first + i];
        transpose(tile);
        UNROLL
        for (int lane = 0; lane < LANES; lane++)
            store(to.start[lane] + first * sizeof(float), tile[lane]);
    }
    for (size_t i = 0; count < LANES && i < count; i++) {
        const vi column = (vi)lanes[i];
        for (int lane = 0; lane < LANES; lane++)
            memcpy(to.start[lane] + i * sizeof(float), &(int32_t){column[lane]}, sizeof(float));
    }
}

void load_bytes(aliasing_vu *words, rows from, size_t count) {
    const size_t whole = count / 4;
    load_floats((vf *)words, from, whole);
    for (int lane = 0; count % 4 && lane < LANES; lane++) {
        uint32_t word = 0;
        for (size_t i = 4 * whole; i < count; i++)
            word |= (uint32_t)(uint8_t)from.start[lane][i] << i % 4 * 8;
        words[whole][lane] = word;
    }
}

void store_bytes(rows to, const aliasing_vu *words, size_t count) {
    store_floats(to, (const vf *)words, count / 4);
    for (size_t i = count / 4 * 4; i < count; i++)
        for (int lane = 0; lane < LANES; lane++)
            to.start[lane][i] = (char)(words[i / 4][lane] >> i % 4 * 8);
}
