/* Reads the options structs of fastrx.h, which a caller may know in an older or a newer size. */
#ifndef FASTRX_OPTIONS_H
#define FASTRX_OPTIONS_H

#include <string.h>

#include "base/arena.h"

/* Members that the caller lacks become zero. Returns false if it set one that we lack. */
static inline bool read_options(void *ours, size_t our_size, const void *theirs) {
    memset(ours, 0, our_size);
    if (!theirs)
        return true;
    const size_t their_size = *(const size_t *)theirs;
    if (their_size < sizeof(size_t) || their_size > 4096)
        return false;
    memcpy(ours, theirs, smaller(our_size, their_size));
    for (size_t i = our_size; i < their_size; i++)
        if (((const char *)theirs)[i])
            return false;
    return true;
}

#endif
