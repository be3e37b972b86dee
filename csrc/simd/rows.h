/* Moves data between the caller's rows and vectors that hold one row per lane. */
#ifndef FASTRX_ROWS_H
#define FASTRX_ROWS_H

#include "simd/complex_vectors.h"
#include "simd/simd.h"

/* The rows that share the lanes. Spare lanes repeat the last row: they then compute and store
 * the same values as it does, and no loop needs a mask. */
typedef struct {
    size_t count;
    size_t row[LANES];
} lane_group;

/* Entries first, first + 1, ... of `which`, or those numbers themselves if it is NULL. */
INLINE lane_group group_of(const size_t *which, size_t first, size_t end) {
    lane_group group = {.count = smaller(end - first, LANES)};
    for (size_t lane = 0; lane < LANES; lane++) {
        const size_t index = smaller(first + lane, end - 1);
        group.row[lane] = which ? which[index] : index;
    }
    return group;
}

typedef struct {
    char *start[LANES];
} rows;

INLINE rows rows_in(const lane_group *group, const void *base, size_t stride_in_bytes) {
    rows result;
    for (int lane = 0; lane < LANES; lane++)
        result.start[lane] = (char *)base + group->row[lane] * stride_in_bytes;
    return result;
}

/* The group's rows of an array whose rows are `stride` elements apart. */
#define ROWS(group, base, stride) rows_in(group, base, (stride) * sizeof *(base))

#define load_floats VARIANT(load_floats)
#define store_floats VARIANT(store_floats)
#define load_bytes VARIANT(load_bytes)
#define store_bytes VARIANT(store_bytes)

/* Element i of the rows is lanes[i]. */
void load_floats(vf *lanes, rows from, size_t count);
void store_floats(rows to, const vf *lanes, size_t count);

/* Bytes 4i to 4i + 3 of the rows are words[i], the first in the low bits. */
void load_bytes(aliasing_vu *words, rows from, size_t count);
void store_bytes(rows to, const aliasing_vu *words, size_t count);

INLINE void load_complex(vc *lanes, rows from, size_t count) {
    load_floats((vf *)lanes, from, 2 * count);
}

INLINE void store_complex(rows to, const vc *lanes, size_t count) {
    store_floats(to, (const vf *)lanes, 2 * count);
}

#endif
