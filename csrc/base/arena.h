/* Carves many arrays out of one allocation. The layout runs twice, to measure and then to place:
 *
 *     arena memory = {0};
 *     do {
 *         a = TAKE(&memory, float, n);
 *     } while (arena_again(&memory));
 *     if (!memory.block) return FASTRX_NO_MEMORY;
 *     ...
 *     free(memory.block);
 *
 * With one block per call the allocator hands back the same warm pages each time. */
#ifndef FASTRX_ARENA_H
#define FASTRX_ARENA_H

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { CACHE_LINE = 64 };

/* Under AddressSanitizer, poisoned gaps catch an overrun from one array into the next. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
enum { ARENA_GAP = CACHE_LINE };
#else
#define ASAN_POISON_MEMORY_REGION(address, size) ((void)0)
enum { ARENA_GAP = 0 };
#endif

typedef struct {
    char *block;
    size_t used;
} arena;

static inline size_t round_up(size_t value, size_t multiple) {
    return (value + multiple - 1) / multiple * multiple;
}

static inline size_t smaller(size_t a, size_t b) { return a < b ? a : b; }
static inline size_t larger(size_t a, size_t b) { return a > b ? a : b; }

/* Returns the array, aligned to a cache line, or NULL while measuring. */
static inline void *arena_take(arena *memory, size_t bytes) {
    const size_t offset = memory->used;
    memory->used += round_up(bytes, CACHE_LINE) + ARENA_GAP;
    if (!memory->block)
        return NULL;
    char *array = memory->block + -(uintptr_t)memory->block % CACHE_LINE + offset;
    ASAN_POISON_MEMORY_REGION(array + bytes, memory->used - offset - bytes);
    return array;
}

static inline void *arena_take_zeros(arena *memory, size_t bytes) {
    void *array = arena_take(memory, bytes);
    return array ? memset(array, 0, bytes) : NULL;
}

#define TAKE_ZEROS(memory, type, count)                                                            \
    ((type *)arena_take_zeros(memory, sizeof(type) * (size_t)(count)))
#define TAKE(memory, type, count) ((type *)arena_take(memory, sizeof(type) * (size_t)(count)))

static inline bool arena_again(arena *memory) {
    if (memory->block)
        return false;
    memory->block = malloc(memory->used + CACHE_LINE);
    memory->used = 0;
    return memory->block != NULL;
}

/* Begins the layout of a handle that owns its arrays. The handle goes at the very start of the
 * block, so that free(handle) releases everything. */
static inline void arena_reserve_head(arena *memory, size_t bytes) {
    memory->used = round_up(bytes, CACHE_LINE);
}

#endif
