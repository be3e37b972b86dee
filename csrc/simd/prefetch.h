/* Brings rows into the level 2 cache a few lines at a time, from inside a loop that is busy with
 * arithmetic. The hardware cannot: a transposition reads LANES short rows at once and then stops.
 */
#ifndef FASTRX_PREFETCH_H
#define FASTRX_PREFETCH_H

#include "simd/rows.h"

enum { MAX_REGIONS = 10 };

/* Any more would push out the data in use. */
enum { PREFETCH_BUDGET = 384 << 10 };

typedef struct {
    struct region {
        uintptr_t next, end; /* the last lines may lie past the array, which is harmless */
    } region[MAX_REGIONS];
    size_t count, bytes;
} prefetcher;

/* Queues rows `first` to `first + count - 1` of an array, which may be NULL. */
INLINE void expect_bytes(prefetcher *p, const void *base, size_t row_bytes, size_t first,
                         size_t count) {
    if (!base || !count || !row_bytes || p->count == MAX_REGIONS ||
        p->bytes + count * row_bytes > PREFETCH_BUDGET)
        return;
    const uintptr_t start = (uintptr_t)base + first * row_bytes;
    p->region[p->count++] = (struct region){start, start + count * row_bytes};
    p->bytes += count * row_bytes;
}

/* The same for a group, unless its rows are scattered. */
INLINE void expect_group(prefetcher *p, const lane_group *group, const void *base,
                         size_t row_bytes) {
    if (group->row[group->count - 1] - group->row[0] == group->count - 1)
        expect_bytes(p, base, row_bytes, group->row[0], group->count);
}

#define EXPECT(p, group, base, stride) expect_group(p, group, base, (stride) * sizeof *(base))
#define EXPECT_ROWS(p, first, count, base, stride)                                                 \
    expect_bytes(p, base, (stride) * sizeof *(base), first, count)

/* Takes so many lines off the queue, for the caller to fetch. If there are none, any that are in
 * the cache will do. */
INLINE uintptr_t claim_lines(prefetcher *p, size_t lines) {
    if (!p->count)
        return (uintptr_t)p;
    struct region *last = &p->region[p->count - 1];
    const uintptr_t first = last->next;
    last->next = first + lines * CACHE_LINE;
    p->count -= last->next >= last->end;
    return first;
}

INLINE uintptr_t fetch_lines(uintptr_t first, int lines) {
    UNROLL
    for (int i = 0; i < lines; i++)
        __builtin_prefetch((const void *)(first + i * CACHE_LINE), 0, 2);
    return first + lines * CACHE_LINE;
}

INLINE void prefetch_lines(prefetcher *p, int lines) {
    if (p->count)
        fetch_lines(claim_lines(p, lines), lines);
}

#endif
