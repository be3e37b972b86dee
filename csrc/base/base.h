/* What every family needs. Like the families' own headers, it knows nothing of vectors. */
#ifndef FASTRX_BASE_H
#define FASTRX_BASE_H

#include "base/arena.h"
#include "base/dispatch.h"
#include "base/float_mode.h"

typedef struct {
    double re, im;
} complex_double;

static inline bool is_algorithm(fastrx_algorithm algorithm) {
    return algorithm == FASTRX_LOG_MAP || algorithm == FASTRX_MAX_LOG;
}

#endif
